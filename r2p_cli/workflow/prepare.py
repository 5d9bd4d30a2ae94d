"""Everything before the search: read the rows, divide them, and check the covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Mask
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.study import checks, guards, sampling, suspects
from r2p_cli.study.assignment import LEVEL, Assignment, find_assignment
from r2p_cli.study.balance import column_p_values
from r2p_cli.study.census import Census
from r2p_cli.study.encoding import Column, encode
from r2p_cli.study.groups import group_notices
from r2p_cli.study.roles import Roles, find_covariates, find_roles
from r2p_cli.study.units import Units, read_units
from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table
from r2p_cli.workflow.settings import default_holdout


@dataclass(frozen=True)
class Study:
    roles: Roles
    units: Units
    holdout: float
    discovery: Mask  # over the units
    in_sample: Mask  # the units in memory: all of a small table, the discovery rows of a large one
    sample: Sample
    streamed: bool  # whether the discovery rows were capped
    columns: list[Column]
    left_out: list[dict[str, str]]
    census: Census
    assignment: Assignment | None
    notices: list[Notice]


def prepare(table: Table, options: FitOptions) -> Study:
    roles = find_roles(
        table, options.outcome, options.treatment, options.cluster, options.propensity
    )
    covariates = find_covariates(table, roles, options)
    kinds = table.kinds(name for name in covariates.names if name not in covariates.categorical)
    kinds = {name: kinds.get(name, "text") for name in covariates.names}
    units = read_units(table, roles, options.treated, options.control, options.event)
    notices = units.notices + checks.check_sizes(units.arm, units.cluster, units.arm_labels)
    outcome_check = checks.few_events if units.outcome.binary else checks.missing_codes
    notices += outcome_check(units.outcome.values)

    rng = np.random.default_rng(options.seed)
    holdout = options.holdout or default_holdout(len(units), units.clusters)
    room = sampling.sample_limit(len(kinds)) / len(units)
    discovery = sampling.draw(units.arm, units.cluster, min(1 - holdout, room), rng)
    checks.check_halves(units.arm, units.cluster, discovery)
    in_sample = np.ones(len(units), bool) if room >= 1 else discovery

    frame, census = gather(table, units, {n: k for n, k in kinds.items() if k}, in_sample)
    screened = guards.screen(frame, kinds, covariates.vouched, units, in_sample, census)
    sample = make_sample(
        encode(frame, screened.columns), units, in_sample, options.seed, options.threads, rng
    )
    assignment, differs = None, np.zeros(len(screened.columns), bool)
    if units.arms == 2:
        balance = column_p_values(sample)
        differs = balance * len(balance) <= LEVEL
        assignment = find_assignment(roles, units, sample, in_sample, balance)
        if assignment.chances is not None:
            sample = replace(sample, propensity=assignment.chances[in_sample])
    names = [None if c["name"] in covariates.vouched else c["name"] for c in screened.columns]
    ids = [each["column"] for each in screened.left_out if each["reason"] == "id"]
    notices = [
        *group_notices(sample.features.frame.hstack([frame[name] for name in ids]), ids, sample),
        *suspects.notices(names, differs, sample, units.outcome),
        *screened.notices,
        *(assignment.notices if assignment else []),
        *notices,
    ]
    return Study(
        roles, units, holdout, discovery, in_sample, sample, room < 1 - holdout,
        screened.columns, screened.left_out, census, assignment, notices,
    )  # fmt: skip


def gather(
    table: Table, units: Units, kinds: Mapping[str, Kind | None], in_sample: Mask
) -> tuple[pl.DataFrame, Census]:
    """One pass: keep the sampled rows, and take a census of all."""
    if not kinds:
        raise InputError(
            f"{table.name} has no usable covariate. Subgroups are described by the other columns, "
            "so at least one is needed: check --features and --exclude."
        )
    census, kept = Census(), []
    for place, batch in units.batches(table, kinds):
        census.add(batch)
        kept.append(batch.filter(in_sample[place]))
    return pl.concat(kept, rechunk=True), census


def make_sample(
    features: Features,
    units: Units,
    rows: Mask,
    seed: int,
    threads: int | None,
    rng: np.random.Generator,
) -> Sample:
    arm = units.arm[rows]
    cluster = None if units.cluster is None else units.cluster[rows]
    return Sample(
        features,
        units.outcome.values[rows],
        arm,
        units.arms,
        np.full(len(arm), arm.mean()) if units.propensity is None else units.propensity[rows],
        sampling.assign_folds(arm, cluster, rng),
        cluster,
        seed,
        thread_count(threads),
    )
