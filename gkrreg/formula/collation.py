"""Sort text as R does in an English locale (ICU), whatever the machine's locale is."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection

_PUNCTUATION = "\t\n _-–—,;:!¡?¿.·'‘’\"“”«»()[]{}§¶@*/\\&#%`´¨^¯°©®+±÷×<=>¬|¦~≤≥¤¢$£¥€"
_RANK = {sign: rank for rank, sign in enumerate(_PUNCTUATION)}
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335"
# Letters that Unicode does not decompose, but ICU sorts as if it did.
_VARIANTS = {"ø": "o\u0338", "ł": "l\u0335", "đ": "d\u0335", "ð": "d\u0335", "æ": "a\u0335e", "œ": "o\u0335e"}


def in_order(texts: Collection[str]) -> list[str]:
    """The texts sorted by `sort_key`. Plain ASCII needs no work in Python for each character."""
    if all(map(str.isascii, texts)):
        return sorted(texts, key=lambda text: (text.translate(_ASCII_ORDER), text.swapcase()))
    return sorted(texts, key=sort_key)


def sort_key(text: str) -> tuple[list[tuple[int, int]], list[int], list[bool], str]:
    """Compare letters first, then accents, then case.

    >>> sorted(["Drug", "10", "control", "<5", "drug", "édith"], key=sort_key)
    ['<5', '10', 'control', 'drug', 'Drug', 'édith']
    """
    letters, accents, capitals = [], [], []
    for written in unicodedata.normalize("NFKD", text):
        for sign in _VARIANTS.get(written.casefold(), written.casefold()):
            if unicodedata.combining(sign):
                accents.append(_ACCENTS.find(sign) + 1 or ord(sign))
                continue
            if sign.isalnum():
                letters.append((1 if sign.isdigit() else 2, ord(sign)))
            else:
                letters.append((0, _RANK.get(sign, len(_RANK) + ord(sign))))
            accents.append(0)
            capitals.append(written.isupper())
    return letters, accents, capitals, text


# Each ASCII character's rank, the same for both cases of a letter.
_ASCII_LETTERS = [sort_key(chr(code))[0] for code in range(128)]
_ASCII_ORDER = {code: sorted(_ASCII_LETTERS).index(letter) for code, letter in enumerate(_ASCII_LETTERS)}
