"""Each row's part in a cohort's change, from its last untreated period to its treated ones.

A cohort is the units that start together. `values` have a line for each row, and a column for each
period that a row can be seen in. NaN is a gap.
"""

from typing import NamedTuple

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.estimators.base import Sample

Observed = Units | Sample
JITTER = 1e-11  # of the mean weight. It pins the level, which no difference of periods depends on


class Side(NamedTuple):
    """One mean of a comparison, for each of some cohorts. Both arrays are (rows, cohorts)."""

    sign: int
    values: Floats
    is_seen: Mask


class Changes:
    """It is learnt from the usable rows, and holds none of them."""

    is_even: bool  # whether all rows are seen in all periods
    drift: Floats  # of the untreated, by period
    standard: Floats  # (periods, cohorts): the mean weights of a cohort's own rows
    lengths: Floats  # each cohort's mean number of treated periods

    def __init__(self, units: Units, periods: int, anticipation: int) -> None:
        self.periods, self.reference = periods, -1 - anticipation  # the lag of the base period
        self.starts = np.unique(start_of(units)[units.arm == 1])
        counts = sizes_of(units) @ self.cohorts(units)
        self.shares: Floats = counts / counts.sum()

    def cohorts(self, rows: Observed) -> Mask:
        return (start_of(rows)[:, None] == self.starts) & (rows.arm[:, None] == 1)

    def times(self, rows: Observed) -> Ints:
        """The period of each value."""
        raise NotImplementedError

    def unit(self, rows: Observed) -> Ints:
        raise NotImplementedError

    def residuals(self, rows: Observed) -> Floats:
        """The outcomes, less the drift and the unit's own level."""
        raise NotImplementedError

    def change(self, rows: Observed, values: Floats) -> Floats:
        """As (rows, cohorts), summed over the treated periods. A treated row's is of its own."""
        raise NotImplementedError

    def treated_periods(self, rows: Observed) -> Floats:
        """How many a treated row stands for."""
        raise NotImplementedError

    def sides(self, rows: Observed, values: Floats, later: Ints, earlier: Ints) -> list[Side]:
        """The means that give the change between each of these pairs of periods."""
        raise NotImplementedError

    def slopes(self, rows: Observed, values: Floats) -> Floats:
        """What is on average an untreated row's change in one period."""
        raise NotImplementedError


class WithinUnits(Changes):
    """A row is a unit. Its `others` are its start, and then its outcome in each period.

    A treated unit is measured from the last untreated period in which it was seen. It counts for
    its treated periods until it was last seen, so that units with gaps weigh no less than others.
    """

    def __init__(self, units: Units, periods: int, anticipation: int) -> None:
        super().__init__(units, periods, anticipation)
        paths, sizes = _paths(units), sizes_of(units)
        is_seen = ~np.isnan(paths)
        self.is_even = bool(is_seen.all())
        weights = (sizes * (units.arm == 0) * self._stretch(is_seen))[:, None] * is_seen
        self.drift = period_effects(np.nan_to_num(paths), weights)
        parts = sizes[:, None] * self.cohorts(units)
        parts /= parts.sum(axis=0)
        self.standard = self._own_weights(units).T @ parts
        self.lengths = self.treated_periods(units) @ parts
        # The untreated stand in for each cohort through the drift, which is linear in them.
        self._loadings = _solve(weights, self.standard) * sizes[units.arm == 0].sum()

    def times(self, rows: Observed) -> Ints:
        return np.broadcast_to(np.arange(self.periods), (len(rows), self.periods))

    def unit(self, rows: Observed) -> Ints:
        return np.arange(len(rows))

    def residuals(self, rows: Observed) -> Floats:
        return _centred(_paths(rows) - self.drift)

    def change(self, rows: Observed, values: Floats) -> Floats:
        is_seen = ~np.isnan(_paths(rows))
        values = np.nan_to_num(_centred(np.where(is_seen, values, np.nan)))
        own = (self._own_weights(rows) * values).sum(axis=1, keepdims=True)
        standing_in = self._stretch(is_seen)[:, None] * (values @ self._loadings)
        return np.where(rows.arm[:, None] == 1, own, standing_in)

    def treated_periods(self, rows: Observed) -> Floats:
        return (rows.arm == 1) * (_last(~np.isnan(_paths(rows))) + 1.0 - start_of(rows))

    def sides(self, rows: Observed, values: Floats, later: Ints, earlier: Ints) -> list[Side]:
        change = values[:, later] - values[:, earlier]
        return [Side(1, np.nan_to_num(change), ~np.isnan(change))]

    def slopes(self, rows: Observed, values: Floats) -> Floats:
        times = _centred(np.where(np.isnan(values), np.nan, self.times(rows)))
        return np.nansum(times * values, axis=1) / np.nansum(times**2, axis=1)

    def _own_weights(self, rows: Observed) -> Floats:
        is_seen, lags = ~np.isnan(_paths(rows)), self.times(rows) - start_of(rows)[:, None]
        weights = 1.0 * (is_seen & (lags >= 0))
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
        weights[np.arange(len(rows)), _last(is_seen & (lags <= self.reference))] = -1
        return weights * self.treated_periods(rows)[:, None]

    def _stretch(self, is_seen: Mask) -> Floats:
        """So that an untreated unit with gaps counts for as much as one without."""
        return (self.periods - 1) / (is_seen.sum(axis=1) - 1)


