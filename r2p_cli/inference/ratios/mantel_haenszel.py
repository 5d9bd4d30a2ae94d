"""The odds ratio that strata share (Mantel and Haenszel 1959). In one, a logistic model's."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.ratios.event_table import EventTable, places_among


class MantelHaenszel:
    """Unlike a logistic model with a term for each stratum, it has no bias in pairs."""

    def __init__(self, pair: EventTable) -> None:
        self._strata, stratum = np.unique(pair.strata, return_inverse=True)
        cells = 4 * stratum + 2 * pair.arm + pair.event
        self._cells = np.bincount(cells, pair.weight, 4 * len(self._strata)).reshape(-1, 4).T
        control_without, control_with, treated_without, treated_with = self._cells
        self._size = size = self._cells.sum(axis=0)
        self._above = treated_with * control_without / size
        self._below = treated_without * control_with / size
        self._concordant = (treated_with + control_without) / size
        # An event says something only beside a row of the other arm that had none.
        self.has_events = [bool(self._below.any()), bool(self._above.any())]

    def score(self, log_ratio: float) -> tuple[float, float]:
        """With its variance, were that the true log ratio (Sato 1990)."""
        root, share, one = np.exp(log_ratio / 2), self._concordant, 1 / self._size
        above, below = self._above.sum() / root, self._below.sum() * root
        variance = self._above @ (1 - share + one) + self._below @ (share + one)
        # Scaled so that the variance is also the slope, as it is of a likelihood's score.
        scale = (above + below) / 2 / variance
        return float(scale * (above - below)), float(scale**2 * variance)

    @property
    def log_ratio(self) -> float:
        """Both arms must have events."""
        return float(np.log(self._above.sum() / self._below.sum()))

    @property
    def variance(self) -> float:
        """By Robins, Breslow and Greenland (1986)."""
        above, below, share = self._above, self._below, self._concordant
        parts = above / above.sum() + below / below.sum()
        return float(parts @ (share / above.sum() + (1 - share) / below.sum()) / 2)

    def residuals(self, log_ratio: float, lines: EventTable) -> tuple[Floats, Floats]:
        """Each line's part in the estimating equation and in its slope, for a weight of 1."""
        ratio, (stratum, is_known) = np.exp(log_ratio), places_among(self._strata, lines.strata)
        opposite = self._cells[::-1] * np.array([1, -ratio, -ratio, 1])[:, None]
        by_cell = (opposite - self._above + ratio * self._below) / self._size
        slope = (self._above + ratio * self._below) / 2 / self._size
        return by_cell[2 * lines.arm + lines.event, stratum] * is_known, slope[stratum] * is_known
