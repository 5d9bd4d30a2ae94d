"""Numbers with as many digits as they deserve, at any scale."""

import math
from collections.abc import Iterable

from msgspec import Struct

from r2p_cli.model.records import Interval

_MOST_DIGITS = 7  # more would push a table past 80 columns


class Precision(Struct):
    """One way to round all the numbers that are read together, so that they line up."""

    decimals: int
    exponent: int = 0

    @classmethod
    def of_intervals(cls, intervals: Iterable[Interval]) -> "Precision":
        """Enough to show two digits of the narrowest interval's half width."""
        intervals = list(intervals)
        ends = [end for each in intervals for end in (each.low, each.high)]
        halves = [(each.high - each.low) / 2 for each in intervals]
        return cls.of(ends, min(filter(None, halves), default=0))

    @classmethod
    def of(cls, values: Iterable[float], margin: float = 0) -> "Precision":
        """Enough for three digits of the largest value, or two of the margin of error."""
        largest = max(map(abs, values), default=0)
        if largest < 1e-300:
            return cls(0)
        top = math.floor(math.log10(largest))
        last = top - 2
        if margin:
            last = min(math.floor(math.log10(margin)) - 1, top - (2 if top >= 0 else 1))
            last = max(last, top - _MOST_DIGITS + 1)
        exponent = 0 if -4 <= top < 7 else top
        return cls(max(exponent - last, 0), exponent)

    def number(self, value: float, signed: bool = False) -> str:
        scaled = value / 10.0**self.exponent
        if self.exponent and abs(scaled) >= 100:  # such as a mean beside a minute effect
            margin = 10.0 ** (self.exponent - self.decimals + 1)
            return Precision.of([value], margin).number(value, signed)
        text = f"{scaled:{'+' if signed else ''}z,.{self.decimals}f}"
        return f"{text}e{self.exponent}" if self.exponent else text

    def interval(self, interval: Interval) -> str:
        return f"{self.number(interval.low)} to {self.number(interval.high)}"


def rough(value: float, digits: int = 3) -> str:
    """A number on its own, to three significant digits or fewer."""
    value = float(f"{value:.{digits}g}")
    text, mark, exponent = Precision.of([value]).number(value).partition("e")
    return (text.rstrip("0").rstrip(".") if "." in text else text) + mark + exponent


def percent(share: float, decimals: int = 0) -> str:
    """A share that never rounds to none or all unless it is."""
    step = 10.0**-decimals
    if 0 < share * 100 < step / 2:
        return f"<{step:g}%"
    if 0 < 100 - share * 100 <= step / 2:
        return f">{100 - step:g}%"
    return f"{share:.{decimals}%}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def at_least(share: float) -> str:
    """A guaranteed share, rounded down so that it stays true."""
    return f"{math.floor(share * 1000 + 1e-6) / 10:g}%"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
