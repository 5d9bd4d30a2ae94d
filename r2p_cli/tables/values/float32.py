"""A Float32 stands for the shortest decimal that rounds to it: 0.57, not 0.5699999928474426.

Plain Python, since SQL is written without numpy or Polars.
"""

import struct

_WHOLE_FROM = 2**24
_MOST_DIGITS = 9


def meant(value: float) -> float:
    """The decimal behind a double that was widened from a Float32. Any other value is kept."""
    if not abs(value) < _WHOLE_FROM or _nearest(value) != value:
        return value
    decimals = [float(f"{value:.{digits}g}") for digits in range(1, _MOST_DIGITS + 1)]
    # A value as short as 1000000.125 is more likely to have been written that way.
    if value in decimals or float(f"{value:.10g}") == value:
        return value
    return next(decimal for decimal in decimals if _nearest(decimal) == value)


def across(cut: float) -> float | None:
    """The widened Float32, if there is one, that lies across the cut from what it stands for."""
    if not abs(cut) < _WHOLE_FROM or (stored := _nearest(cut)) == cut:
        return None
    return stored if (stored < cut) != (meant(stored) < cut) else None


def spellings(value: float) -> list[float]:
    """The value, and its other form: widened from a Float32, or as that Float32 was meant."""
    if not abs(value) < _WHOLE_FROM:
        return [value]
    stored = _nearest(value)
    other = stored if meant(stored) == value else meant(value)
    return [value] if other == value else [value, other]


def _nearest(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])
