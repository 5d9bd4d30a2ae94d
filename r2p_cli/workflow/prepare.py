"""Everything before the search: read the rows, choose the covariates, and find the propensities."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import structs

from r2p_cli.arrays import Mask
from r2p_cli.diagnostics import post_treatment
from r2p_cli.diagnostics.study_kinds import hinted_columns
from r2p_cli.errors import InputError
from r2p_cli.model.records import LeftOut
from r2p_cli.options import FitOptions, pick, thread_count
from r2p_cli.study import sample_size, sampling
from r2p_cli.study.assignment import Steering
from r2p_cli.study.coding import Question, find_coding, settle_outcome
from r2p_cli.study.encoding import encode
from r2p_cli.study.gathering import Rows, gather, gather_by_id
from r2p_cli.study.roles import ColumnLists, Covariates, Roles, find_covariates, find_roles
from r2p_cli.study.screening import screen
from r2p_cli.study.study import Study
from r2p_cli.study.summary import ColumnSummary
from r2p_cli.study.timing import Timing
from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import keep_rows, make_comparable, start_experiment
from r2p_cli.workflow.settings import choose_holdout

MOST_IDS = 3  # each takes a pass over a large table
_NAMED = ("outcome", "treatment", "cluster", "status", "weights", "count", "per")


def find_parts(table: Table, options: FitOptions) -> Roles:
    return find_roles(
        table, options.propensity, **{name: getattr(options, name) for name in _NAMED}
    )


def prepare(table: Table, options: FitOptions, also: dict[str, Kind | None] | None = None) -> Study:
    """`also` are further columns to hold in memory."""
    roles, rng = find_parts(table, options), np.random.default_rng(options.seed)
    covariates = find_covariates(table, roles, pick(ColumnLists, vars(options)))
    # In one pass, since each one parses all of a text file.
    table.survey(
        dict.fromkeys([*covariates.names, *filter(None, (roles.treatment, roles.outcome))])
    )
    kinds = column_kinds(table, covariates.names, covariates.categorical)
    coding, tally = find_coding(table, roles, pick(Question, vars(options)))
    rows = tally.pooled(coding.keys).rows
    room = sampling.sample_limit(len(kinds)) / rows
    holdout = choose_holdout(
        options, round(tally.pooled(coding.keys).used), tally.clusters, room >= 1
    )
    drawn = sampling.HashSample.of(
        1 if room >= 1 else min(1 - holdout, room), tally.clusters, options.seed
    )
    wanted = (
        _hinted(table, kinds) | (also or {}) | {name: kind for name, kind in kinds.items() if kind}
    )
    gathered = gather(table, coding, wanted, drawn)
    sample_size.check_sizes(gathered.used.units, coding.labels)
    coding, gathered = settle_outcome(coding, gathered, options.cap)

    used, cluster = gathered.used, sampling.number_clusters(gathered.used.units.cluster)
    discovery = np.ones(len(used), bool)
    if holdout and drawn.is_whole:
        discovery = sampling.draw(used.units.arm, cluster, 1 - holdout, rng)
    columns, left_out = screen(
        used.frame, kinds, covariates.vouched, used.units.arm, cluster, gathered.summary
    )
    threads = thread_count(options.threads)
    study = Study(
        **vars(
            start_experiment(coding, tally, drawn, gathered, columns, rng, options.seed, threads)
        ),
        design=options.design,
        covariates=covariates,
        table_columns=table.columns,
        timing=Timing.of(table.columns, roles, coding.outcome.binary),
        left_out=left_out,
        holdout=holdout,
        discovery=discovery,
    )
    if options.design == "randomized":
        study = _without(study, post_treatment.leave_out(study))
    study = make_comparable(table, study, _steering(study, covariates), _restrict)
    if holdout and drawn.is_whole:
        sample_size.check_halves(study.sample.arm, study.sample.cluster, study.discovery)
    return replace(study, ids=_ids(table, study, kinds))


def column_kinds(table: Table, names: list[str], categorical: set[str]) -> dict[str, Kind | None]:
    kinds = table.kinds(name for name in names if name not in categorical)
    return {name: kinds.get(name, "text") for name in names}


def _hinted(table: Table, kinds: dict[str, Kind | None]) -> dict[str, Kind | None]:
    """A status, weight or count matters even if it was excluded. A fault in it then does not."""
    found: dict[str, Kind | None] = {}
    for name in (name for name in hinted_columns(table.columns) if name not in kinds):
        with suppress(InputError):
            next(table.batches({name: None}, 1_000))
            found |= table.kinds([name])
    return found


def _steering(study: Study, covariates: Covariates) -> Steering:
    """Even a randomized experiment may have treated other shares in other years or sites."""
    known = covariates.vouched | study.timing.early
    columns = [
        at for at, c in enumerate(study.columns) if study.design != "randomized" or c.name in known
    ]
    return Steering(columns, is_certain=study.design == "observational")


def _without(study: Study, names: list[str]) -> Study:
    if not names:
        return study
    kept = [at for at, column in enumerate(study.columns) if column.name not in names]
    columns = [study.columns[at] for at in kept]
    return replace(
        study,
        columns=columns,
        sample=replace(study.sample, features=encode(study.rows.frame, columns)),
        balance=study.balance[kept],
        left_out=study.left_out + [LeftOut(name, "post_treatment") for name in names],
    )


def _restrict(study: Study, kept: Mask) -> Study:
    """A category that was set aside must not appear in a rule, as if its effect were known."""
    study = replace(keep_rows(study, kept), discovery=study.discovery[kept])
    if not study.drawn.is_whole or not study.columns:
        return study
    summary, frame = ColumnSummary(), study.rows.frame
    summary.add(study.sample.features.frame)
    present = {c.name: set(frame[c.name].unique()) for c in study.columns if c.levels}
    columns = [
        structs.replace(c, levels=[each for each in c.levels if each in present[c.name]])
        if c.levels
        else c
        for c in study.columns
    ]
    return replace(
        study,
        summary=summary,
        columns=columns,
        sample=replace(study.sample, features=encode(frame, columns)),
    )


def _ids(table: Table, study: Study, kinds: dict[str, Kind | None]) -> dict[str, Rows]:
    names = [] if study.roles.cluster or study.roles.count else study.left_out_as("id")
    if study.drawn.is_whole:
        return dict.fromkeys(names, study.rows)
    share = study.drawn.row_share
    return {n: gather_by_id(table, study.coding, n, kinds[n], share) for n in names[:MOST_IDS]}
