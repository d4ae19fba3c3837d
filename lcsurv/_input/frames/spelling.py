"""Tell words that differ only by a slip, and marks that stand for missing."""

from __future__ import annotations

import difflib
import re
import unicodedata
from typing import Any

# A column with more values than this may name subjects, so a fit keeps none of them.
MAX_SHOWN = 50

_PLACEHOLDER = re.compile(
    r"[.?*_\-\u2013\u2014]+|\.[a-z]|n\.?/?a\.?|nan|nat|null|<na>|#n/a|#name\?|#[a-z/0]+!",
    re.IGNORECASE,
)
# Signs tell ER+ from ER- and <5 from >5, and a mark between digits 1.5 from 15.
_MEANINGFUL = re.compile(
    r"[^\W_]|[+<>=\u2212%]|\u0338|[≤≥±]|(?<=\d)[-.,/:](?=\d)|(?<!\w)[-.](?=\d)|-(?!\s*\w)"
)
_ACCENTS = re.compile("[\u0300-\u0337]")


def is_placeholder(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_PLACEHOLDER.fullmatch(cell))


def skeleton(word: str) -> str:
    word = unicodedata.normalize("NFKD", word.casefold())
    if word.isalnum():
        return word
    if re.search("[\u0590-\u1dff\u3099\u309a]", word):  # Marks are letters there.
        return word.replace(" ", "")
    return "".join(_MEANINGFUL.findall(_ACCENTS.sub("", word)))


def is_misspelling(one: Any, other: Any) -> bool:
    """Whether two words are a slip apart. "no relapse" and "type 2" are no slips."""
    if not isinstance(one, str) or not isinstance(other, str):
        return False
    one = skeleton(one)
    other = skeleton(other)
    same_digits = re.findall(r"\d", one) == re.findall(r"\d", other)
    likeness = difflib.SequenceMatcher(None, one, other).ratio()
    return same_digits and abs(len(one) - len(other)) <= 1 and likeness >= 0.8
