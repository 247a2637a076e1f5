"""The code page of text that is not UTF-8, from the words that have bytes beyond ASCII."""

from __future__ import annotations

import re
from collections import Counter
from typing import IO

from spark_histtest._io.formats.decoding import encoding_of, unpacked

# Of equally good pages the first wins. `python -m benchmarks.accuracy code-pages` measures the rule.
LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "mac-roman", "cp850")
OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949")
_ALPHABETS = (
    *("àâçèéêëîïôùûüœ", "äöüß", "áéíñóúü¿¡", "àáâãçéêíóôõúºª", "àèéìòù", "åæøäöé", "áæðéíóöúýþ"),  # of western Europe
    *("ąćęłńóśźż", "áäčďéěíĺľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "çğıİöşüâ"),
)
_SIGNS = "£€¥¢°µ§²³×±½¼¾©®™•…«»“”„‘·"  # that stand beside words and numbers, and not inside a word
_JOINERS = "’–—´\u00a0"
_FOREIGN_LETTER = 0.8  # what a letter scores that the likeliest language lacks: lists of names mix languages
_PLAUSIBLE = 0.75
_OTHER_SCRIPT, _FEWEST_OTHER_BYTES = 0.6, 12  # words with this share of bytes beyond ASCII are not in Latin letters
_MOST_BYTES, _MOST_REMOTE_BYTES, _MOST_WORDS, _BLOCK = 1 << 27, 1 << 22, 1000, 1 << 20
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-\xff]*")


def code_page_of(raw: IO[bytes], path: str) -> str | None:
    """None for Unicode, and where no page makes plausible words. A file that mixes two encodings has none."""
    words = _odd_words(raw, path)
    raw.seek(0)
    is_utf8 = [word.decode(errors="ignore").encode() == word for word in words]
    if all(is_utf8) or 2 * sum(is_utf8) >= len(words):
        return None
    joined = b" ".join(words)
    beyond = sum(byte > 127 for byte in joined)
    if beyond > _OTHER_SCRIPT * sum(map(len, words)) and beyond > 2 * len(words):
        return _of_other_scripts(joined) if beyond >= _FEWEST_OTHER_BYTES else None
    scores = [_plausibility(joined.decode(page, "replace")) for page in LATIN_PAGES]
    return LATIN_PAGES[scores.index(max(scores))] if max(scores) >= _PLAUSIBLE else None


def _odd_words(raw: IO[bytes], path: str) -> list[bytes]:
    """Distinct ones; none where the file is plain UTF-8, or another Unicode."""
    most = _MOST_BYTES if hasattr(raw, "name") or hasattr(raw, "getbuffer") else _MOST_REMOTE_BYTES
    words: dict[bytes, None] = {}
    unicode_words: dict[bytes, None] = {}
    with unpacked(raw, path) as stream:
        if encoding_of(stream.peek(_BLOCK), None) != "utf-8":
            return []
        while most > 0 and len(words) < _MOST_WORDS and (block := stream.read(_BLOCK) + stream.readline(_BLOCK)):
            most -= len(block)
            if block.isascii():
                continue
            try:
                block.decode()
            except UnicodeDecodeError:
                words |= dict.fromkeys(_WORD.findall(block))
            else:
                unicode_words = unicode_words or dict.fromkeys(_WORD.findall(block))
    return list(words | unicode_words)[:_MOST_WORDS] if words else []


def _plausibility(text: str) -> float:
    """Of the characters beyond ASCII, about the share that a writer of one language would use where they stand."""
    letters, signs, total = Counter[str](), 0, 0
    for before, char, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
        if char.isascii():
            continue
        total += 1
        if char in _JOINERS or (char in _SIGNS and not (before.isalpha() and after.isalpha())):
            signs += 1
        elif _case_fits(before, char, after):
            letters[char if char == "İ" else char.lower()] += 1
    known = sum(count for char, count in letters.items() if any(char in each for each in _ALPHABETS))
    native = max(sum(count for char, count in letters.items() if char in each) for each in _ALPHABETS)
    return (signs + native + _FOREIGN_LETTER * (known - native)) / total


def _case_fits(before: str, char: str, after: str) -> bool:
    if char.isupper():
        return not (before.islower() or (before.isupper() and after.islower()))
    return char == "ß" or not (before.isupper() and after.isupper())


def _of_other_scripts(words: bytes) -> str | None:
    try:
        from charset_normalizer import from_bytes
    except ImportError:  # an executor need not have it
        return None
    best = from_bytes(words, cp_isolation=list(OTHER_PAGES)).best()
    return best.encoding if best else None
