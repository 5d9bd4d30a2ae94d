"""Whether a candidate split is worth making."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.partition.splitter import Candidate

# Each is a bound on the chance of a split where the effect is the same for all. They can be loose
# because a split is only a proposal: the held-out rows decide what is confirmed.
ROOT_LEVEL = 0.15
DEEPER_LEVEL = 0.6
SAME_COLUMN_LEVEL = 0.9
TESTS_PER_COLUMN = 12  # neighbouring thresholds are so alike that they count as about this many


@dataclass(frozen=True)
class Place:
    """Where in the tree a split would go."""

    rows: Ints
    impurity: float
    root_impurity: float
    columns_above: tuple[int, ...]


class Gate(Protocol):
    def __call__(self, candidate: Candidate, place: Place) -> bool: ...


@dataclass(frozen=True)
class RelativeGain:
    """The paper's rule: the children are purer than their parent by the share gamma."""

    gamma: float

    def __call__(self, candidate: Candidate, place: Place) -> bool:
        strictly_smaller = candidate.impurity < place.impurity * (1 - 1e-9)
        return strictly_smaller and candidate.impurity <= (1 - self.gamma) * place.impurity


@dataclass(frozen=True)
class Backed:
    """The split removes the share gamma of the root's impurity, and the outcomes agree with it.

    An estimator draws shapes in pure noise too. The doubly robust scores are unbiased whatever it
    drew, so they are asked whether the two sides really differ.
    """

    gamma: float
    estimate: Floats
    scores: Floats
    cluster: Ints | None
    columns: int

    def __call__(self, candidate: Candidate, place: Place) -> bool:
        gain = place.impurity - candidate.impurity
        if gain <= max(self.gamma, 1e-9) * place.root_impurity:
            return False
        chance = _chance_in_column(self._z(candidate.left, place.rows), candidate)
        if not place.columns_above:
            return chance * self.columns <= ROOT_LEVEL
        if candidate.split.column in place.columns_above:
            return chance <= SAME_COLUMN_LEVEL
        return chance * self.columns <= DEEPER_LEVEL

    def _z(self, left: Mask, rows: Ints) -> float:
        """The gap between the sides' scores in standard errors, positive if as estimated."""
        scores = self.scores[rows]
        weight = np.where(left, 1 / left.sum(), -1 / (~left).sum())
        noise = scores - np.where(left, scores[left].mean(), scores[~left].mean())
        terms = weight * noise
        if self.cluster is not None:
            terms = np.bincount(self.cluster[rows], terms)
        # A small side with no rare event in it looks free of noise, so pooling sets a floor.
        variance = max(terms @ terms, noise.var() * (weight @ weight), 1e-300)
        return float(np.sign(weight @ self.estimate[rows]) * (weight @ scores) / np.sqrt(variance))


def root_threshold(columns: int) -> float:
    """The z that a first split on a continuous column needs."""
    return float(-ndtri(ROOT_LEVEL / (2 * TESTS_PER_COLUMN * columns)))


def _chance_in_column(z: float, candidate: Candidate) -> float:
    """Roughly the chance that the best cut of a useless column looks this good."""
    if z <= 0:
        return np.inf
    single, cuts = 2 * float(ndtr(-z)), candidate.filled_bins - 1
    if candidate.split.left_codes is None:
        return single * min(cuts, TESTS_PER_COLUMN)
    return min(single * (2.0**cuts - 1), float(chdtrc(cuts, z * z)))  # Bonferroni or Scheffé
