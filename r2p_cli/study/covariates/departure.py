"""Does adjusting for the covariates change the effect more than honest covariates can?

In a randomized experiment, a prediction of the outcome from honest covariates is balanced between
the arms. Columns from after the treatment carry its effect and unbalance it, or restate the
outcome and leave nothing to explain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Sample, contrast, observed
from r2p_cli.study.assignment.balance import association_z

# Adjusting for a later measurement pulls the effect towards zero, so that side gets most of the
# false alarms: about 1% of clean experiments in all.
ANY_SIDE_Z, TOWARDS_ZERO_Z = 3.2, 2.4
# Shares of the outcome's variance that baseline traits seldom explain.
RESTATED, RESTATED_BINARY = 0.8, 0.6
# In standard errors: a shift that leaves the reading as it is, one that can turn a test, and one
# after which the two intervals still mostly overlap.
SOME_SHIFT, LARGE_SHIFT, SLIGHT_SHIFT = 0.5, 1.0, 1.2
CLEAR_EFFECT, LEAST_EFFECT = 3.0, 0.7  # in its own errors; in plain ones, where its own are nil
LEAST_VARIATION = 0.002  # of the outcome's variance: less is an exact model's rounding


@dataclass(frozen=True, kw_only=True)
class Departure:
    z: float  # of the prediction's difference between the arms
    explained: float  # R squared within the arms
    plain: float  # the two effects, in standard errors of the plain one
    adjusted: float
    effect_varies: bool  # much, beside the noise
    is_binary: bool
    pairs: int = 1  # of arms, which share the false alarms

    @classmethod
    def of(cls, pair: Sample, predicted: Floats) -> "Departure":
        """`pair` has two arms, and `predicted` their outcomes."""
        arm, outcome, share = pair.arm, pair.outcome, float(pair.arm.mean())
        means = np.bincount(arm, outcome) / np.bincount(arm)
        variance = max(float(np.var(outcome - means[arm])), 1e-300)
        std_error = np.sqrt(variance / (len(arm) * share * (1 - share)))
        residual, effect = outcome - observed(predicted, arm), contrast(predicted)
        weight = 1 / observed(pair.propensity, arm)
        by_arm = np.bincount(arm, weight * residual) / np.bincount(arm, weight)
        noise = float(np.var(residual - by_arm[arm]))
        varied = effect.var() * share * (1 - share)
        return cls(
            z=association_z(predicted @ [share, 1 - share], pair),
            explained=1 - noise / variance,
            plain=float(means[1] - means[0]) / std_error,
            adjusted=float(effect.mean() + by_arm[1] - by_arm[0]) / std_error,
            effect_varies=bool(varied > max(noise / 2, LEAST_VARIATION * variance)),
            is_binary=bool(np.isin(outcome[:1000], (0, 1)).all()),
        )

    @property
    def shift(self) -> float:
        """In standard errors of the adjusted effect."""
        return abs(self.plain - self.adjusted) / self._error

    @property
    def is_shifted(self) -> bool:
        any_side, one_side = -ndtri(ndtr([-ANY_SIDE_Z, -TOWARDS_ZERO_Z]) / self.pairs)
        towards_zero = self.z * self.plain > 0 and abs(self.z) >= one_side
        return bool(abs(self.z) >= any_side and self.shift >= SOME_SHIFT) or (
            bool(towards_zero) and self.shift >= LARGE_SHIFT
        )

    @property
    def is_restated(self) -> bool:
        """Honest covariates can all but fix the outcome too, but the arm still adds to them."""
        arm_matters = self.effect_varies or abs(self.adjusted) > max(
            CLEAR_EFFECT * self._error, LEAST_EFFECT
        )
        return (
            self.explained >= (RESTATED_BINARY if self.is_binary else RESTATED) and not arm_matters
        )

    @property
    def is_suspect(self) -> bool:
        return self.is_shifted or self.is_restated

    @property
    def is_slight(self) -> bool:
        """Whether either effect could stand for the other."""
        return not self.is_suspect and self.shift < SLIGHT_SHIFT

    @property
    def _error(self) -> float:
        return float(np.sqrt(max(1 - self.explained, 1e-12)))


def departure_of(sample: Sample, predicted: Floats) -> Departure:
    """The worst among the treated arms."""
    found = [
        Departure.of(pair, predicted[rows][:, [0, arm]])
        for arm, (rows, pair) in enumerate(sample.pairs(), 1)
    ]
    found = [replace(each, pairs=len(found)) for each in found]
    return max(found, key=lambda each: (each.is_suspect, abs(each.z)))
