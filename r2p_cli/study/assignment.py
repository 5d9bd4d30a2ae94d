"""How the treatment was assigned: at random, or with known or estimated propensities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Mask
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.model.records import Assignment
from r2p_cli.study import strata
from r2p_cli.study.balance import association_z
from r2p_cli.study.roles import Roles
from r2p_cli.study.units import Units

LEVEL = 0.01  # how often a randomized experiment is taken for one that was not
ALONE_SHARE, JOINT_SHARE = 0.7, 0.3  # how the two tests divide that level
JOINT_TEST_ROWS = 20_000
POOR_OVERLAP = 0.1  # a chance of an arm below this share of that arm's overall rate
LEAST_CHANCE = 0.04  # likewise; estimates are cut off here, to bound the weights


@dataclass(frozen=True)
class Propensities:
    record: Assignment
    # Per used row; NaN where `predict` has yet to give it. None if the same for all.
    values: Floats | None = None
    predict: Callable[[Features], Floats] | None = None

    def final(self, units: Units) -> Floats | None:
        """Once `predict` has filled in every row."""
        if self.values is None or units.cluster is None or not self.record.by_cluster:
            return self.values
        matched = strata.match_group_shares(self.values, units.arm, units.cluster)
        return _bounded(matched, self.record.treated_share)


def known_assignment(share: float) -> Assignment:
    return Assignment("known", None, None, False, share, 0.0)


def find_assignment(
    roles: Roles,
    units: Units,
    sample: Sample,
    in_sample: Mask,
    balance: Floats,
    before: Assignment | None = None,
) -> Propensities:
    """`sample` holds the rows of `units` that the mask `in_sample` picks.

    `before` is the record of an earlier fit. What it adjusted for is adjusted for again, since a
    few new rows could not show the need.
    """
    share = float(units.arm.mean())
    if units.propensity is not None:
        poor = _poor_overlap(units.propensity, share)
        record = Assignment("column", roles.propensity, None, False, share, poor)
        return Propensities(record, units.propensity)
    if roles.known_propensity is not None:
        return Propensities(known_assignment(share))
    p_value = _test(sample, balance)
    found = Propensities(Assignment("random", None, p_value, False, share, 0.0))
    if p_value <= LEVEL or roles.estimate_propensity or (before and before.method == "estimated"):
        found = _estimated(found.record, sample, in_sample)
    return _within_clusters(found, sample, in_sample, bool(before and before.by_cluster))


def _within_clusters(
    found: Propensities, sample: Sample, in_sample: Mask, always: bool
) -> Propensities:
    """Where sites treat different shares, their other differences would pass for an effect."""
    if sample.cluster is None or strata.randomized_whole(sample.cluster, sample.arm):
        return found
    share = found.record.treated_share
    values = np.full(len(in_sample), share) if found.values is None else found.values
    p_value = strata.uneven_shares_p_value(sample.cluster, sample.arm, values[in_sample], None)
    if p_value > LEVEL and not always:
        return found
    matched = strata.match_group_shares(values[in_sample], sample.arm, sample.cluster)
    values[in_sample] = _bounded(matched, share)
    record = replace(
        found.record, by_cluster=True, poor_overlap_share=_poor_overlap(matched, share)
    )
    return Propensities(record, values, found.predict)


def _bounded(propensity: Floats, share: float) -> Floats:
    return np.clip(propensity, LEAST_CHANCE * share, 1 - LEAST_CHANCE * (1 - share))


def _can_cross_fit(sample: Sample) -> bool:
    """Whether both arms are left to train on, whichever fold is taken out."""
    return all(len(np.unique(sample.fold[sample.arm == arm])) >= 2 for arm in (0, 1))


def _test(sample: Sample, balance: Floats) -> float:
    """Each column alone, then all together through a cross-fitted model."""
    from r2p_cli.estimators.propensity import cross_fit_trees

    alone = float(balance.min()) * len(balance) / ALONE_SHARE
    if alone <= LEVEL:
        return alone
    thinned = sample.take(np.arange(0, len(sample), len(sample) // JOINT_TEST_ROWS + 1))
    if not _can_cross_fit(thinned):
        return min(alone, 1.0)
    z = association_z(cross_fit_trees(thinned).out_of_sample, thinned)
    # Each pair of rows enters twice, as teacher and as pupil, which doubles the variance.
    return min(alone, float(ndtr(-z / np.sqrt(2))) / JOINT_SHARE, 1.0)


def _estimated(record: Assignment, sample: Sample, in_sample: Mask) -> Propensities:
    from r2p_cli.estimators import propensity

    if not _can_cross_fit(sample):
        raise InputError("One arm has too few rows to estimate propensities. Pass --propensity.")
    fitted, share = propensity.fit(sample), record.treated_share
    values = np.full(len(in_sample), np.nan)
    values[in_sample] = _bounded(fitted.out_of_sample, share)
    poor = _poor_overlap(fitted.out_of_sample, share)
    record = replace(record, method="estimated", poor_overlap_share=poor)
    return Propensities(record, values, lambda features: _bounded(fitted.predict(features), share))


def _poor_overlap(values: Floats, share: float) -> float:
    poor = (values < POOR_OVERLAP * share) | (1 - values < POOR_OVERLAP * (1 - share))
    return float(poor.mean())
