"""The shortest way to cut one column that its scores support.

`income >= 2000 or missing` fits about as well as `income is missing`, and tells the reader
something false. So cuts are weighed by their fit times a prior that favours the short ones.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.selection import log_prior_of_set
from r2p_cli.study.sample_size import CLUSTERS_TO_ESTIMATE, ROWS_TO_ESTIMATE

ALL_SUBSETS_UP_TO = 8  # categories, or 127 cuts
MISSING_ALONE = 0.5  # the prior of "is missing" against all other cuts of a column with gaps
# The prior odds that gaps belong with the side whose effect is nearer zero, which claims less.
QUIETER_SIDE = 4.0
# The z squared that a side under the usual size needs. Noise gives it to one cut in a thousand.
CLEAR = 11.0
DECISIVE = np.log(20)  # "strong" evidence, as a log Bayes factor (Kass and Raftery 1995)
REFINEMENTS = 2  # of a set's order, as in k-means. A third seldom changes it


@dataclass(frozen=True)
class Cut:
    """A split of one column's bins. The last holds the missing values."""

    ordered: bool
    goes_left: Mask  # also for what the node never saw: a gap or a category
    filled: Mask

    @property
    def is_on_missing(self) -> bool:
        """Whether it only sets the missing values apart."""
        beside = self.filled & (self.goes_left == self.goes_left[-1])
        return bool(beside[-1] and not beside[:-1].any())


class SizeLimits(NamedTuple):
    """In rows of each arm."""

    usual: int
    least: int  # for a side that clearly differs


@dataclass(frozen=True)
class BinScores:
    """Of one node, by the bins of one column."""

    rows: Floats  # (bins, arms)
    totals: Floats
    squares: Floats
    ordered: bool
    marks: Floats | None = None  # (bins, arms, marks): the rows of each cluster
    design_effect: float = 1.0
    level: float = 0.0  # the node's effect, of which the scores are departures

    @classmethod
    def of(cls, codes: Ints, rows: Floats, scores: Floats, ordered: bool) -> "BinScores":
        centred = scores - (level := float(scores.mean()))
        totals, squares = (np.bincount(codes, x, len(rows)) + 0.0 for x in (centred, centred**2))
        return cls(rows, totals, squares, ordered, level=level)

    @property
    def counts(self) -> Floats:
        return self.rows.sum(axis=1)

    def within(self, side: Mask) -> "BinScores":
        own = self.rows[side], self.totals[side], self.squares[side]
        return BinScores(*own, self.ordered, design_effect=self.design_effect)

    def gains(self, goes_left: Mask, totals: Floats | None = None) -> Floats:
        """The fall in the sum of squares, for each cut."""
        return _gains(goes_left, self.counts, self.totals if totals is None else totals)

    def noise(self, gain: float = 0.0) -> float:
        """The variance of a score, about the means of a cut that gains so much."""
        rows = self.counts.sum()
        spread = self.squares.sum() - self.totals.sum() ** 2 / rows
        return float(self.design_effect * max(spread - gain, 1e-9 * spread, 1e-280) / rows)


@dataclass(frozen=True)
class Cuts:
    """Cuts that read alike: a set of categories, or thresholds with the gaps on one side."""

    bins: BinScores
    goes_left: Mask  # (cuts, bins)

    def at(self, number: int) -> Cut:
        counts, left = self.bins.counts, self.goes_left[number]
        if self.bins.ordered:
            rest = counts @ left > counts.sum() / 2
        else:  # with the longer list, which the rule need not spell out
            sides = [(np.count_nonzero(counts * s), counts @ s) for s in (left, ~left)]
            rest = sides[0] > sides[1]
        cut = Cut(self.bins.ordered, np.where(counts > 0, left, rest), counts > 0)
        # "is missing" is always the right side.
        return replace(cut, goes_left=~cut.goes_left) if cut.is_on_missing and left[-1] else cut

    def median(self, totals: Floats, noise: float) -> Cut:
        """The best-fitting threshold jumps about with the noise. The posterior median errs less."""
        gains = self.bins.gains(self.goes_left, totals)
        if not noise:
            return self.at(int(gains.argmax()))
        posterior = np.exp((gains - gains.max()) / (2 * noise)).cumsum()
        return self.at(int(np.searchsorted(posterior, posterior[-1] / 2)))


def likeliest_cuts(bins: BinScores, limits: SizeLimits) -> Cuts | None:
    if np.count_nonzero(bins.counts > 0) < 2:
        return None
    found = (_thresholds if bins.ordered else _set)(bins, limits)
    return Cuts(bins, found) if len(found) else None


def threshold_cuts(filled: Mask, missing_left: bool) -> Mask:
    """Which bins go left, for each threshold between two filled bins."""
    goes_left = np.arange(len(filled)) <= np.flatnonzero(filled[:-1])[:-1, None]
    goes_left[:, -1] = missing_left
    return goes_left


def all_subsets(filled: Mask) -> Mask:
    """One of each pair that differ only in which side is left."""
    count = np.count_nonzero(filled)
    goes_left = np.zeros((2 ** (count - 1) - 1, len(filled)), bool)
    goes_left[:, filled] = np.arange(1, len(goes_left) + 1)[:, None] >> np.arange(count) & 1
    return goes_left


def leading_subsets(filled: Mask, key: Floats) -> Mask:
    """The first few of the filled bins in the order of `key`, for every few."""
    rank = np.argsort(np.argsort(np.where(filled, key, np.inf), kind="stable"))
    return rank < np.arange(1, np.count_nonzero(filled))[:, None]


