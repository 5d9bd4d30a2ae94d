"""Whether a candidate split is worth making."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import Bins
from r2p_cli.search.splitter import Candidate

# Each is a bound on the chance of a split where the effect is the same for all. They can be loose
# because a split is only a proposal: the held-out rows decide what is confirmed.
ROOT_LEVEL = 0.11
DEEPER_LEVEL = 0.3  # looser, since an effect that varies once is likely to vary again
SMALL_GAIN_LEVEL = 0.01  # in noisy data, the estimator's own errors offer small gains everywhere
SMALL_SURE_GAIN_LEVEL = 0.15  # with little noise, small gains are mostly real
LARGE_GAIN = 0.02  # of the root's impurity: ten times the default gamma
TESTS_PER_COLUMN = 12  # neighbouring thresholds are so alike that they count as about this many


@dataclass(frozen=True)
class NodeContext:
    """Where in the tree a split would go."""

    rows: Ints
    impurity: float
    root_impurity: float
    columns_above: tuple[int, ...]


class StoppingRule(Protocol):
    def __call__(self, candidate: Candidate, node: NodeContext) -> bool: ...


@dataclass(frozen=True)
class RelativeGain:
    """The paper's rule: the children are purer than their parent by the share gamma."""

    gamma: float

    def __call__(self, candidate: Candidate, node: NodeContext) -> bool:
        strictly_smaller = candidate.impurity < node.impurity * (1 - 1e-9)
        return strictly_smaller and candidate.impurity <= (1 - self.gamma) * node.impurity


@dataclass(frozen=True)
class ScoreTest:
    """The split removes the share gamma of the root's impurity, and the outcomes agree with it.

    An estimator draws shapes in pure noise too. The doubly robust scores are unbiased whatever it
    drew, so they are asked whether the two sides really differ.
    """

    gamma: float
    estimate: Floats
    scores: Floats
    cluster: Ints | None
    columns: int

    def __call__(self, candidate: Candidate, node: NodeContext) -> bool:
        gain = node.impurity - candidate.impurity
        if gain <= max(self.gamma, 1e-9) * node.root_impurity:
            return False
        z = self._z(candidate, node.rows)
        if not node.columns_above:
            level = ROOT_LEVEL
        elif gain < LARGE_GAIN * node.root_impurity:
            noise_swamps = self.scores.var() > 2 * self.estimate.var()
            level = SMALL_GAIN_LEVEL if noise_swamps else SMALL_SURE_GAIN_LEVEL
        elif candidate.bins.ordered and candidate.split.column in node.columns_above:
            return z > 0  # a trend goes on, so the scores need only agree on the direction
        else:
            level = DEEPER_LEVEL
        p_value = _column_p_value(z, candidate.bins)
        many_categories = not candidate.bins.ordered and candidate.bins.count > 3
        if many_categories and z > 2 and self.cluster is None:  # the cut itself must hold too
            p_value = 2 * min(p_value, _omnibus_p_value(self.scores[node.rows], candidate.bins))
        return z > 0 and p_value * self.columns <= level

    def _z(self, candidate: Candidate, rows: Ints) -> float:
        """The stronger of a step at the cut and a trend; positive if as the estimator has it."""
        bins, signals = candidate.bins, [candidate.left.astype(float)]
        if bins.ordered and bins.count > 2:
            present = bins.codes < bins.count
            signals.append(np.where(present, bins.codes, bins.codes[present].mean()))
        cluster = None if self.cluster is None else self.cluster[rows]
        estimate, scores = self.estimate[rows], self.scores[rows]
        return max(
            _slope_z(signal - signal.mean(), estimate, scores, cluster) for signal in signals
        )


def _slope_z(signal: Floats, estimate: Floats, scores: Floats, cluster: Ints | None) -> float:
    if not signal.any():
        return 0.0
    weight = signal / (signal @ signal)
    slope = weight @ scores
    noise = scores - scores.mean() - slope * signal
    terms = weight * noise if cluster is None else np.bincount(cluster, weight * noise)
    # A small side with no rare event in it looks free of noise, so pooling sets a floor.
    variance = max(terms @ terms, noise.var() * (weight @ weight), 1e-300)
    return float(np.sign(weight @ estimate) * slope / np.sqrt(variance))


def root_threshold(columns: int) -> float:
    """The z that a first split on a continuous column needs."""
    return float(-ndtri(ROOT_LEVEL / (2 * TESTS_PER_COLUMN * columns)))


def _column_p_value(z: float, bins: Bins) -> float:
    """Roughly the chance that the best cut of a useless column looks this good."""
    single, cuts = 2 * float(ndtr(-z)), int(np.count_nonzero(np.bincount(bins.codes))) - 1
    if bins.ordered:
        return single * min(cuts, TESTS_PER_COLUMN)
    return min(single * (2.0**cuts - 1), float(chdtrc(cuts, z * z)))  # Bonferroni or Scheffé


def _omnibus_p_value(scores: Floats, bins: Bins) -> float:
    """Whether the categories' mean scores differ at all, however they are cut."""
    centered, counts = scores - scores.mean(), np.bincount(bins.codes)
    sums, squares = np.bincount(bins.codes, centered), np.bincount(bins.codes, centered**2)
    variances = np.maximum(squares, counts * centered.var()) + 1e-300
    return float(chdtrc(np.count_nonzero(counts) - 1, (sums**2 / variances).sum()))
