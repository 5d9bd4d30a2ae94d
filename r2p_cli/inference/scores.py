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

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arms(self) -> int:
        return self.predicted.shape[1]

    def take(self, rows: Mask | Ints) -> "Scores":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        taken = {k: v.take(rows, axis=0) for k, v in vars(self).items() if v is not None}
        return Scores(**taken)

    def by_arm(self) -> Floats:
        """As (rows, arms). A column's mean over any set of rows is that arm's mean outcome."""
        weight = self.weight
        if weight is None:
            weight = (len(self) / np.bincount(self.arm))[self.arm]
        own = self.arm[:, None] == np.arange(self.arms)
        return self.predicted + own * (weight * self.residual)[:, None]


def effect_contrast(arms: int) -> Floats:
    """The weights of the arms in an effect: treated less control, or the one arm's mean."""
    return np.array([-1.0, 1.0] if arms == 2 else [1.0])


def inverse_propensity(propensity: Floats, arm: Ints) -> Floats:
    return 1 / np.where(arm == 1, propensity, 1 - propensity)
