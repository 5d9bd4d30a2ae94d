"""Models with a level for each of many small groups, which learn only from differences in one."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, logit

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.basis import Basis, thinned

STEPS = 15  # of Newton's method, and of the penalties with it: both settle in about ten
LEAST_WEIGHT = 1e-3  # keeps a step finite where the covariates all but tell the arms apart
# On a standardized term. The least is a prior under which odds may change 20-fold in a deviation.
LEAST_PENALTY, FIRST_PENALTY, MOST_PENALTY = 0.1, 10.0, 1e6


def demeaned(values: Floats, group: Ints, weight: Floats | None = None) -> Floats:
    """Less the weighted mean of each row's group. The groups are numbered from 0, with no gap."""
    weight = np.ones(len(group)) if weight is None else weight
    shares = weight / np.bincount(group, weight)[group]
    return values - (csr_array((shares, (group, np.arange(len(group))))) @ values)[group]


@dataclass(frozen=True)
class Odds:
    """Each arm's odds against the control, but for a factor that each group has of its own."""

    basis: Basis
    slopes: Floats  # (terms, arms)

    @classmethod
    def fitted(cls, sample: Sample, group: Ints) -> "Odds":
        rows = thinned(group, (basis := Basis.learn(sample.features)).width)
        terms, arm, group = basis.terms(sample.features.take(rows)), sample.arm[rows], group[rows]
        slopes = np.zeros((basis.width, sample.arms))
        for treated in range(1, sample.arms):
            is_mixed = np.isin(group, np.intersect1d(group[arm == 0], group[arm == treated]))
            if len(own := np.flatnonzero(is_mixed & np.isin(arm, (0, treated)))):
                codes = np.unique(group[own], return_inverse=True)[1]
                slopes[:, treated] = _logit(terms[own], 1.0 * (arm[own] > 0), codes, basis.family)
        return cls(basis, slopes)

    def __call__(self, features: Features) -> Floats:
        # Past this a chance is 0 or 1 to ten digits, and its sums would lose theirs.
        return np.exp(self.basis.times(features, self.slopes).clip(-25, 25))


def _logit(terms: Floats, treated: Floats, group: Ints, family: Ints) -> Floats:
    """A logistic regression with an intercept for each group, and a ridge for each family of terms.

    In small groups its slopes run high, in pairs twofold (Andersen 1973). Just that makes its
    fitted chances those given the group's number of treated rows: exactly so in pairs.
    Each ridge is the likeliest one (MacKay 1992), so bends and products fade unless they are real.
    """
    index = logit(np.bincount(group, treated) / np.bincount(group))[group]
    penalty = np.full(family.max() + 1, FIRST_PENALTY)
    # The likelihood counts a group's rows as free, though their number of treated is given.
    excess = len(group) / (len(group) - group.max() - 1)
    for _ in range(STEPS):
        chance = expit(index)
        weight = np.maximum(chance * (1 - chance), LEAST_WEIGHT)
        target, within = index + (treated - chance) / weight, demeaned(terms, group, weight)
        weighted = within.T * weight
        inverse = np.linalg.inv(weighted @ within + np.diag(penalty[family]))
        slopes = inverse @ (weighted @ target)
        index = target - demeaned(target, group, weight) + within @ slopes
        used = np.bincount(family, 1 - penalty[family] * inverse.diagonal())
        likeliest = excess * used / (np.bincount(family, slopes**2) + 1e-300)
        penalty = likeliest.clip(LEAST_PENALTY, MOST_PENALTY)
    return slopes


def less_levels(sample: Sample, group: Ints) -> Floats:
    """The outcome as if each group had the same level, beyond what its arms and covariates explain.

    A model that knows nothing of the groups would take their levels for an effect.
    """
    rows = thinned(group, (basis := Basis.learn(sample.features)).width)
    arms = np.eye(sample.arms)[sample.arm, 1:]
    both = np.column_stack([basis.terms(sample.features.take(rows)), arms[rows]])
    within = demeaned(both, np.unique(group[rows], return_inverse=True)[1])
    # Terms that hardly vary within the groups explain nothing of their levels.
    penalty = np.append(np.full(basis.width, FIRST_PENALTY), np.full(sample.arms - 1, 1e-9))
    slopes = np.linalg.solve(within.T @ within + np.diag(penalty), within.T @ sample.outcome[rows])
    left = sample.outcome - basis.times(sample.features, slopes[: basis.width])
    left -= arms @ slopes[basis.width :]
    return sample.outcome - (left - demeaned(left, group)) + left.mean()
