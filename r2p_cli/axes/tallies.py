"""What the first pass over a table finds in one arm."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from r2p_cli.arrays import Mask

MAX_LABELS = 1_000  # only bounds the memory: far fewer are already an error


class Fault(NamedTuple):
    rows: Mask
    column: str
    rule: str


@dataclass(frozen=True)
class ArmTally:
    """In units, where a row stands for several. From `used` on, of the complete rows."""

    label: str
    rows: float
    with_outcome: float
    used: float
    values: tuple[Any, ...]  # of the outcome, while they are few
    statuses: tuple[Any, ...]
    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    squares: float = 0.0
    within_count: bool = True  # whether each outcome could be a number of successes
    weightless: float = 0.0  # of `rows`: a weight or a denominator of 0 is no loss

    def __add__(self, other: "ArmTally") -> "ArmTally":
        return ArmTally(
            label=self.label,
            rows=self.rows + other.rows,
            with_outcome=self.with_outcome + other.with_outcome,
            used=self.used + other.used,
            values=tuple(dict.fromkeys(self.values + other.values))[: MAX_LABELS + 1],
            statuses=tuple(dict.fromkeys(self.statuses + other.statuses))[: MAX_LABELS + 1],
            low=min(self.low, other.low),
            high=max(self.high, other.high),
            total=self.total + other.total,
            squares=self.squares + other.squares,
            within_count=self.within_count and other.within_count,
            weightless=self.weightless + other.weightless,
        )
