"""An outcome that shares the searched one's noise shares its selection bias, and the correction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import sum_by_cluster
from r2p_cli.model.records import Subgroup


class Errors(NamedTuple):
    """Each independent unit's part in the error of an overall effect."""

    parts: Floats
    keys: Ints

    @classmethod
    def of(cls, scores: Scores, contrasts: Sequence[Contrast], keys: Ints) -> "Errors":
        centre = (own := scores.within_blocks()).centre()
        influence = np.mean([each.influence(own, centre) for each in contrasts], axis=0)
        parts, distinct = sum_by_cluster(influence[:, None] / centre.size, keys)
        return cls(parts[:, 0], distinct)

    def slope_on(self, other: "Errors") -> float:
        _, own, its = np.intersect1d(self.keys, other.keys, True, True)
        spread = other.parts @ other.parts
        return float(self.parts[own] @ other.parts[its] / spread) if spread else 0.0


def correct_selection_bias(
    means: ArmMeans,
    contrasts: Sequence[Contrast],
    subgroups: Sequence[Subgroup],
    labels: tuple[str, ...],
    slope: float,
) -> ArmMeans:
    """Each effect moves by `slope` times the correction of the searched one, in the same group."""
    weights = np.transpose([each.weights for each in contrasts])
    shifts, doubts = [], []
    for own, subgroup in zip(means.value, subgroups, strict=True):
        # The change in the cells that moves one effect by one, and leaves the others.
        moves = weights @ np.linalg.pinv(np.array([c.gradient(own) for c in contrasts]) @ weights)
        after, before = (
            np.array([[each.estimate, each.std_error**2] for each in effect.by_arm(labels)])
            for effect in (subgroup.effect, subgroup.observed or subgroup.effect)
        )
        shift, variance = (after - before).T
        shifts.append(slope * moves @ shift)
        doubts.append(slope**2 * (moves * variance.clip(0)) @ moves.T)
    return replace(
        means, value=means.value + shifts, covariance=means.covariance + block_diag(*doubts)
    )
