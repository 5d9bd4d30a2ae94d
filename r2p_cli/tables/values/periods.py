"""Periods as people write them, such as 2019-10, 2019Q3, Oct-19, wave 3, or pre and post."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from r2p_cli.tables.values.dates import MONTH_NUMBERS, full_year

_YEAR, _SHORT, _GAP = r"(?P<year>[12]\d{3})", r"'?(?P<year>(?:[12]\d)?\d\d)", r"[-/._, ]*"
_PART, _NUMBER = r"(?P<unit>[mqhsw])", r"(?P<number>\d{1,2})"
_SPELLINGS = [
    re.compile(each)
    for each in (
        rf"{_SHORT}{_GAP}{_PART}{_NUMBER}",
        rf"{_PART}{_NUMBER}[-/._, ]+{_SHORT}",
        rf"{_NUMBER}{_PART}{_GAP}{_SHORT}",
        rf"{_YEAR}[-/._ ]{_NUMBER}",
        rf"{_NUMBER}[-/._ ]{_YEAR}",
        rf"(?P<name>[a-z]+){_GAP}{_SHORT}",
        rf"{_YEAR}{_GAP}(?P<name>[a-z]+)",
    )
]
_MONTHS_IN = {"m": 1, "q": 3, "h": 6, "s": 6}
_NUMBERED = re.compile(r"(\D*?)((?<![a-z])-?\d+|\d+)(\D*)")
# Apart from any codes that mark groups.
_STAGES = {
    **dict.fromkeys(("pre", "before", "baseline"), 100.0),
    "midline": 200.0,
    **dict.fromkeys(("post", "after", "endline", "followup"), 300.0),
}
UNEVEN = 4  # the longest gap over the shortest. A day of the month, read as a year, gives 11


class Period(NamedTuple):
    first: datetime
    months: int  # 0 for less


def read_span(text: str, is_monthly: bool = True) -> Period | None:
    """A part of a year. Unless `is_monthly`, the 10 of 2019-10 is a week, or keeps its order."""
    found = next(filter(None, (each.fullmatch(text.strip().lower()) for each in _SPELLINGS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    year, name = full_year(int(parts["year"])), parts.get("name")
    if name and name not in MONTH_NUMBERS:
        return None
    number = int(MONTH_NUMBERS[name] if name else parts["number"])
    unit = parts.get("unit") or ("m" if name or is_monthly else "")
    if unit in _MONTHS_IN:
        month = (number - 1) * _MONTHS_IN[unit] + 1
        return Period(datetime(year, month, 1), _MONTHS_IN[unit]) if 1 <= month <= 12 else None
    days = 7 * (number - 1) if unit else number
    return Period(datetime(year, 1, 1) + timedelta(days), 0) if days < 366 else None


def read_spans(texts: Collection[str]) -> tuple[dict[str, Period], bool] | None:
    """If all are parts of years. With whether their bare numbers are months."""
    for is_monthly in (True, False):
        spans = {text: span for text in texts if (span := read_span(text, is_monthly))}
        if len(spans) == len(texts):
            return None if _may_be_days(spans) else (spans, is_monthly)
    return None


def _may_be_days(spans: dict[str, Period]) -> bool:
    """Oct-19 may be a day. That matters if it changes the order, and the months are not regular."""
    if not all(re.fullmatch(r"\s*[A-Za-z]{3,}\W*(?:[0-2]\d|3[01])\s*", text) for text in spans):
        return False
    moments = sorted({span.first for span in spans.values()})
    if moments == sorted(moments, key=lambda each: (each.month, each.year)):
        return False
    gaps = [(later - earlier).days for earlier, later in pairwise(moments)]
    return max(gaps) > UNEVEN * min(gaps)


def read_numbered(texts: Collection[str]) -> dict[str, float] | None:
    """If all are the same words around one number, or all name the stages of a study."""
    found = {text: _NUMBERED.fullmatch(text.strip().lower()) for text in texts}
    parts = {text: each.groups() for text, each in found.items() if each}
    if len(parts) == len(texts) and len({(a, b) for a, _, b in parts.values()}) == 1:
        return {text: float(number) for text, (_, number, _) in parts.items()}
    words = {text: re.sub(r"[^a-z]", "", text.lower()) for text in texts}
    if set(words.values()) <= set(_STAGES) and len({_STAGES[w] for w in words.values()}) == len(
        texts
    ):
        return {text: _STAGES[word] for text, word in words.items()}
    return None


def have_order(texts: Collection[str]) -> bool:
    return bool(read_spans(texts) or read_numbered(texts))