class WithinPlaces(Changes):
    """A row is a person, seen once. Its `others` are the start, the unit, the period, the outcome.

    Each treated period of a cohort counts alike, and each cohort by all of its rows.
    """

    is_even = False

    def __init__(self, units: Units, periods: int, anticipation: int, places: int) -> None:
        super().__init__(units, periods, anticipation)
        place, period, y = self.unit(units), self.times(units)[:, 0], units.other(3)
        means, sizes = by_cell(place, period, y, sizes_of(units), (places, periods))
        start, cohorts = np.full(places, periods), np.zeros((places, len(self.starts)))
        start[place], cohorts[place] = start_of(units), self.cohorts(units)
        lags, is_control = np.arange(periods) - start[:, None], start[:, None] >= periods
        untreated = _row_shares(sizes * (is_control | (lags <= self.reference)))
        self.drift = period_effects(means, sizes * is_control)
        self._levels = (untreated * (means - self.drift)).sum(axis=1)
        by_period = cohorts.T @ sizes
        weights = cohorts @ self._cohort_weights(by_period)
        self._counts = np.maximum(weights, 0)
        # A place with more rows after than before brings its level in, and the error of that.
        excess = (weights * sizes).sum(axis=1, keepdims=True)
        self._weights = weights - excess * untreated / np.where(sizes > 0, sizes, 1)
        self.standard = (self._weights * sizes).T @ cohorts / by_period.sum(axis=1)
        self.lengths = (self._counts * sizes).sum(axis=1) @ cohorts / by_period.sum(axis=1)
        self._loadings = _solve(sizes * is_control, self.standard) * (sizes * is_control).sum()
        self._mean_loadings = untreated @ self._loadings
        self._spread = np.cov(period[units.arm == 0])
        self._mean_times = untreated @ np.arange(periods)

    def times(self, rows: Observed) -> Ints:
        return rows.other(2).astype(int)[:, None]

    def unit(self, rows: Observed) -> Ints:
        return rows.other(1).astype(int)

    def residuals(self, rows: Observed) -> Floats:
        levels = self._levels[self.unit(rows)]
        return (rows.other(3) - levels)[:, None] - self.drift[self.times(rows)]

    def change(self, rows: Observed, values: Floats) -> Floats:
        place, period = self.unit(rows), self.times(rows)[:, 0]
        standing_in = self._loadings[period] - self._mean_loadings[place]
        own = self._weights[place, period, None]
        return values * np.where(rows.arm[:, None] == 1, own, standing_in)

    def treated_periods(self, rows: Observed) -> Floats:
        return self._counts[self.unit(rows), self.times(rows)[:, 0]]

    def sides(self, rows: Observed, values: Floats, later: Ints, earlier: Ints) -> list[Side]:
        times, values = self.times(rows), np.broadcast_to(values, (len(rows), len(later)))
        return [Side(1, values, times == later), Side(-1, values, times == earlier)]

    def slopes(self, rows: Observed, values: Floats) -> Floats:
        times = self.times(rows)[:, 0] - self._mean_times[self.unit(rows)]
        return values[:, 0] * times / self._spread

    def _cohort_weights(self, sizes: Floats) -> Floats:
        """Of a row in each cohort and period, given how many there are."""
        lags, is_seen = np.arange(self.periods) - self.starts[:, None], sizes > 0
        totals = 1.0 * (is_seen & (lags >= 0))
        base = _last(is_seen & (lags <= self.reference))
        totals[np.arange(len(sizes)), base] = -totals.sum(axis=1)
        return totals * sizes.sum(axis=1, keepdims=True) / np.where(is_seen, sizes, np.inf)


def start_of(rows: Observed) -> Ints:
    """The first treated period. The untreated have the number of periods."""
    return rows.other(0).astype(int)


def sizes_of(rows: Observed) -> Floats:
    return np.ones(len(rows)) if rows.size is None else rows.size


def by_cell(
    unit: Ints, period: Ints, values: Floats, weights: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """The mean and the weight of each unit in each period."""
    totals, sizes = (
        np.bincount(unit * shape[1] + period, each, shape[0] * shape[1]).reshape(shape) + 0.0
        for each in (weights * values, weights)
    )
    return totals / np.where(sizes > 0, sizes, 1), sizes


def period_effects(values: Floats, weights: Floats) -> Floats:
    """By least squares, with a level for each unit. Both are (units, periods)."""
    within = values - (_row_shares(weights) * values).sum(axis=1, keepdims=True)
    return _solve(weights, (weights * within).sum(axis=0))


def _solve(weights: Floats, totals: Floats) -> Floats:
    """The normal equations of `period_effects`."""
    by_period = weights.sum(axis=0)
    matrix = np.diag(by_period + JITTER * by_period.mean()) - _row_shares(weights).T @ weights
    solution = np.linalg.solve(matrix, totals)
    return solution - solution.mean(axis=0)


def _row_shares(weights: Floats) -> Floats:
    totals = weights.sum(axis=1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)


def _paths(rows: Observed) -> Floats:
    assert rows.others is not None
    return rows.others[:, 1:]


def _centred(values: Floats) -> Floats:
    return values - np.nanmean(values, axis=1, keepdims=True)


def _last(flags: Mask) -> Ints:
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)
