"""How the treatment was assigned: at random, by known chances, or by chances to be estimated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Mask
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.study import groups
from r2p_cli.study.balance import association_z
from r2p_cli.study.roles import Roles
from r2p_cli.study.units import Units

LEVEL = 0.01  # how often a randomized experiment is taken for one that was not
ALONE_SHARE, JOINT_SHARE = 0.7, 0.3  # how the two tests divide that level
JOINT_TEST_ROWS = 20_000
POOR_OVERLAP = 0.1  # a chance of an arm below this share of that arm's overall rate
LEAST_CHANCE = 0.04  # likewise; estimates are cut off here, to bound the weights
POOR_OVERLAP_ROWS = 0.02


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
    by_cluster: bool = False  # whether the chances follow each cluster's own share treated

    def final_chances(self, units: Units) -> Floats | None:
        """Once `estimate` has filled in every row."""
        if self.chances is None or units.cluster is None or not self.by_cluster:
            return self.chances
        return _bounded(
            groups.match_group_shares(self.chances, units.arm, units.cluster), self.share
        )

    def record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "column": self.column,
            "p_value": self.p_value,
            "by_cluster": self.by_cluster,
            "treated_share": self.share,
            "poor_overlap_share": self.poor_overlap_share,
        }


def find_assignment(
    roles: Roles,
    units: Units,
    sample: Sample,
    in_sample: Mask,
    column_p_values: Floats,
    before: dict[str, Any] | None = None,
) -> Assignment:
    """`sample` holds the rows of `units` that the mask `in_sample` picks.

    `before` is the record of an earlier fit. What it adjusted for is adjusted for again, since a
    few new rows could not show the need.
    """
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
    found, before = Assignment("random", share, p_value=p_value), before or {}
    if p_value <= LEVEL or roles.estimate_propensity or before.get("method") == "estimated":
        found = _estimated(sample, in_sample, share, p_value)
    return _within_clusters(found, sample, in_sample, bool(before.get("by_cluster")))


def _within_clusters(
    found: Assignment, sample: Sample, in_sample: Mask, always: bool
) -> Assignment:
    """Where sites treat different shares, their other differences would pass for an effect."""
    if sample.cluster is None or groups.randomized_whole(sample.cluster, sample.arm):
        return found
    chances = np.full(len(in_sample), found.share) if found.chances is None else found.chances
    p_value = groups.uneven_shares_p_value(sample.cluster, sample.arm, chances[in_sample], None)
    if p_value > LEVEL and not always:
        return found
    matched = groups.match_group_shares(chances[in_sample], sample.arm, sample.cluster)
    chances[in_sample] = _bounded(matched, found.share)
    poor, notices = _overlap(matched, found.share)
    notices = [each for each in found.notices if each.code != "poor_overlap"] + notices
    return replace(
        found, chances=chances, poor_overlap_share=poor, notices=notices, by_cluster=True
    )


def _bounded(chances: Floats, share: float) -> Floats:
    return np.clip(chances, LEAST_CHANCE * share, 1 - LEAST_CHANCE * (1 - share))


def _can_cross_fit(sample: Sample) -> bool:
    """Whether both arms are left to train on, whichever fold is taken out."""
    return all(len(np.unique(sample.fold[sample.arm == arm])) >= 2 for arm in (0, 1))


def _test(sample: Sample, column_p_values: Floats) -> float:
    """Each column alone, then all together through a cross-fitted model."""
    from r2p_cli.estimators.propensity import cross_trees

    alone = float(column_p_values.min()) * len(column_p_values) / ALONE_SHARE
    if alone <= LEVEL:
        return alone
    thinned = sample.take(np.arange(0, len(sample), len(sample) // JOINT_TEST_ROWS + 1))
    if not _can_cross_fit(thinned):
        return min(alone, 1.0)
    z = association_z(cross_trees(thinned).out_of_sample, thinned)
    # Each pair of rows enters twice, as teacher and as pupil, which doubles the variance.
    return min(alone, float(ndtr(-z / np.sqrt(2))) / JOINT_SHARE, 1.0)


def _estimated(sample: Sample, in_sample: Mask, share: float, p_value: float) -> Assignment:
    from r2p_cli.estimators import propensity

    if not _can_cross_fit(sample):
        raise InputError("One arm has too few rows to estimate propensities. Pass --propensity.")
    fitted = propensity.fit(sample)
    chances = np.full(len(in_sample), np.nan)
    chances[in_sample] = _bounded(fitted.out_of_sample, share)
    poor, overlap_notices = _overlap(fitted.out_of_sample, share)
    why = "The covariates predict who was treated, so the treatment does not look random. "
    notice = Notice(
        "non_random_treatment",
        f"{why if p_value <= LEVEL else ''}The effects are adjusted by estimated propensities. "
        "They now assume that there is no hidden confounding and that r2p's models caught the "
        "rest, and their coverage is approximate. If it was randomized, give the chance of "
        "treatment with --propensity NUMBER.",
    )

    def estimate(features: Features) -> Floats:
        return _bounded(fitted.predict(features), share)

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
