"""Guessing the code page of a text file that is not in UTF-8, such as a CSV file that Excel saved in cp1252.

`csv_dialect.py` calls `code_page_of`, which returns Python's name for the code page, or None. It collects the words
that have bytes beyond ASCII, decodes them with each Latin code page, and takes the page that makes them look most
like a European language. Text in other scripts is left to the package `charset_normalizer`.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import IO

from spark_histtest._io.formats.decoding import encoding_of, unpacked

# Of equally good pages the first wins. `python -m benchmarks.accuracy code-pages` measures the rule.
LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "mac-roman", "cp850")
OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949")

# The letters beyond ASCII of each language.
_ALPHABETS = (
    *("àâçèéêëîïôùûüœ", "äöüß", "áéíñóúü¿¡", "àáâãçéêíóôõúºª", "àèéìòù", "åæøäöé", "áæðéíóöúýþ"),  # of western Europe
    *("ąćęłńóśźż", "áäčďéěíĺľňóôřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "çğıİöşüâ"),
)
_SIGNS = "£€¥¢°µ§²³×±½¼¾©®™•…«»“”„‘·"  # these stand beside words and numbers, but not inside a word
_JOINERS = "’–—´\u00a0"  # these may stand inside a word too
_FOREIGN_LETTER_SCORE = 0.8  # for a letter of another language than the likeliest: lists of names mix languages
_LEAST_PLAUSIBILITY = 0.75  # a code page that scores less is not chosen

# Words are in another script than Latin if more than this share of their bytes lie beyond ASCII,
_OTHER_SCRIPT_SHARE = 0.6
_OTHER_SCRIPT_BYTES_PER_WORD = 2  # ... and more than this many in a word on average.
_FEWEST_OTHER_SCRIPT_BYTES = 12  # with fewer bytes beyond ASCII, such a script's code page is not guessed

# The search for words stops at the first of these limits.
_MOST_WORDS = 1000
_MOST_LOCAL_BYTES = 1 << 27
_MOST_REMOTE_BYTES = 1 << 22
_BLOCK_BYTES = 1 << 20
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-\xff]*")


def code_page_of(raw: IO[bytes], path: str) -> str | None:
    """The likeliest code page of a text file. The file is rewound.

    The result is None for a file in Unicode, for one where at least half the words beyond ASCII are valid UTF-8,
    and where no code page makes plausible words.
    """
    words = _non_ascii_words(raw, path)
    raw.seek(0)
    utf8_words = sum(word.decode(errors="ignore").encode() == word for word in words)
    if 2 * utf8_words >= len(words):
        return None
    text = b" ".join(words)
    non_ascii_bytes = sum(byte > 127 for byte in text)
    is_large_share = non_ascii_bytes > _OTHER_SCRIPT_SHARE * sum(map(len, words))
    is_other_script = is_large_share and non_ascii_bytes > _OTHER_SCRIPT_BYTES_PER_WORD * len(words)
    if is_other_script:
        return _non_latin_code_page(text) if non_ascii_bytes >= _FEWEST_OTHER_SCRIPT_BYTES else None
    scores = {page: _plausibility(text.decode(page, "replace")) for page in LATIN_PAGES}
    best = max(LATIN_PAGES, key=scores.__getitem__)
    return best if scores[best] >= _LEAST_PLAUSIBILITY else None


def _non_ascii_words(raw: IO[bytes], path: str) -> list[bytes]:
    """Some of the file's distinct words that have bytes beyond ASCII, or none if it is in valid UTF-8, -16 or -32.

    They come from the blocks that are not valid UTF-8. Those of one valid block are added, to reveal a mixed file.
    """
    is_local = hasattr(raw, "name") or hasattr(raw, "getbuffer")  # on this machine's disk, or in memory
    bytes_left = _MOST_LOCAL_BYTES if is_local else _MOST_REMOTE_BYTES
    in_invalid_blocks: dict[bytes, None] = {}  # dicts serve as ordered sets
    in_valid_block: dict[bytes, None] = {}
    with unpacked(raw, path) as stream:
        if encoding_of(stream.peek(_BLOCK_BYTES), None) != "utf-8":
            return []
        while bytes_left > 0 and len(in_invalid_blocks) < _MOST_WORDS:
            block = stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES)
            if not block:
                break
            bytes_left -= len(block)
            if block.isascii():
                continue
            try:
                block.decode()
            except UnicodeDecodeError:
                in_invalid_blocks |= dict.fromkeys(_NON_ASCII_WORD.findall(block))
            else:
                in_valid_block = in_valid_block or dict.fromkeys(_NON_ASCII_WORD.findall(block))
    return list(in_invalid_blocks | in_valid_block)[:_MOST_WORDS] if in_invalid_blocks else []


def _plausibility(text: str) -> float:
    """A score from 0 to 1: roughly the share of the characters beyond ASCII that make sense where they stand.

    A sign in a likely place scores 1, and so does a letter of the language that fits best, if its case fits the word.
    """
    letters = Counter[str]()
    signs = total = 0
    for before, char, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
        if char.isascii():
            continue
        total += 1
        is_inside_word = before.isalpha() and after.isalpha()
        if char in _JOINERS or (char in _SIGNS and not is_inside_word):
            signs += 1
        elif _case_fits(before, char, after):
            letters[char if char == "İ" else char.lower()] += 1  # the lower case of İ is two characters

    def letters_in(alphabet: str) -> int:
        return sum(count for char, count in letters.items() if char in alphabet)

    native = max(map(letters_in, _ALPHABETS))
    foreign = letters_in("".join(_ALPHABETS)) - native
    return (signs + native + _FOREIGN_LETTER_SCORE * foreign) / total


def _case_fits(before: str, char: str, after: str) -> bool:
    """Whether a letter's case agrees with its neighbours', as in a word in lower case, in capitals, or capitalised."""
    if char.isupper():
        return not (before.islower() or (before.isupper() and after.islower()))
    return char == "ß" or not (before.isupper() and after.isupper())


def _non_latin_code_page(text: bytes) -> str | None:
    """The one of `OTHER_PAGES` that `charset_normalizer` prefers, if any."""
    try:
        from charset_normalizer import from_bytes
    except ImportError:  # an executor need not have it
        return None
    best = from_bytes(text, cp_isolation=list(OTHER_PAGES)).best()
    return best.encoding if best else None
