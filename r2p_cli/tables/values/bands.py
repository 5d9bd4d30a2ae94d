"""Categories that have an order because they name ranges: (65,75], 18-24, <18, 65+."""

import re
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from r2p_cli.tables.values.versions import in_natural_order

MOST_BANDS = 30  # five-year ages need about 20. More would not fit in a readable rule

_END = r"\s*([-+]?(?:[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?|inf))\s*"
_INTERVAL = re.compile(rf"[\[(\]]{_END}[,;]{_END}[\[)\]]", re.IGNORECASE)  # as R and pandas cut
# A dash is a minus sign only where it cannot join two things.
_NUMBER = re.compile(r"((?:(?<![^\s<>=≤≥-])-)?[0-9]*[.,]?[0-9]+(?:[.,][0-9]+)*)")
_WORD = re.compile(r"[^\W\d_]+")


class _Band(NamedTuple):
    low: float
    high: float
    side: int  # -1 if it is open below, as <18 is, and 1 if it is open above
    words: frozenset[str]  # around its numbers, such as a unit
    is_range: bool


def are_bands(values: Collection[str]) -> bool:
    """Whether each is a band, and there are enough of them for their order to matter."""
    return len(values) > 2 and _ordered(values) is not None


def in_order(values: Collection[str]) -> list[str]:
    """Bands from the lowest, then others such as "unknown". Otherwise in natural order."""
    bands = _ordered([value for value in values if _NUMBER.search(value)]) or []
    return bands + in_natural_order(set(values) - set(bands))


def _ordered(values: Collection[str]) -> list[str] | None:
    """None if the order depends on whether 1.000 is one or a thousand."""
    if len(values) > MOST_BANDS:
        return None
    orders = set()
    for group_mark in ",.":
        try:
            bands = {value: _band(value, group_mark) for value in values}
        except ValueError:
            continue
        order = sorted(values, key=lambda value: bands[value][:3])
        if _form_a_scale([bands[value] for value in order]):
            orders.add(tuple(order))
    return list(orders.pop()) if len(orders) == 1 else None


def _band(text: str, group_mark: str) -> _Band:
    """Raises ValueError for text without one or two numbers."""
    if found := _INTERVAL.fullmatch(text):
        return _Band(float(found[1]), float(found[2]), 0, frozenset(), True)
    parts = _NUMBER.split(text)
    if len(parts) not in (3, 5):
        raise ValueError(text)
    ends = [_number(each, group_mark) for each in parts[1::2]]
    around = f"{parts[0]} {parts[-1]}".casefold()
    side = bool(re.search("[>≥+]", around)) - bool(re.search("[<≤]", around))
    return _Band(ends[0], ends[-1], side, frozenset(_WORD.findall(around)), len(ends) == 2)


def _number(text: str, group_mark: str) -> float:
    ungrouped = re.sub(rf"[{group_mark}](?=[0-9]{{3}}(?![0-9]))", "", text)
    if group_mark in ungrouped:
        raise ValueError(text)
    return float(ungrouped.replace(",", "."))


def _form_a_scale(bands: list[_Band]) -> bool:
    """Bare numbers may be codes, and 6-12 months must not come after 1-2 years."""
    ranges = [band for band in bands if band.is_range]
    units = {band.words for band in ranges or bands}
    if len(units) != 1 or not (ranges or any(band.side for band in bands)):
        return False
    unit = units.pop()
    return (
        all(band.low <= band.high and (not band.words or band.words >= unit) for band in bands)
        # Only the outer bands may be open, whether a sign says so or a word such as "over".
        and all(band.words <= unit and not band.side for band in bands[1:-1])
        and bands[0].side <= 0 <= bands[-1].side
        and all(a.high <= b.low and a[:3] != b[:3] for a, b in pairwise(bands))
    )
