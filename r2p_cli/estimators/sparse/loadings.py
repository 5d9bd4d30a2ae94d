"""The ways in which a term may bear on the arms: on both alike, on one, or on their gap."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints

# The priors of a term that is shared, the treated's, the control's, and the effect's alone. A
# treatment adds a pattern of its own far more often than it undoes one that the controls have.
PRIORS = np.array([0.4, 0.4, 0.08, 0.12])


@dataclass(frozen=True)
class Loadings:
    arm: Ints
    by_arm: Floats  # (ways, arms), each of mean square 1 over the weighted rows
    priors: Floats
    wanted: Floats  # the sum of the arms that is to be predicted
    sloped: tuple[int, ...]  # the ways in which all columns may have a small slope

    @classmethod
    def plain(cls, rows: int) -> "Loadings":
        return cls(np.zeros(rows, np.intp), np.ones((1, 1)), np.ones(1), np.ones(1), (0,))

    @classmethod
    def of_two_arms(cls, arm: Ints, weight: Floats) -> "Loadings":
        # A fold of a few clusters may lack an arm.
        treated, share = np.clip([arm.mean(), np.average(arm, weights=weight)], 1e-6, 1 - 1e-6)
        by_arm = np.array([(1, 1), (0, 1), (1, 0), (-treated, 1 - treated)])
        by_arm /= np.sqrt(by_arm**2 @ [1 - share, share])[:, None]
        return cls(arm.astype(np.intp), by_arm, PRIORS, np.array([-1.0, 1.0]), (0, 3))

    @property
    def in_wanted(self) -> Floats:
        """What a term of 1 adds to the prediction, in each way."""
        return self.by_arm @ self.wanted

    def levels(self, values: Floats, weight: Floats) -> Floats:
        return np.bincount(self.arm, weight * values, len(self.wanted)) / self.totals(weight)

    def totals(self, weight: Floats) -> Floats:
        return np.maximum(np.bincount(self.arm, weight, len(self.wanted)), 1e-300)
