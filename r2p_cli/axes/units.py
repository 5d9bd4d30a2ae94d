"""The arm, outcome and design of each row in a batch, as numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Features
from r2p_cli.inference.within_blocks import Blocking


@dataclass(frozen=True, kw_only=True)
class Units:
    row: Ints  # in the table, from 0
    arm: Ints
    values: Floats  # of the outcome; NaN where the row cannot be used
    cluster: Ints | None = None  # a key
    propensity: Floats | None = None
    size: Floats | None = None  # a sampling weight, times any factor of the kind's
    count: Floats | None = None
    per: Floats | None = None  # the denominator of a ratio
    follow_up: Floats | None = None  # of a time: its event, a competing one, and its entry
    others: Floats | None = None  # (rows, columns): what else the design reads of a row
    cell: Ints | None = None  # a part of its arm, where the design has several
    chances: Floats | None = None  # (rows, arms), in the row's block
    blocking: Blocking | None = None

    def __len__(self) -> int:
        return len(self.arm)

    @classmethod
    def joined(cls, parts: Sequence["Units"]) -> "Units":
        names = [name for name, value in vars(parts[0]).items() if value is not None]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def take(self, rows: Mask | Ints) -> "Units":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Units(**{k: v.take(rows, axis=0) for k, v in vars(self).items() if v is not None})

    @property
    def is_weightless(self) -> Mask:
        return np.zeros(len(self), bool) if self.size is None else self.size == 0

    @property
    def line(self) -> Ints:
        """Like `row`, but it tells apart the two lines that a cell with its successes becomes."""
        return 2 * self.row + (self.values == 1)

    @property
    def event(self) -> Mask:
        return self._of_follow_up(0) == 1

    @property
    def competed(self) -> Mask:
        return self._of_follow_up(1) == 1

    @property
    def entry(self) -> Floats:
        return self._of_follow_up(2)

    @property
    def at_risk(self) -> Floats | None:
        """Of a time, what a hazard needs: the event, the time and the entry."""
        if self.follow_up is None:
            return None
        return np.column_stack([self.event, self.values, self.entry])

    @property
    def stratum(self) -> Ints:
        """Rows may be censored for any reason that those of one stratum share."""
        return self.arm if self.cell is None else self.cell

    def _of_follow_up(self, at: int) -> Floats:
        assert self.follow_up is not None
        return self.follow_up[:, at]

    def other(self, at: int) -> Floats:
        assert self.others is not None
        return self.others[:, at]


Response = Callable[[Units, Features], Floats]  # the number that stands for each row's outcome
