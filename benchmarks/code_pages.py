"""How often a legacy code page is found. The words are Unicode CLDR's names of countries, as Babel ships them."""

from __future__ import annotations

import io
from collections import Counter

import numpy as np

from spark_histtest._io.formats.code_pages import code_page_of

from .support import publish, table

_LANGUAGES = {
    "cp1252": "de fr es pt it sv da fi nl is",
    "cp1250": "pl cs hu sk hr",
    "cp1254": "tr",
    "mac-roman": "de fr es",
    "cp850": "de fr es",
    "cp1251": "ru uk bg",
    "cp1253": "el",
    "cp932": "ja",
    "gb18030": "zh",
    "cp949": "ko",
}
_WORDS, _FILES = (1, 5, 50), 200  # beyond ASCII, in a file; files of each page and size


def _outcome(page: str, words: int, rng: np.random.Generator) -> str:
    from babel import Locale

    names = Locale(rng.choice(_LANGUAGES[page].split())).territories.values()
    usable = [name for name in names if not name.isascii() and name.encode(page, "replace").decode(page) == name]
    text = "country,n\n" + "".join(f"{name},1\n" for name in rng.choice(usable, words))
    found = code_page_of(io.BytesIO(text.encode(page)), "countries.csv")
    return "refused" if found is None else "right" if text.encode(page).decode(found, "replace") == text else "wrong"


def run(scale: float) -> None:
    rng, rows = np.random.default_rng(0), []
    for words in _WORDS:
        files = range(round(_FILES * scale))
        by_page = {page: Counter(_outcome(page, words, rng) for _ in files) for page in _LANGUAGES}
        every, (_, worst) = sum(by_page.values(), Counter()), max((n["wrong"], page) for page, n in by_page.items())
        most = f"{worst}: {by_page[worst]['wrong']}/{len(files)}" if every["wrong"] else ""
        rows.append([words, every["right"], every["refused"], every["wrong"], most])
    header = ["names beyond ASCII", "read rightly", "refused", "read wrongly", "the worst page"]
    publish("accuracy.md", "code-pages", table(header, rows))
