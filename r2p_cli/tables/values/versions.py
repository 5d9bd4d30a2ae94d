"""Digits and points that are names, as the version 5.10 is: it is not 5.1, and comes after 5.9."""

import re
from collections import defaultdict
from collections.abc import Collection

DOTTED = r"^[0-9]+(?:\.[0-9]+)+$"
MOST_DOTTED = 5_000  # distinct values that are looked at. More are measurements
FEW = 20  # distinct values: more may be measurements, some of them typed with a needless zero

_VERSION = re.compile(r"[0-9]+(?:\.(?:0|[1-9][0-9]{0,2}))+")
_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")


def natural_order(text: str) -> tuple[str, str]:
    """For sorting: R4 before R10, and 5.9 before 5.10."""
    return re.sub(r"[0-9]+", lambda digits: digits.group().zfill(20), text), text


def in_natural_order(values: Collection[str]) -> list[str]:
    """Numbers by their size, unless they are versions."""
    dotted = [value for value in values if re.fullmatch(DOTTED, value)]
    if all(map(_NUMBER.fullmatch, values)) and not are_names(dotted):
        return sorted(values, key=lambda value: (float(value), value))
    return sorted(values, key=natural_order)


def look_like_versions(values: Collection[str]) -> bool:
    return bool(values) and all(map(_VERSION.fullmatch, values))


def are_names(values: Collection[str]) -> bool:
    """Whether reading these `DOTTED` values as numbers would merge some, or change their order."""
    minors: dict[str, set[str]] = defaultdict(set)
    for major, _, minor in (value.partition(".") for value in values if value.count(".") == 1):
        minors[major].add(minor)
    padded = [(minor, own) for own in minors.values() for minor in own if _is_padded(minor)]
    if len(values) <= FEW and any(minor.rstrip("0") in own for minor, own in padded):
        return True
    # No program writes one number with a final zero, and its neighbour with fewer decimals.
    is_uneven = any(len(other) < len(minor) for minor, own in padded for other in own)
    return is_uneven and look_like_versions(values) and all(_is_counted(*each) for each in padded)


def _is_padded(minor: str) -> bool:
    return minor.endswith("0") and bool(minor.strip("0"))


def _is_counted(minor: str, others: set[str]) -> bool:
    """Versions reach 5.20 by way of 5.19, where a price is 5.20 with no such neighbour."""
    return minor == "10" or any(0 < abs(int(minor) - int(other)) < 10 for other in others)
