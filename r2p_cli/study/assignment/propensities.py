"""How the treatment was assigned: at random, or with known or estimated propensities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from msgspec import structs
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.tilting import tilting
from r2p_cli.estimators.within_groups import Odds
from r2p_cli.inference.within_blocks import Blocking
from r2p_cli.model.records import Assignment
from r2p_cli.model.variables import Population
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
    group_factors: strata.ByGroup | None = None  # on the odds in each cluster, or block
    by_block: bool = False  # so `predict` gives only a factor on the odds of each row's block
    population: Population = "all"

    @property
    def is_constant(self) -> bool:
        return self.record.method in ("random", "known") and not self.record.by_cluster

    def __call__(self, units: Units, features: Features) -> Floats:
        values = self.predict(features) if self.predict else given_propensity(units, self.shares)
        if self.by_block:
            values = strata.shifted(given_propensity(units, self.shares), values)
        if self.group_factors is None or (groups := self.groups(units)) is None:
            return values
        values = values if self.by_block else self.bounded(values, units)
        return strata.shifted(values, self.group_factors.of(groups))

    def groups(self, units: Units) -> Ints | None:
        """The keys of those whose shares of the arms it matches."""
        is_blocked = self.by_block and units.blocking is not None
        return cast(Blocking, units.blocking)["block"] if is_blocked else units.cluster

    def bounded(self, values: Floats, units: Units) -> Floats:
        if self.record.method in ("column", "blocks"):
            return values
        return np.maximum(values, LEAST_PROPENSITY * self._rates(units))

    def _rates(self, units: Units) -> Floats:
        return self.shares if units.chances is None else units.chances

    def is_poor(self, values: Floats, units: Units) -> Mask:
        if self.record.method == "column" and len(self.shares) > 2:
            return np.zeros(len(values), bool)  # each row's chance of the other arms is unknown
        if self.record.method == "blocks":  # each holds every arm
            return np.zeros(len(values), bool)
        relative = values / self._rates(units)
        if self.population == "treated":  # a row needs an arm only as far as it may be treated
            relative[:, 1:] = relative[:, 1:] / np.maximum(1 - values[:, :1], 1e-300)
            relative[values[:, 0] == 1] = 1
        return relative.min(axis=1) < POOR_OVERLAP


@dataclass(frozen=True)
class Propensities:
    model: PropensityModel
    values: Floats  # of the sample: out of sample, and not yet bounded
    units: Units
    is_staggered: bool = False

    @property
    def bounded(self) -> Floats:
        return self.model.bounded(self.values, self.units)

    @cached_property
    def record(self) -> Assignment:
        """The share in poor overlap is of the population that the effects are of."""
        parts = tilting(self.model.population, self.values) + 1e-300
        poor = np.average(self.model.is_poor(self.values, self.units), weights=parts)
        return structs.replace(self.model.record, poor_overlap_share=min(float(poor), 1.0))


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

    def given(**changes: Any) -> Propensities:
        own = structs.replace(record, **changes)
        model = PropensityModel(own, shares, population=sample.population)
        return Propensities(model, sample.propensity, units)

    if roles.block and steering.is_certain and steering.columns:
        return _within_blocks(given(method="estimated"), sample, steering.columns)
    if roles.block:
        return given(method="blocks")
    if units.propensity is not None or roles.known_propensity is not None:
        return given(method="column" if roles.propensity else "known")
    steered = sample
    if len(steering.columns) < len(balance):
        steered = replace(sample, features=sample.features.select(steering.columns))
    p_value = _test(steered, balance[steering.columns]) if steering.columns else None
    found = given(p_value=p_value)
    if p_value is not None and (
        p_value <= LEVEL or steering.is_certain or roles.estimate_propensity
    ):
        found = _estimated(found, steered, steering.columns)
    return _within_clusters(found, sample, steering.by_cluster)


def _within_clusters(found: Propensities, sample: Sample, always: bool) -> Propensities:
    """Where sites treat different shares, their other differences would pass for an effect."""
    if sample.cluster is None or strata.randomized_whole(sample.cluster, sample.arm):
        return found
    values = found.bounded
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
    values = strata.match_group_shares(values, sample.arm, sample.cluster)
    return replace(found, model=model, values=values)


def _within_blocks(found: Propensities, sample: Sample, columns: list[int]) -> Propensities:
    """Each row's chances, given its block's number in each arm.

    They are not cross-fitted: as they are, they balance the covariates within the blocks.
    """
    own, block = replace(sample, features=sample.features.select(columns)), sample.block
    odds = Odds.fitted(own, block)
    model = replace(found.model, predict=lambda rows: odds(rows.select(columns)), by_block=True)
    values = strata.match_group_shares(model(found.units, sample.features), sample.arm, block)
    return replace(found, model=model, values=values)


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


def _estimated(found: Propensities, sample: Sample, columns: list[int]) -> Propensities:
    from r2p_cli.estimators import propensity

    if not _can_cross_fit(sample):
        raise InputError("One arm has too few rows to estimate propensities. Pass --propensity.")
    fitted = propensity.fit_all_arms(sample)
    record, predict = structs.replace(found.model.record, method="estimated"), fitted.predict
    model = replace(found.model, record=record, predict=lambda rows: predict(rows.select(columns)))
    return replace(found, model=model, values=fitted.out_of_sample)
