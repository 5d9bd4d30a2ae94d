"""Each row's doubly robust (AIPW) score for each arm: all that inference needs to know of it."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Scores:
    """The score for an arm is `predicted`, plus `weight * residual` if the row was in that arm.

    The parts are kept apart, so that the weights can be normalized within any set of rows.
    """

    predicted: Floats  # (rows, arms), out of sample
    residual: Floats  # outcome minus the prediction for the row's own arm
    arm: Ints
    weight: Floats | None = None  # 1 / the propensity of the row's own arm; None if alike for all
    cluster: Ints | None = None
    size: Floats | None = None  # a sampling weight, times the denominator of a ratio metric
    count: Floats | None = None  # how many independent units the row stands for

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arms(self) -> int:
        return self.predicted.shape[1]

    @property
    def sizes(self) -> Floats:
        return np.ones(len(self)) if self.size is None else self.size

    @property
    def weights(self) -> Floats:
        """Of the residuals."""
        return self.sizes if self.weight is None else self.sizes * self.weight

    def take(self, rows: Mask | Ints) -> "Scores":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        taken = {k: v.take(rows, axis=0) for k, v in vars(self).items() if v is not None}
        return Scores(**taken)

    def by_arm(self) -> Floats:
        """As (rows, arms), times the rows' sizes, with each arm's weights normalized (Hájek).

        A column's sum over the sum of the sizes is that arm's mean outcome.
        """
        sizes, weights = self.sizes, self.weights
        totals = np.bincount(self.arm, weights, self.arms)
        means = np.bincount(self.arm, weights * self.residual, self.arms) / totals
        scores = sizes[:, None] * (self.predicted + means)
        own = weights * (sizes.sum() / totals)[self.arm] * (self.residual - means[self.arm])
        scores[np.arange(len(self)), self.arm] += own
        return scores


def inverse_propensity(propensity: Floats, arm: Ints) -> Floats:
    """`propensity` is (rows, arms)."""
    return 1 / propensity[np.arange(len(arm)), arm]
