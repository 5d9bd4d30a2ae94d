"""Evidence that an effect varies along each column, and its null distribution.

Where the effect is constant, each independent unit's influence on it is as likely to have had the
other sign. Every statistic is therefore computed on the data and on many replicates with random
signs (the multiplier or wild bootstrap, with Rademacher weights), and each replicate repeats the
whole search over cuts and columns. Arrays of evidence have the data first along their last axis,
then the replicates, then resamples of the units.

Statistics are log Bayes factors, so that steps, trends and columns combine by averaging (Andrews
and Ploberger 1994). They only order the outcomes: the p-values come from the bootstrap.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from r2p_cli.arrays import Floats
from r2p_cli.parallel import in_threads

REPLICATES = 1_999  # a p-value of 0.05 is then right to 0.005
RESAMPLES = 200  # a share of them is then right to 0.035
DRAWS, NULL, RESAMPLED = (
    1 + REPLICATES + RESAMPLES,
    slice(1, 1 + REPLICATES),
    slice(1 + REPLICATES, None),
)
# Rows. In a contrast of more, even a z of 5 adds under 5% to the variance that it is set against.
CENTRED_UP_TO = 500
FEWEST_ROWS = 10  # on one side of a cut: the five in each arm that an effect needs
# The share of a real signal's z squared that is not noise: of one contrast, whose z is about 3 if
# it can be found at all, and of each of many, whose z is about 1.6.
STRONG, WEAK = 0.9, 0.6
# The rest goes to the cuts. A slope is about as likely as a step, and a U shape is rare.
TREND_WEIGHT, BEND_WEIGHT = 0.4, 0.05
# Of the rows. A smaller segment is found only if its z is large, so none of that is discounted.
SMALL_SEGMENT = 0.05
# The prior of a cut falls as the root of its sides' product, but no lower than for a side of 7%.
LEAST_BALANCE = 0.25
ONE_CATEGORY = 0.6  # the prior that one category is odd, against all differing a little
UNTESTABLE = -30.0  # the log evidence of a column with too few rows on a side: nil, but finite
TAIL_REPLICATES = 20  # the top 1%: in the tail, yet enough to place it
COLUMNS_AT_ONCE = 5  # whatever the number of threads, so that the rounding is too


class BinnedColumn(NamedTuple):
    """A column's coarse bins: 0 to `levels` - 1, and `levels` where the value is missing."""

    levels: int
    ordered: bool
    normal_scores: Floats  # of each bin's rank among the rows in memory
    blocks: int = 0  # where it is a trait of so many, which are then its units

    @classmethod
    def of(cls, counts: Any, ordered: bool) -> "BinnedColumn":
        present = counts[:-1]
        ranks = (present.cumsum() - present / 2 + 0.5) / (present.sum() + 1)
        return cls(len(present), ordered, ndtri(ranks))

    @property
    def ranks(self) -> Floats:
        """Each bin's normal score, and 0 for the missing values."""
        return np.append(self.normal_scores, 0)


class Multipliers:
    def __init__(self, units: int, rng: np.random.Generator) -> None:
        self.units = self.filled = units
        signs = 2 * rng.integers(2, size=(units, REPLICATES + 1), dtype=np.int8) - 1
        signs[:, 0] = 1
        # A resample counts each unit twice or not at all (the double-or-nothing bootstrap).
        self.signs = np.hstack([signs, 1 + signs[:, -RESAMPLES:]], dtype="f4")

    def of_filled(self, filled: int) -> "Multipliers":
        """Where only so many of the units hold any rows."""
        fewer = copy(self)
        fewer.filled = filled
        return fewer

    def z(self, by_unit: Floats, floor: Any, rows: Floats | None = None) -> Floats:
        """`by_unit` is (contrasts, units); `floor` is each one's variance if all rows were alike.

        A small side with no rare event in it looks free of noise, hence the floor. Given the
        effective `rows` of each contrast, a large effect in few of them is not taken for noise.
        """
        variance = np.maximum(np.square(by_unit).sum(axis=1), floor)
        terms = (by_unit / np.sqrt(variance + 1e-300)[:, None]).astype("f4")
        z = terms @ self.signs
        # Residuals are a little smaller than errors, and so are their replicates.
        z[:, 0] = _skew_corrected(z[:, 0], terms) * np.sqrt(1 - 2 / max(self.filled, 3))
        if rows is not None and (few := (rows < CENTRED_UP_TO) & (floor < variance)).any():
            least = (floor[few] / variance[few]).astype("f4")[:, None]
            z[few] /= np.sqrt(np.maximum(1 - z[few] ** 2 / rows[few, None].astype("f4"), least))
        return z


