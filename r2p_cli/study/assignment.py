"""How the treatment was assigned: at random, by known chances, or by chances to be estimated."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Mask
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.study.balance import association_z
from r2p_cli.study.roles import Roles
from r2p_cli.study.units import Units

LEVEL = 0.01  # how often a randomized experiment is taken for one that was not
JOINT_TEST_ROWS = 20_000
POOR_OVERLAP = 0.1  # a chance of an arm below this share of that arm's overall rate
LEAST_CHANCE = 0.04  # likewise; estimates are cut off here, to bound the weights
POOR_OVERLAP_ROWS = 0.05


@dataclass(frozen=True)
class Assignment:
    method: str
    share: float  # of rows that are treated
    column: str | None = None
    p_value: float | None = None
    # Per used row; NaN where `estimate` has yet to give it. None if the same for all.
    chances: Floats | None = None
    estimate: Callable[[Features], Floats] | None = None
    poor_overlap_share: float = 0.0
    notices: list[Notice] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "column": self.column,
            "p_value": self.p_value,
            "treated_share": self.share,
            "poor_overlap_share": self.poor_overlap_share,
        }


def find_assignment(
    roles: Roles,
    units: Units,
    sample: Sample,
    in_sample: Mask,
    column_p_values: Floats,
    presume_random: bool = True,
) -> Assignment:
    """`sample` holds the rows of `units` that the mask `in_sample` picks."""
    share = float(units.arm.mean())
    if units.propensity is not None:
        poor, notices = _overlap(units.propensity, share)
        notices += _mismatch(units, units.propensity)
        return Assignment(
            "column", share, roles.propensity, None, units.propensity, None, poor, notices
        )
    if roles.known_propensity is not None:
        return Assignment("known", share, notices=_mismatch(units, roles.known_propensity))
    p_value = _test(sample, column_p_values)
    if presume_random and p_value > LEVEL:
        return Assignment("random", share, p_value=p_value)
    return _estimated(sample, in_sample, share, p_value)


def _test(sample: Sample, column_p_values: Floats) -> float:
    """Each column alone, then all together through a cross-fitted model."""
    from r2p_cli.estimators.propensity import cross_trees

    alone = float(column_p_values.min()) * len(column_p_values) / 0.7
    if alone <= LEVEL:
        return alone
    thinned = sample.take(np.arange(0, len(sample), len(sample) // JOINT_TEST_ROWS + 1))
    if any(len(np.unique(thinned.fold[thinned.arm == arm])) < 2 for arm in (0, 1)):
        return min(alone, 1.0)
    z = association_z(cross_trees(thinned).out_of_sample, thinned.arm, thinned.cluster)
    # Each pair of rows enters twice, as teacher and as pupil, which doubles the variance.
    return min(alone, float(ndtr(-z / np.sqrt(2))) / 0.3, 1.0)


def _estimated(sample: Sample, in_sample: Mask, share: float, p_value: float) -> Assignment:
    from r2p_cli.estimators import propensity

    if any(len(np.unique(sample.fold[sample.arm == arm])) < 2 for arm in (0, 1)):
        raise InputError("One arm has too few rows to estimate propensities. Pass --propensity.")
    fitted = propensity.fit(sample)
    low, high = LEAST_CHANCE * share, 1 - LEAST_CHANCE * (1 - share)
    chances = np.full(len(in_sample), np.nan)
    chances[in_sample] = np.clip(fitted.out_of_sample, low, high)
    poor, overlap_notices = _overlap(fitted.out_of_sample, share)
    notice = Notice(
        "non_random_treatment",
        "The covariates predict who was treated, so the treatment does not look random. The "
        "effects are adjusted by estimated propensities: they now assume that there is no hidden "
        "confounding, and their coverage is approximate. If it was randomized, give the chance of "
        "treatment with --propensity NUMBER.",
    )

    def estimate(features: Features) -> Floats:
        return np.clip(fitted.predict(features), low, high)

    return Assignment(
        "estimated", share, None, p_value, chances, estimate, poor, [notice, *overlap_notices]
    )


def _overlap(chances: Floats, share: float) -> tuple[float, list[Notice]]:
    poor = float(
        np.mean((chances < POOR_OVERLAP * share) | (1 - chances < POOR_OVERLAP * (1 - share)))
    )
    if poor < POOR_OVERLAP_ROWS:
        return poor, []
    message = (
        f"Poor overlap: {poor:.0%} of the rows had almost no chance of one of the arms. For such "
        "rows the effect is extrapolated, and the intervals may be too narrow. Consider keeping "
        "only the rows that could have had either arm."
    )
    return poor, [Notice("poor_overlap", message)]


def _mismatch(units: Units, chances: Floats | float) -> list[Notice]:
    """A sample ratio mismatch: the usual sign of a broken experiment, or of swapped arms."""
    gaps = units.arm - chances
    spread = np.square(gaps if units.cluster is None else np.bincount(units.cluster, gaps)).sum()
    if abs(gaps.sum()) <= 3.3 * np.sqrt(spread):
        return []
    message = (
        f"--propensity says that {np.mean(chances):.1%} of the rows should be treated, but "
        f"{units.arm.mean():.1%} are. Check the value, and how rows got into the table."
    )
    return [Notice("propensity_mismatch", message)]
