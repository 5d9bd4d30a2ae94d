"""Scores and sums of further outcomes, which share the main one's arms, weights and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import observed
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums, sum_by_cluster
from r2p_cli.model.records import Subgroup


@dataclass(frozen=True)
class OtherTotals(FieldByField):
    """Of one outcome."""

    leaves: Each[Sums]  # of the rows that test the rules, and have a value
    rest: Sums  # of the others that have one
    gaps: Sums  # of whether it is missing, in all rows
    amounts: int  # how many values are neither 0 nor 1

    @property
    def overall(self) -> Sums:
        return sum(self.leaves, self.rest)


def other_scores(main: Scores, own: Floats) -> tuple[Scores, Mask]:
    """`own` has each row's value, or NaN, and then its prediction for each arm."""
    residual = own[:, 0] - observed(own[:, 1:], main.arm)
    return replace(main, predicted=own[:, 1:], residual=residual[:, None]), ~np.isnan(residual)


def noise_slope(main: Scores, own: Floats) -> float:
    """The slope of this outcome's chance gaps between the arms on the main outcome's."""
    scores, has = other_scores(main, own)
    if not has.any():
        return 0.0
    first, second = _noise(main), np.zeros(len(main))
    second[has] = _noise(scores.take(has)) / has.mean()
    if main.cluster is not None:
        first, second = sum_by_cluster(np.column_stack([first, second]), main.cluster)[0].T
    return float(first @ second / (first @ first)) if first.any() else 0.0


def _noise(scores: Scores) -> Floats:
    own = scores.within_blocks()
    return np.where(own.arm == 0, -1, 1) * own.weights * own.residual[:, 0]


def correct_selection_bias(
    means: ArmMeans, subgroups: Sequence[Subgroup], labels: tuple[str, ...], slope: float
) -> ArmMeans:
    """An outcome that shares the main one's noise shares its selection bias, and the correction."""
    shifts, variances = np.zeros((2, *means.value.shape))
    for at, subgroup in enumerate(subgroups):
        before = (subgroup.observed or subgroup.effect).named(labels)
        for arm, (label, corrected) in enumerate(subgroup.effect.named(labels).items(), 1):
            seen = before[label]
            shifts[at, arm] = slope * (corrected.estimate - seen.estimate)
            variances[at, arm] = slope**2 * max(corrected.std_error**2 - seen.std_error**2, 0)
    # An effect is a gap between arms, so each subgroup's own level can stay.
    value = means.value + shifts - shifts.mean(axis=1, keepdims=True)
    return replace(means, value=value, covariance=means.covariance + np.diag(variances.ravel()))


def other_totals(
    main: Scores, also: Floats | None, leaf: Ints, searched: Mask, leaves: int
) -> list[OtherTotals]:
    """`also` is (rows, outcomes, 1 + arms). `leaf` is negative for a row in no subgroup."""
    outcomes: Sequence[Floats] = [] if also is None else list(also.swapaxes(0, 1))
    return [_totals(main, own, np.where(searched, -1, leaf), leaves) for own in outcomes]


def _totals(main: Scores, own: Floats, leaf: Ints, leaves: int) -> OtherTotals:
    scores, has = other_scores(main, own)
    gaps = replace(main, predicted=np.zeros_like(scores.predicted), residual=1.0 - has[:, None])
    return OtherTotals(
        Sums.by_group(scores, np.where(has, leaf, -1), leaves),
        Sums.of(scores.take(has & (leaf < 0))),
        Sums.of(gaps),
        int(np.sum(has & (own[:, 0] != 0) & (own[:, 0] != 1))),
    )