class ColumnSums(NamedTuple):
    """Of one leaf and one effect, by the bins of one column."""

    robust: Floats  # (bins, units): the rows' influences, from winsorized residuals
    raw: Floats
    counts: Floats
    sizes: Floats


@dataclass(frozen=True)
class ColumnEvidence:
    log_factor: Floats  # (columns, draws)
    # Of each column's best contrast, without winsorizing. Clipping a skewed outcome can make a
    # constant effect vary, so no p-value is allowed below this one.
    raw_p_value: Floats
    trend: Floats  # (columns, units): each unit's part in the trend
    trend_floor: Floats
    design_effect: Floats  # by how much a unit's rows, in being alike, add to a bin's variance

    @classmethod
    def joined(cls, parts: Sequence["ColumnEvidence"]) -> "ColumnEvidence":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))


def column_evidence(
    columns: Sequence[BinnedColumn],
    sums: Sequence[ColumnSums],
    mean_square: float,
    multipliers: Multipliers,
    threads: int = 1,
) -> ColumnEvidence:
    log_factor, raw_p = np.full((len(columns), DRAWS), UNTESTABLE), np.ones(len(columns))
    trend, trend_floor = np.zeros((len(columns), multipliers.units)), np.zeros(len(columns))

    def fill(start: int) -> None:
        ats = range(start, min(start + COLUMNS_AT_ONCE, len(columns)))
        chunk = [_Column(columns[at], sums[at], mean_square) for at in ats]
        by_unit, floors = np.vstack([c.by_unit for c in chunk]), np.hstack([c.floor for c in chunk])
        ends = np.cumsum([len(column.floor) for column in chunk])
        rows = np.hstack([column.rows for column in chunk])
        z_values = np.split(multipliers.z(by_unit, floors, rows), ends[:-1])
        for at, column, z in zip(ats, chunk, z_values, strict=True):
            if len(z):
                z = of_few_units(z, columns[at].blocks)
                log_factor[at], raw_p[at] = column.log_factor(z), column.raw_p_value(z[:, 0])
            if column.has_trend:
                trend[at], trend_floor[at] = column.by_unit[0], column.floor[0]

    starts = range(0, len(columns), COLUMNS_AT_ONCE)
    in_threads(fill, starts, threads=threads, size=multipliers.signs.size)
    design_effect = np.array([_design_effect(each, mean_square) for each in sums])
    return ColumnEvidence(log_factor, raw_p, trend, trend_floor, design_effect)


def of_few_units(z: Floats, units: int) -> Floats:
    """Their z cannot pass the root of their number. Its likelihood ratio can, as other columns' do.

    The data's is first made smaller, as in `Multipliers.z`. With `units` of 0, nothing changes.
    """
    if not units:
        return z
    explained = np.square(z) / units
    explained[:, 0] *= 1 - 2 / units
    return np.sign(z) * np.sqrt(-units * np.log1p(-np.minimum(explained, 1 - 1 / units)))


def log_factor(z: Floats, signal: float = STRONG) -> Floats:
    return (signal * np.square(z) + np.log(1 - signal)) / 2


def mixture(log_factors: Floats, weights: Any = None) -> Floats:
    """The log of their weighted mean, over the first axis."""
    top = log_factors.max(axis=0)
    shares = np.exp(np.maximum(log_factors - top, -80))
    return top + np.log(np.average(shares, axis=0, weights=weights))


def many_weak(by_unit: Floats, multipliers: Multipliers) -> Floats:
    """Evidence for a little of every trend, whatever their correlations."""
    lengths = np.linalg.norm(by_unit, axis=1)
    scaled = by_unit[lengths > 0] / lengths[lengths > 0, None]
    variances, axes = np.linalg.eigh(scaled @ scaled.T)
    if len(variances) < 3:
        return np.zeros(DRAWS)
    spread = np.maximum(variances, 0) * min(5 / np.sqrt(len(variances)), 2)
    sums = (axes.T @ scaled).astype("f4") @ multipliers.signs
    return (spread / (1 + spread) / np.maximum(variances, 1e-9)) @ sums**2 / 2 - np.log1p(
        spread
    ).sum() / 2


def p_values(observed: Any, null: Floats) -> Any:
    """Past the last few replicates, a Bayes factor's tail falls at least as fast as its inverse."""
    ranked = np.sort(null)
    beyond = len(ranked) - np.searchsorted(ranked, np.asarray(observed) - 1e-4)
    counted = (beyond + 1) / (len(ranked) + 1)
    tail = (
        (TAIL_REPLICATES + 1)
        / (len(ranked) + 1)
        * np.exp(np.minimum(ranked[-TAIL_REPLICATES] - observed, 0))
    )
    return np.where(beyond > 0, counted, np.minimum(counted, tail))


