"""The steps that fit and evaluate share: from rows in memory to arms that can be compared."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl

from r2p_cli.arrays import Mask
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.model.records import Column
from r2p_cli.study.assignment import strata
from r2p_cli.study.assignment.balance import column_p_values
from r2p_cli.study.assignment.overlap import find_overlap
from r2p_cli.study.assignment.propensities import (
    PropensityModel,
    Steering,
    find_assignment,
    given_propensity,
)
from r2p_cli.study.coding import OutcomeRows
from r2p_cli.study.encoding import encode
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.gathering import Rows, read_rows
from r2p_cli.study.passes.tally import Tally
from r2p_cli.study.sample_size import FEWEST_ROWS, can_estimate
from r2p_cli.study.study import Experiment, count_clusters
from r2p_cli.study.units import Coding
from r2p_cli.tables.table import Table

E = TypeVar("E", bound=Experiment)
RAKING_PASSES = 3  # each reads the table, and the first closes most of the gap


def draw_sample(coding: Coding, tally: Tally, share: float, seed: int) -> sampling.HashSample:
    return sampling.HashSample.of(share, count_clusters(coding, tally), seed)


def start_experiment(
    read: OutcomeRows,
    drawn: sampling.HashSample,
    columns: list[Column],
    rng: np.random.Generator,
    seed: int,
    threads: int,
) -> Experiment:
    coding, gathered = read.coding, read.gathered
    units, features = gathered.used.units, encode(gathered.used.frame, columns)
    response = coding.kind.response(coding.outcome, units)
    cluster = sampling.number_clusters(units.cluster)
    sample = Sample(
        features=features,
        outcome=response(units, features),
        arm=units.arm,
        arms=coding.arms,
        propensity=given_propensity(units, np.bincount(units.arm) / len(units)),
        fold=sampling.assign_folds(units.arm, cluster, rng),
        cluster=cluster,
        seed=seed,
        threads=threads,
        has_all_chances=units.propensity is None or coding.arms == 2,
        population=coding.population,
        size=units.size,
        others=units.others,
        blocking=units.blocking,
        follow_up=units.at_risk,
    )
    return Experiment(
        coding=coding,
        tally=read.tally,
        drawn=drawn,
        rows=gathered.used,
        lost=gathered.lost,
        summary=gathered.summary,
        columns=columns,
        sample=sample,
        plain_outcome=sample.outcome,
        plain_response=response,
        response=response,
        balance=column_p_values(sample),
    )


def alongside(table: Table, first: E, other: OutcomeRows, steering: Steering) -> E | None:
    """A further outcome on its own rows, with the first's columns. None if it has too few."""
    units, sample = other.gathered.used.units, first.sample
    if not can_estimate(units.arm, units.cluster, np.arange(len(units)), sample.arms):
        return None
    kept, used = np.isin(units.row, first.units.row), other.tally.pooled(first.coding.keys).used
    is_same = used == first.tally.pooled(first.coding.keys).used
    if is_same and np.array_equal(units.row[kept], first.units.row):
        return _on_the_same_rows(first, other, kept)
    rng = np.random.default_rng(sample.seed)
    columns = first.overlap.columns if first.overlap else first.columns  # with all their categories
    own = start_experiment(other, first.drawn, columns, rng, sample.seed, sample.threads)
    try:
        return make_comparable(table, replace(first, **vars(own)), steering, keep_rows)
    except InputError:  # too few rows for the propensities
        return None


def _on_the_same_rows(first: E, other: OutcomeRows, kept: Mask) -> E:
    """They share their covariates in memory, their folds and their propensities."""
    coding, read = other.coding, other.gathered.used
    response, units = coding.kind.response(coding.outcome, read.units), read.units.take(kept)
    outcome = response(units, first.sample.features)
    own: Any = {"size": units.size, "others": units.others, "follow_up": units.at_risk}
    return replace(
        first,
        coding=coding,
        tally=other.tally,
        rows=Rows(units, first.rows.frame),
        lost=other.gathered.lost,
        sample=replace(first.sample, outcome=outcome, **own),
        plain_outcome=outcome,
        plain_response=response,
        outside=None if first.outside is None else read.take(~kept),
    )


