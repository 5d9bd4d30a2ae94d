"""Whole numbers beyond 2^53, which a float cannot hold exactly."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

EXACT_BELOW = 2**53
_SAMPLE = 20_000
# A float's steps are about 2^-52 of its size, and a round cut needs a few of them.
_CLOSE = 2**49


def has_long(numbers: pl.Series) -> bool:
    ends: Any = (numbers.min(), numbers.max())
    return any(end is not None and abs(float(end)) >= EXACT_BELOW for end in ends)


def are_whole(numbers: pl.Series) -> bool:
    """Missing values aside. The first value clears most measurements, which a wide table needs."""
    if not numbers.dtype.is_float() and not numbers.dtype.is_decimal():
        return True
    first = numbers[0] if len(numbers) else None
    return not (isinstance(first, float) and first % 1 > 0) and bool(
        (numbers == numbers.round()).all()
    )


def may_be_long(dtype: pl.DataType) -> bool:
    return dtype in (pl.Int64, pl.UInt64, pl.Int128, pl.UInt128) or dtype.is_decimal()


def parse_whole(text: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Digits to integers with no float in between, and null for a fraction."""
    return text.str.replace(r"\.0*$", "").cast(dtype, strict=False)


def are_crowded(values: list[int]) -> bool:
    """Whether more than a stray pair of these distinct values would act as one in floats."""
    ranked = sorted(values)
    pairs = zip(ranked, ranked[1:], strict=False)
    return 100 * sum((high - low) * _CLOSE < abs(high) for low, high in pairs) > len(ranked)


@dataclass
class LongIntegers:
    """What a column of numbers needs in order to stay exact, gathered chunk by chunk."""

    whole: bool = True
    low: int = 0
    high: int = 0
    # The first distinct long values, so that the answer does not depend on the chunks.
    sample: dict[int, None] = field(default_factory=dict)

    def add(self, numbers: pl.Series) -> None:
        """Integers, decimals, or numbers in their plain spelling."""
        if not self.whole or not numbers.count():
            return
        if not numbers.dtype.is_integer():
            exact = parse_whole(numbers.cast(pl.String), pl.Int128())
            self.whole = exact.null_count() == numbers.null_count()
            numbers = exact.fill_null(0)
        low, high = pl.Series([numbers.min(), numbers.max()], dtype=numbers.dtype)
        self.low, self.high = min(self.low, low), max(self.high, high)
        if max(-low, high) >= EXACT_BELOW and len(self.sample) < _SAMPLE:
            long = numbers.filter(numbers.cast(pl.Float64).abs() >= EXACT_BELOW)
            self.sample |= dict.fromkeys(long.unique(maintain_order=True).head(_SAMPLE))

    def __add__(self, later: "LongIntegers") -> "LongIntegers":
        return LongIntegers(
            self.whole and later.whole,
            min(self.low, later.low),
            max(self.high, later.high),
            self.sample | later.sample if len(self.sample) < _SAMPLE else self.sample,
        )

    @property
    def dtype(self) -> pl.DataType | None:
        """The integer type to read the column in, if it needs one and one is wide enough."""
        if not self.whole or not self.sample:
            return None
        if self.low >= -(2**63) and self.high < 2**63:
            return pl.Int64()
        return pl.UInt64() if self.low >= 0 and self.high < 2**64 else None

    @property
    def are_codes(self) -> bool:
        """Estimators work in floats, so these values stay apart only as categories."""
        if not self.whole or not self.sample:
            return False
        return self.dtype is None or are_crowded(list(self.sample)[:_SAMPLE])