class _Column:
    """One column's contrasts among some rows: a trend, a bend and steps, or categories."""

    def __init__(self, column: BinnedColumn, sums: ColumnSums, mean_square: float) -> None:
        self.raw, self.ordered, counts = sums.raw, column.ordered, sums.counts
        self.has_trend = bool(
            column.ordered and counts[:-1].sum() - counts[:-1].max() >= FEWEST_ROWS
        )
        shapes, self.weights = _ordered(counts, column) if self.has_trend else _each_level(counts)
        self.shapes = shapes - (shapes @ sums.sizes / sums.sizes.sum())[:, None]
        self.by_unit = self.shapes @ sums.robust
        self.floor = self.shapes**2 @ counts * mean_square
        self.rows = (self.shapes**2 @ counts) ** 2 / (self.shapes**4 @ counts + 1e-300)
        self.is_small = self.rows < SMALL_SEGMENT * counts.sum()
        if column.blocks:  # a few of those can be all of a small segment
            self.rows, self.is_small = self.rows + np.inf, self.is_small & False

    def log_factor(self, z: Floats) -> Floats:
        factors = log_factor(z)
        factors[self.is_small] += (1 - STRONG) * np.square(z[self.is_small]) / 2
        one = mixture(factors, self.weights)
        if self.ordered or len(z) <= 3:
            return one
        each = log_factor(z, WEAK).sum(axis=0)
        # A resample adds its noise to the sample's own, which mounts up over many categories.
        each[RESAMPLED] += each[0] - each[RESAMPLED].mean()
        return mixture(np.array([one, each]), [ONE_CATEGORY, 1 - ONE_CATEGORY])

    def raw_p_value(self, z: Floats) -> float:
        """Of the contrast that the winsorized scores found best, and in that direction."""
        best = np.abs(z).argmax()
        shape = z[best] * self.shapes[best] if self.ordered else z @ self.shapes
        terms = shape @ self.raw
        terms /= np.sqrt(terms @ terms + 1e-300)
        return float(min(2 * ndtr(-_skew_corrected(terms.sum(), terms)), 1))


def _design_effect(sums: ColumnSums, mean_square: float) -> float:
    """From the spread of the units within each bin, so that a gap between bins is no part of it."""
    units, totals = np.count_nonzero(sums.robust, axis=1), sums.robust.sum(axis=1)
    squares = np.einsum("bu,bu->b", sums.robust, sums.robust)
    within = np.where(units > 1, (units * squares - totals**2) / np.maximum(units - 1, 1), squares)
    return max(float(within.sum() / (sums.counts.sum() * mean_square + 1e-300)), 1.0)


def _skew_corrected(z: Any, terms: Floats) -> Any:
    """The bootstrap is symmetric, but a sample of a skewed outcome that lacks its rare large values
    has both a low mean and a low variance. Johnson's (1978) correction, used only to lower |z|.
    """
    skewness = (terms * terms * terms).sum(axis=-1) * np.sign(z)
    return np.sign(z) * np.maximum(np.abs(z) + np.minimum(skewness, 0) * (2 * z * z + 1) / 6, 0)


def _enough(side: Any, total: Any) -> Any:
    return np.minimum(side, total - side) >= FEWEST_ROWS


def _each_level(counts: Floats) -> tuple[Floats, Floats]:
    levels = np.flatnonzero(_enough(counts, counts.sum()))
    levels = levels[:1] if np.count_nonzero(counts) == 2 else levels
    return np.eye(len(counts))[levels], np.ones(len(levels))


def _ordered(counts: Floats, column: BinnedColumn) -> tuple[Floats, Floats]:
    """The last bin holds the missing values. They take no side, and get a contrast of their own."""
    present, total = counts[:-1], counts[:-1].sum()
    cuts = np.flatnonzero((present > 0) & _enough(present.cumsum(), total))
    shapes = np.vstack(
        [column.normal_scores, column.normal_scores**2, np.arange(len(present)) > cuts[:, None]]
    )
    shapes = np.column_stack([shapes, shapes @ present / total])
    below = present.cumsum()[cuts] / total
    balance = np.maximum(np.sqrt(below * (1 - below)), LEAST_BALANCE)
    steps = (1 - TREND_WEIGHT - BEND_WEIGHT) * balance / balance.sum()
    weights = np.concatenate([[TREND_WEIGHT, BEND_WEIGHT], steps])
    if _enough(counts[-1], counts.sum()):
        return np.vstack([shapes, np.eye(len(counts))[-1]]), np.append(weights, 0.2)
    return shapes, weights