def _thresholds(bins: BinScores, limits: SizeLimits) -> Mask:
    """The likeliest of three forms: "is missing", or a threshold with the gaps on either side."""
    filled = bins.counts > 0
    forms = [threshold_cuts(filled, side) for side in (False, True)[: 1 + int(filled[-1])]]
    forms += [np.arange(len(filled))[None] < len(filled) - 1] * int(filled[-1])
    noise = bins.noise(max(bins.gains(form).max(initial=0) for form in forms))
    allowed = [form[_allowed(bins, form, limits, noise)] for form in forms]
    if not filled[-1]:
        return allowed[0]
    thresholds = [
        _log_odds(bins, form, noise, _prior_of_gaps(bins, form) * (1 - MISSING_ALONE))
        for form in allowed[:2]
    ]
    alone = _log_odds(bins, forms[2], noise, np.array([MISSING_ALONE]))
    # Gaps that clearly differ, but are too few, must not be padded out with a threshold.
    margin = 0 if len(allowed[2]) else DECISIVE
    return allowed[2 if alone > max(thresholds) + margin else int(np.argmax(thresholds))]


def _log_odds(bins: BinScores, goes_left: Mask, noise: float, priors: Floats) -> float:
    """Of one form, averaged over its cuts."""
    if not len(goes_left):
        return -np.inf
    return float(logsumexp(bins.gains(goes_left) / (2 * noise), b=priors / len(goes_left)))


def _prior_of_gaps(bins: BinScores, goes_left: Mask) -> Floats:
    """That they belong where each threshold puts them: a larger side, or a quieter, is likelier."""
    beside = (goes_left == goes_left[:, -1:])[:, :-1]
    rows = np.array([side @ bins.counts[:-1] for side in (beside, ~beside)])
    totals = np.array([side @ bins.totals[:-1] for side in (beside, ~beside)])
    sizes = np.abs(bins.level + totals / rows)
    odds = rows * np.where(sizes == sizes.min(axis=0), QUIETER_SIDE, 1)
    return odds[0] / odds.sum(axis=0)


def _set(bins: BinScores, limits: SizeLimits) -> Mask:
    """The likeliest set of categories, if any is allowed. Missing is one more category."""
    noise = bins.noise(bins.gains(np.eye(len(bins.rows), dtype=bool)).max())
    sets, log_odds = _likely_sets(bins, noise)
    allowed, best = _allowed(bins, sets, limits, noise), log_odds.argmax()
    if not allowed[best]:  # padding it out with other categories would say something false
        is_padded = (sets >= sets[best]).all(axis=1) & (log_odds < log_odds[best] - DECISIVE)
        allowed &= ~is_padded & (log_odds > min(log_odds[best] - DECISIVE, DECISIVE))
    return sets[allowed][np.argsort(-log_odds[allowed], kind="stable")[:1]]


def _likely_sets(bins: BinScores, noise: float) -> tuple[Mask, Floats]:
    """Each as its shorter list, with its log posterior odds."""
    counts, filled = bins.counts, bins.counts > 0
    means = bins.totals / np.where(filled, counts, 1)
    # A few rare events make a category look extreme. They also make its own variance large.
    own = bins.design_effect * (bins.squares - means * bins.totals) / np.maximum(counts - 1, 1)
    precision, count = counts / np.maximum(own, noise), int(filled.sum())

    def weighed(sets: Mask) -> tuple[Mask, Floats]:
        sets = (sets ^ (2 * sets.sum(axis=1, keepdims=True) > count)) & filled
        prior = log_prior_of_set(sets.sum(axis=1), count)
        if filled[-1] and count > 2:
            prior = np.where(
                sets[:, :-1].any(axis=1), prior + np.log1p(-MISSING_ALONE), np.log(MISSING_ALONE)
            )
        return sets, _gains(sets, precision, precision * means) / 2 + prior

    if count <= ALL_SUBSETS_UP_TO:
        return weighed(all_subsets(filled))
    keys = (means, means * np.sqrt(precision))
    sets = np.vstack([np.diag(filled)[filled], *(leading_subsets(filled, key) for key in keys)])
    for _ in range(REFINEMENTS):
        sets, log_odds = weighed(sets)
        best = sets[log_odds.argmax()]
        middle = np.mean([np.average(means, weights=precision * s) for s in (best, ~best)])
        sets = np.vstack([sets, leading_subsets(filled, precision * (means - middle))])
    return weighed(sets)


def _allowed(bins: BinScores, goes_left: Mask, limits: SizeLimits, noise: float) -> Mask:
    left = goes_left @ bins.rows
    smaller = np.minimum(left, bins.rows.sum(axis=0) - left).min(axis=1)
    is_clear = bins.gains(goes_left) >= CLEAR * noise
    allowed = smaller >= np.where(is_clear, limits.least, limits.usual)
    if bins.marks is None:
        return allowed
    for side in (goes_left, ~goes_left):
        clusters = np.count_nonzero(np.tensordot(side, bins.marks, 1), axis=2).min(axis=1)
        allowed &= (clusters >= CLUSTERS_TO_ESTIMATE) & (smaller >= ROWS_TO_ESTIMATE)
    return allowed


def _gains(goes_left: Mask, weights: Floats, totals: Floats) -> Floats:
    left, whole = goes_left @ weights, weights.sum()
    gaps, balance = goes_left @ totals - left * totals.sum() / whole, left * (1 - left / whole)
    return np.divide(gaps**2, balance, out=np.zeros(len(gaps)), where=balance > 1e-12 * whole)
