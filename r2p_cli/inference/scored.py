"""Rows with what the estimator said about them: all that inference needs."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Scored:
    estimate: Floats  # the row's estimated effect (with one arm, its estimated outcome)
    residual: Floats  # outcome minus the prediction for the row's own arm, out of sample
    arm: Ints
    arms: int
    weight: Floats | None = None  # 1 / the chance of the row's own arm; None if alike for all
    cluster: Ints | None = None

    def __len__(self) -> int:
        return len(self.arm)

    def take(self, rows: Mask | Ints) -> "Scored":
        return Scored(
            self.estimate[rows],
            self.residual[rows],
            self.arm[rows],
            self.arms,
            None if self.weight is None else self.weight[rows],
            None if self.cluster is None else self.cluster[rows],
        )

    def sign(self, arm: int) -> int:
        """How an arm's mean enters the effect."""
        return 1 if arm == self.arms - 1 else -1

    def doubly_robust_scores(self) -> Floats:
        """One noisy but unbiased reading of the effect per row."""
        weight = self.weight
        if weight is None:
            weight = (len(self) / np.bincount(self.arm))[self.arm]
        sign = np.where(self.arm == self.arms - 1, 1.0, -1.0)
        return self.estimate + sign * weight * self.residual


def arm_weights(propensity: Floats, arm: Ints) -> Floats:
    return 1 / np.where(arm == 1, propensity, 1 - propensity)
