"""Who had the event, and when: all that a hazard or an odds ratio needs. It adds across batches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import observed
from r2p_cli.inference.scores import Scores

_KEYS = ("arm", "event", "time", "entry", "stratum", "cluster")
_AMOUNTS = ("rows", "weight", "squares")


@dataclass(frozen=True, kw_only=True)
class EventTable:
    """A line for each row, or for all rows that are alike in the keys."""

    arm: Ints
    event: Ints  # 1 or 0
    time: Floats | None = None  # None for a yes or no
    entry: Floats | None = None
    stratum: Ints | None = None
    cluster: Ints | None = None
    rows: Floats
    weight: Floats  # of those rows together
    squares: Floats  # of their weights
    is_robust: bool = False  # whether weights or clusters call for a sandwich variance
    is_merged: bool = False  # whether its parts and sums are

    @classmethod
    def of(cls, scores: Scores, weights: Floats, times: Floats | None = None) -> "EventTable":
        """A line for each row. Its times are rounded up to any `times`."""
        rows = np.ones(len(scores)) if scores.count is None else scores.count
        time, entry = None, None
        if scores.follow_up is None:
            event = observed(scores.predicted, scores.arm) + scores.residual[:, 0] > 0.5
        else:
            event, time, entry = scores.follow_up.T
            if times is not None:
                time, entry = _rounded(time, entry, times)
        return cls(
            arm=scores.arm,
            event=event.astype(np.int8),
            time=time,
            entry=entry,
            rows=rows,
            weight=rows * weights,
            squares=rows * weights**2,
        )

    def __len__(self) -> int:
        return len(self.arm)

    def __add__(self, other: "EventTable") -> "EventTable":
        if not (len(self) and len(other)):
            return self if len(self) else other
        both: Any = {k: np.concatenate([v, getattr(other, k)]) for k, v in self._columns().items()}
        return replace(self, **both).merged() if self.is_merged else replace(self, **both)

    def take(self, lines: Mask | Ints) -> "EventTable":
        lines = np.flatnonzero(lines) if lines.dtype == bool else lines
        return replace(self, **{k: v.take(lines) for k, v in self._columns().items()})

    def part(self, lines: Mask) -> "EventTable":
        """Of a table that still has a line for each row."""
        return self.take(lines).merged() if self.is_merged else self.take(lines)

    def merged(self) -> "EventTable":
        """With one line for all that are alike."""
        key: Ints = np.zeros(len(self), np.int64)
        size = 1
        for column in self._columns(_KEYS).values():
            code, count = _codes(column)
            key, size = key * count + code, size * count
            if size > len(self):
                key, size = _codes(key)
        one_of = np.full(size, -1)
        one_of[key] = np.arange(len(self))
        used = one_of >= 0
        sums: Any = {k: np.bincount(key, v, size)[used] for k, v in self._columns(_AMOUNTS).items()}
        return replace(self.take(one_of[used]), **sums)

    def pair(self, arm: int) -> "EventTable":
        """That arm as 1 and the control as 0, with weights that average 1."""
        own = self.take(((self.arm == 0) | (self.arm == arm)) & (self.weight > 0))
        mean = own.weight.sum() / own.rows.sum() if len(own) else 1.0
        return replace(
            own, arm=np.sign(own.arm), weight=own.weight / mean, squares=own.squares / mean**2
        )

    def parted_at(self, time: float) -> list["EventTable"]:
        """The follow-up until then, and that after."""
        assert self.time is not None and self.entry is not None
        before = replace(self, event=self.event * (self.time <= time))
        return [before, replace(self, event=self.event - before.event)]

    def counts(self, arms: int) -> tuple[list[int], list[int]]:
        """The rows and the events, by arm."""
        rows, events = (np.bincount(self.arm, x, arms) for x in (self.rows, self.rows * self.event))
        return [round(each) for each in rows], [round(each) for each in events]

    @property
    def strata(self) -> Ints:
        return np.zeros(len(self), np.int8) if self.stratum is None else self.stratum

    def _columns(self, names: tuple[str, ...] = _KEYS + _AMOUNTS) -> dict[str, Any]:
        return {name: own for name in names if (own := getattr(self, name)) is not None}


def time_grid(scores: Scores, most: int) -> Floats | None:
    """All times of an event if they are few, and else some with equally many events between."""
    if scores.follow_up is None:
        return None
    times = scores.follow_up[scores.follow_up[:, 0] == 1, 1]
    if len(distinct := np.unique(times)) > most:
        distinct = np.unique(np.quantile(times, np.arange(1, most + 1) / most, method="lower"))
    return np.append(distinct, np.inf)


def _rounded(time: Floats, entry: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """A row is at risk in each of the grid's intervals that it touches."""
    since = np.append(-np.inf, grid)[np.searchsorted(grid, entry, "right")]
    until = grid[np.searchsorted(grid, time)]
    return until, np.where(entry < time, since, until)


def _codes(column: Any) -> tuple[Ints, int]:
    """Small numbers that tell the values apart, and a bound on them."""
    if column.dtype == np.int8:
        return column, int(column.max(initial=0)) + 1
    values, codes = np.unique(column, return_inverse=True)
    return codes, len(values)


def places_among(known: Ints, keys: Ints) -> tuple[Ints, Mask]:
    """Of each key among the sorted `known`, and whether it is one of them."""
    at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return at, known[at] == keys
