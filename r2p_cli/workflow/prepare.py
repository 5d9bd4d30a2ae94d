"""Everything before the search: read the rows, divide them, and find the propensities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Mask
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.options import FitOptions, pick, thread_count
from r2p_cli.study import sample_size, sampling
from r2p_cli.study.assignment import find_assignment
from r2p_cli.study.balance import column_p_values
from r2p_cli.study.encoding import encode
from r2p_cli.study.roles import ColumnLists, find_covariates, find_roles
from r2p_cli.study.screening import screen
from r2p_cli.study.study import Study
from r2p_cli.study.summary import ColumnSummary
from r2p_cli.study.units import Units, read_units
from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table
from r2p_cli.workflow.settings import default_holdout


def prepare(table: Table, options: FitOptions) -> Study:
    roles = find_roles(
        table, options.outcome, options.treatment, options.cluster, options.propensity
    )
    covariates = find_covariates(table, roles, pick(ColumnLists, vars(options)))
    kinds = table.kinds(name for name in covariates.names if name not in covariates.categorical)
    kinds = {name: kinds.get(name, "text") for name in covariates.names}
    units = read_units(table, roles, options.treated, options.control, options.event)
    sample_size.check_sizes(units)

    rng = np.random.default_rng(options.seed)
    holdout = options.holdout or default_holdout(len(units), units.clusters)
    room = sampling.sample_limit(len(kinds)) / len(units)
    discovery = sampling.draw(units.arm, units.cluster, min(1 - holdout, room), rng)
    sample_size.check_halves(units.arm, units.cluster, discovery)
    in_sample = np.ones(len(units), bool) if room >= 1 else discovery

    frame, summary = gather(table, units, {n: k for n, k in kinds.items() if k}, in_sample)
    columns, left_out = screen(frame, kinds, covariates.vouched, units, in_sample, summary)
    features = encode(frame, columns)
    sample = make_sample(features, units, in_sample, options.seed, options.threads, rng)
    assignment, balance = None, column_p_values(sample)
    if units.treatment:
        assignment = find_assignment(roles, units, sample, in_sample, balance)
        if assignment.values is not None:
            sample = replace(sample, propensity=assignment.values[in_sample])
    return Study(
        roles, units, assignment, holdout, discovery, in_sample, room < 1 - holdout, sample, frame,
        columns, left_out, covariates.vouched, balance, summary,
    )  # fmt: skip


def gather(
    table: Table, units: Units, kinds: Mapping[str, Kind | None], in_sample: Mask
) -> tuple[pl.DataFrame, ColumnSummary]:
    """One pass: keep the sampled rows, and summarize all."""
    if not kinds:
        raise InputError(
            f"{table.name} has no usable covariate. Subgroups are described by the other columns, "
            "so at least one is needed: check --features and --exclude."
        )
    summary, kept = ColumnSummary(), []
    for place, batch in units.batches(table, kinds):
        summary.add(batch)
        kept.append(batch.filter(in_sample[place]))
    return pl.concat(kept, rechunk=True), summary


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
        units.values[rows],
        arm,
        units.arms,
        np.full(len(arm), arm.mean()) if units.propensity is None else units.propensity[rows],
        sampling.assign_folds(arm, cluster, rng),
        cluster,
        seed,
        thread_count(threads),
    )
