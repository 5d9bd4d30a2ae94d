"""What rows without an outcome could do to an effect: Lee's bounds, and a tipping point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r2p_cli.arrays import Floats, Ints

JACKKNIFE_GROUPS = 50  # a standard error is then right to 10%, and this one is the smaller part


@dataclass(frozen=True, kw_only=True)
class Enrolled:
    """The rows of one treated arm and the control, with or without an outcome."""

    outcome: Floats  # NaN where it is missing
    treated: Ints
    weight: Floats
    cell: Ints  # within one, the treatment is taken to move the losses only one way
    group: Ints  # of the jackknife

    @cached_property
    def _cells(self) -> list[list[Ints]]:
        """Each arm's rows in each, the lowest outcome first and the missing last."""
        order = np.argsort(self.outcome, kind="stable")
        cell, treated = self.cell[order], self.treated[order]
        return [[order[(cell == c) & (treated == t)] for t in (0, 1)] for c in np.unique(cell)]

    def shifts(self, weight: Floats | None = None) -> Floats:
        """The gap between the arms, then the least and the most that trimming adds (Lee 2009).

        The arm that kept more rows loses its best or its worst, until both have kept as many.
        """
        weight, found, sizes = self.weight if weight is None else weight, [], []
        for arms in self._cells:
            seen = [rows[~np.isnan(self.outcome[rows])] for rows in arms]
            kept, enrolled = (np.array([weight[rows].sum() for rows in x]) for x in (seen, arms))
            if kept.min() > 0:
                rates = kept / enrolled
                control, treated = (
                    _trimmed_means(self.outcome[rows], weight[rows], rates.min() / rate)
                    for rows, rate in zip(seen, rates, strict=True)
                )
                gaps = treated - control[[0, 2, 1]]
                found.append([gaps[0], *(gaps[1:] - gaps[0])])
                sizes.append(enrolled.sum() * rates.min())
        return np.average(found, axis=0, weights=sizes) if found else np.zeros(3)

    def added_variances(self) -> Floats:
        """What each of the two shifts adds to the variance of the effect."""
        groups = np.unique(self.group)
        left_out = np.array([self.shifts(self.weight * (self.group != each)) for each in groups])
        gap, shifts = left_out[:, :1], left_out[:, 1:]
        added = np.maximum((gap + shifts).var(axis=0) - gap.var(), shifts.var(axis=0))
        return (len(groups) - 1) * added


def _trimmed_means(ascending: Floats, weight: Floats, share: float) -> Floats:
    """Of all, of the lowest share, and of the highest."""
    below, totals = (np.append(0, each.cumsum()) for each in (weight, weight * ascending))
    kept = share * below[-1]
    lowest, rest = np.interp([kept, below[-1] - kept], below, totals)
    return np.array([totals[-1] / below[-1], lowest / kept, (totals[-1] - rest) / kept])


def tipping_means(means: Floats, missing: Floats, ends: Floats, slack: float) -> Floats | None:
    """The means of the two arms' missing rows that would take `slack` off the gap.

    Both move alike from their arms' `means`, each no further than its end. `missing` has their
    shares. None if even the ends would not do it.
    """
    room = np.maximum((ends - means) * np.sign(ends - ends[::-1]), 0)
    steps = np.append(0, np.sort(room))
    taken = np.minimum(steps[:, None], room) @ missing
    if taken[-1] < slack:
        return None
    step = min(np.interp(slack, taken, steps), room.max())
    return means + np.sign(ends - ends[::-1]) * np.minimum(step, room)
