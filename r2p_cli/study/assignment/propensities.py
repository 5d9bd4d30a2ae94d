"""How the treatment was assigned: at random, or with known or estimated propensities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from msgspec import structs
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Mask
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.model.records import Assignment
from r2p_cli.roles import Roles
from r2p_cli.study.assignment import strata
from r2p_cli.study.assignment.balance import association_z

LEVEL = 0.01  # how often a randomized experiment is taken for one that was not
ALONE_SHARE, JOINT_SHARE = 0.7, 0.3  # how the two tests divide that level
JOINT_TEST_ROWS = 20_000  # enough to show any dependence that could bias an effect much
POOR_OVERLAP = 0.1  # a propensity below this share of that arm's overall rate
LEAST_PROPENSITY = 0.04  # likewise; estimates are cut off here, to bound the weights


@dataclass(frozen=True)
class PropensityModel:
    """Gives any rows their propensities, as (rows, arms)."""

    record: Assignment
    shares: Floats  # of the arms
    predict: Callable[[Features], Floats] | None = None
    cluster_factors: strata.ByGroup | None = None

    @property
    def is_constant(self) -> bool:
        return self.record.method in ("random", "known") and not self.record.by_cluster

    def __call__(self, units: Units, features: Features) -> Floats:
        values = self.predict(features) if self.predict else given_propensity(units, self.shares)
        if self.cluster_factors is None or units.cluster is None:
            return values
        return strata.shifted(self.bounded(values), self.cluster_factors.of(units.cluster))

    def bounded(self, values: Floats) -> Floats:
        return (
            values
            if self.record.method in ("column", "blocks")
            else np.maximum(values, LEAST_PROPENSITY * self.shares)
        )

    def is_poor(self, values: Floats) -> Mask:
        if self.record.method == "column" and len(self.shares) > 2:
            return np.zeros(len(values), bool)  # each row's chance of the other arms is unknown
        if self.record.method == "blocks":  # each holds every arm
            return np.zeros(len(values), bool)
        return (values / self.shares).min(axis=1) < POOR_OVERLAP


@dataclass(frozen=True)
class Propensities:
    model: PropensityModel
    values: Floats  # of the sample: out of sample, and not yet bounded
    is_staggered: bool = False

    @cached_property
    def record(self) -> Assignment:
        poor = float(self.model.is_poor(self.values).mean())
        return structs.replace(self.model.record, poor_overlap_share=poor)


@dataclass(frozen=True)
class Steering:
    """What may have had a say in who was treated."""

    columns: list[int]
    is_certain: bool = False  # so that propensities are estimated even if no test asks for it
    by_cluster: bool = False  # likewise


def given_propensity(units: Units, shares: Floats) -> Floats:
    """With two arms a column holds the chance of treatment, and with more that of the row's arm."""
    if units.chances is not None:
        return units.chances
    if units.propensity is None:
        return np.tile(shares, (len(units), 1))
    if len(shares) == 2:
        return np.column_stack([1 - units.propensity, units.propensity])
    own, given = np.eye(len(shares))[units.arm], units.propensity[:, None]
    return own * given + (1 - own) * (1 - given) / (len(shares) - 1)


def find_assignment(
    roles: Roles, units: Units, sample: Sample, balance: Floats, steering: Steering
) -> Propensities:
    shares = np.bincount(units.arm) / len(units)
    record = Assignment("random", roles.propensity, None, False, float(np.mean(units.arm > 0)), 0.0)
    if roles.block:
        record = structs.replace(record, method="blocks")
        return Propensities(PropensityModel(record, shares), sample.propensity)
    if units.propensity is not None or roles.known_propensity is not None:
        record = structs.replace(record, method="column" if roles.propensity else "known")
        return Propensities(PropensityModel(record, shares), sample.propensity)
    steered = sample
    if len(steering.columns) < len(balance):
        steered = replace(sample, features=sample.features.select(steering.columns))
    p_value = _test(steered, balance[steering.columns]) if steering.columns else None
    found = Propensities(
        PropensityModel(structs.replace(record, p_value=p_value), shares), sample.propensity
    )
    if p_value is not None and (
        p_value <= LEVEL or steering.is_certain or roles.estimate_propensity
    ):
        found = _estimated(found.model, steered, steering.columns)
    return _within_clusters(found, sample, steering.by_cluster)


def _within_clusters(found: Propensities, sample: Sample, always: bool) -> Propensities:
    """Where sites treat different shares, their other differences would pass for an effect."""
    if sample.cluster is None or strata.randomized_whole(sample.cluster, sample.arm):
        return found
    values = found.model.bounded(found.values)
    pairs = [
        (sample.cluster[rows], pair) for rows, pair in replace(sample, propensity=values).pairs()
    ]
    level = LEVEL / len(pairs)
    if not always and not any(
        strata.uneven_shares_p_value(cluster, pair.arm, pair.propensity[:, 1], None) <= level
        or strata.are_uneven_blocks(cluster, pair, level)
        for cluster, pair in pairs
    ):
        return found
    if strata.is_staggered(sample.features, sample.arm, sample.cluster):
        # Given the cluster and the time the arm is certain, so there is nothing to compare.
        return replace(found, is_staggered=True)
    model = replace(found.model, record=structs.replace(found.model.record, by_cluster=True))
    return Propensities(model, strata.match_group_shares(values, sample.arm, sample.cluster))


def _can_cross_fit(sample: Sample) -> bool:
    """Whether every arm is left to train on, whichever fold is taken out."""
    return all(len(np.unique(sample.fold[sample.arm == arm])) >= 2 for arm in range(sample.arms))


def _test(sample: Sample, balance: Floats) -> float:
    """Each column alone, then all together through a cross-fitted model."""
    from r2p_cli.estimators.propensity import cross_fit_trees

    alone = float(balance.min()) * len(balance) / ALONE_SHARE
    if alone <= LEVEL:
        return alone
    thinned = sample.take(np.arange(0, len(sample), len(sample) // JOINT_TEST_ROWS + 1))
    if not _can_cross_fit(thinned):
        return min(alone, 1.0)
    z = max(association_z(cross_fit_trees(pair).out_of_sample, pair) for _, pair in thinned.pairs())
    # Each pair of rows enters twice, as teacher and as pupil, which doubles the variance.
    return min(alone, float(ndtr(-z / np.sqrt(2))) * (sample.arms - 1) / JOINT_SHARE, 1.0)


def _estimated(model: PropensityModel, sample: Sample, columns: list[int]) -> Propensities:
    from r2p_cli.estimators import propensity

    if not _can_cross_fit(sample):
        raise InputError("One arm has too few rows to estimate propensities. Pass --propensity.")
    fitted = propensity.fit_all_arms(sample)
    record, predict = structs.replace(model.record, method="estimated"), fitted.predict
    model = PropensityModel(record, model.shares, lambda rows: predict(rows.select(columns)))
    return Propensities(model, fitted.out_of_sample)