def make_comparable(
    table: Table, study: E, steering: Steering, restrict: Callable[[E, Mask], E]
) -> E:
    """Find the propensities, and keep the rows where the arms overlap."""
    if study.coding.treatment:
        study = _with_propensities(table, study, steering)
        assert study.assignment
        trims = study.coding.kind.supports.chances and not study.coding.blocks
        if trims and (overlap := find_overlap(study.columns, study.sample, study.assignment)):
            kept = overlap.keeps_given(study.units, study.sample.features, study.assignment.values)
            if not kept.all() and _are_enough(study.sample, kept):
                record = study.assignment.record
                again = Steering(steering.columns, record.method == "estimated", record.by_cluster)
                study = replace(
                    restrict(study, kept), overlap=overlap, outside=study.rows.take(~kept)
                )
                study = _with_propensities(table, study, again)
        assert study.assignment
        model = study.assignment.model
        sample = replace(
            study.sample,
            propensity=study.assignment.bounded,
            is_weighted=not model.is_constant,
            by_cluster=bool(model.record.by_cluster),
            by_block=model.by_block,
        )
        study = replace(study, sample=sample)
    return study


def adjust_response(study: E, columns: list[int]) -> E:
    """By any models of the kind's own, which see only the columns that the estimator does."""
    sample, plain = replace(study.sample, outcome=study.plain_outcome), study.plain_response
    is_all = len(columns) == len(study.columns)

    def seen(features: Features) -> Features:
        return features if is_all else features.select(columns)

    own = replace(sample, features=seen(sample.features))
    model, outcome = study.coding.kind.outcome.adjusted(plain, study.units, own)
    response = plain if model is plain else lambda units, features: model(units, seen(features))
    return replace(study, response=response, sample=replace(sample, outcome=outcome))


def keep_rows(study: E, kept: Mask) -> E:
    rows, sample = study.rows.take(kept), study.sample.take(np.flatnonzero(kept))
    propensity = given_propensity(rows.units, np.bincount(sample.arm) / len(sample))
    sample = replace(
        sample, cluster=sampling.number_clusters(sample.cluster), propensity=propensity
    )
    return replace(study, rows=rows, sample=sample, plain_outcome=study.plain_outcome[kept])


def _are_enough(sample: Sample, kept: Mask) -> bool:
    rows = np.bincount(sample.arm[kept], minlength=sample.arms)
    folds = min(
        len(np.unique(sample.fold[kept & (sample.arm == arm)])) for arm in range(sample.arms)
    )
    return (
        rows.min() >= 2 * FEWEST_ROWS
        and folds > 1
        and can_estimate(sample.arm, sample.cluster, kept, sample.arms)
    )


def _with_propensities(table: Table, study: E, steering: Steering) -> E:
    found = find_assignment(study.roles, study.units, study.sample, study.balance, steering)
    if (found.record.by_cluster or found.model.by_block) and not study.drawn.is_whole:
        found = replace(found, model=_raked(table, study, found.model))
        if found.model.by_block:  # the sample may hold only some rows of a block
            found = replace(found, values=found.model(study.units, study.sample.features))
    return replace(study, assignment=found)


def _raked(table: Table, study: Experiment, model: PropensityModel) -> PropensityModel:
    """Most clusters lie outside the sample, so matching their shares takes passes of its own."""
    passes = RAKING_PASSES * (1 + model.by_block)  # a few rows' chances can lie far apart
    for _ in range(passes if model.predict else 1):
        work = partial(_observed_and_expected, study.coding, study.columns, model)
        sums = map_reduce(table, study.kinds, work)
        observed, expected = np.split(sums.values, 2, axis=1)
        before = 1 if model.group_factors is None else model.group_factors.values
        factors = before * observed / np.maximum(expected, 1e-300)
        model = replace(model, group_factors=strata.ByGroup(sums.keys, factors))
    return model


def _observed_and_expected(
    coding: Coding, columns: list[Column], model: PropensityModel, batch: pl.DataFrame, start: int
) -> strata.ByGroup:
    rows = read_rows(coding, batch, start)
    rows = rows.take(~np.isnan(rows.units.values))
    units = rows.units
    assert (groups := model.groups(units)) is not None
    both = np.hstack([np.eye(coding.arms)[units.arm], model(units, encode(rows.frame, columns))])
    return strata.ByGroup.summed(
        groups, both if units.count is None else both * units.count[:, None]
    )
