"""Everything before the search: read the rows, choose the covariates, and find the propensities."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from r2p_cli.arrays import Mask
from r2p_cli.diagnostics.unnamed_roles import hinted_columns
from r2p_cli.kinds import kind_for
from r2p_cli.model.records import LeftOut
from r2p_cli.options import FitOptions, pick, thread_count
from r2p_cli.roles import ROLES, Roles
from r2p_cli.search.plan import choose_holdout
from r2p_cli.study import sample_size
from r2p_cli.study.assignment.expected import imbalance
from r2p_cli.study.assignment.propensities import LEVEL, Steering
from r2p_cli.study.coding import Question, declare_outcome, find_coding, settle_outcome
from r2p_cli.study.covariates.choice import choose_covariates
from r2p_cli.study.covariates.hints import Hints
from r2p_cli.study.covariates.screening import screen, sequences
from r2p_cli.study.encoding import encode
from r2p_cli.study.naming import Covariates, find_covariates, find_roles, is_pattern
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.gathering import Rows, gather, gather_by_id
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.study.study import Study
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import (
    adjust_response,
    draw_sample,
    keep_rows,
    make_comparable,
    start_experiment,
)

MOST_OTHERS = 300  # past that, whoever named a few covariates would wait for all the rest
MOST_IDS = 3  # each takes a pass over a large table


def find_parts(table: Table, options: FitOptions) -> Roles:
    return find_roles(table, **{role: getattr(options, role) for role in ROLES})


def read_study(
    table: Table, options: FitOptions, also: dict[str, ColumnKind | None] | None = None
) -> Study:
    """The table as it stands, before any model. `also` are further columns to hold in memory."""
    kind = kind_for(options)
    roles, rng = find_parts(table, options), np.random.default_rng(options.seed)
    covariates = find_covariates(table, roles, options)
    declare_outcome(table, roles, question := pick(Question, options))
    # In one pass, since each one parses all of a text file.
    table.survey(dict.fromkeys([*covariates.names, *roles.compared]))
    unreadable, whole = _unreadable(table, covariates), table
    names = [name for name in covariates.names if name not in unreadable]
    kinds = column_kinds(table, names, covariates.categorical)
    wanted = (also or {}) | {name: own for name, own in kinds.items() if own}
    table = kind.reshape(table, roles, wanted, question)
    coding, tally = find_coding(table, kind, roles, question)
    rows = tally.pooled(coding.keys).rows
    room = sampling.sample_limit(len(kinds)) / rows
    holdout = choose_holdout(options, coding, tally)
    drawn = draw_sample(coding, tally, 1 if room >= 1 else min(1 - holdout, room), options.seed)
    others = _others(table, {*covariates.names, *wanted, *coding.kinds}, rows * drawn.share)
    gathered = gather(table, coding, others | wanted, drawn)
    sample_size.check_sizes(gathered.used.units, coding)
    coding, gathered = settle_outcome(coding, gathered, options.cap)

    used, cluster = gathered.used, sampling.number_clusters(gathered.used.units.cluster)
    discovery = np.ones(len(used), bool)
    if holdout and drawn.is_whole:
        discovery = sampling.draw(used.units.arm, cluster, 1 - holdout, rng)
    columns, left_out = screen(
        used.frame, kinds, covariates.vouched, used.units.arm, cluster, gathered.summary
    )
    left_out += sequences(used, columns)
    gone = covariates.unused | {each.column for each in left_out}
    columns = [column for column in columns if column.name not in gone]
    left_out += unreadable.values()
    left_out = [x for x in left_out if x.column not in covariates.unused or x.reason == "id"]
    threads = thread_count(options.threads)
    read = start_experiment(coding, tally, drawn, gathered, columns, rng, options.seed, threads)
    study = Study(
        **vars(read),
        imbalance=imbalance(read, covariates.adjust, gathered.weightless),
        design=_design(options),
        alpha=options.alpha,
        covariates=covariates,
        table_columns=whole.columns,
        hints=Hints.of(whole.columns, roles, coding.outcome.binary),
        left_out=left_out,
        holdout=holdout,
        discovery=discovery,
    )
    return replace(study, ids=_ids(table, study, kinds))


def make_ready(table: Table, study: Study) -> Study:
    """Choose the covariates, and make the arms comparable."""
    if study.design == "randomized":
        study = choose_covariates(study)
    study = make_comparable(table, study, _steering(study), _restrict)
    if study.holdout and study.drawn.is_whole:
        sample_size.check_halves(study.sample.arm, study.sample.cluster, study.discovery)
    return adjust_response(study, study.modelled)


def column_kinds(
    table: Table, names: list[str], categorical: set[str]
) -> dict[str, ColumnKind | None]:
    kinds = table.kinds(name for name in names if name not in categorical)
    return {name: kinds.get(name, "text") for name in names}


def _design(options: FitOptions) -> str:
    """As it bears on the covariates."""
    if options.block:
        return "randomized"
    return "observational" if options.design == "did" else options.design


def _unreadable(table: Table, covariates: Covariates) -> dict[str, LeftOut]:
    """A covariate that the user did not name never stops a fit."""
    unnamed = [name for name in covariates.names if name not in covariates.vouched]
    faults = table.faults(name for name in unnamed if name not in covariates.categorical)
    reasons = {name: str(error) for name, error in faults.items()}
    for name in filter(is_pattern, unnamed):
        reasons[name] = f"The column name {name!r} cannot be used. Rename it."
    return {name: LeftOut(name, "unreadable", reason) for name, reason in reasons.items()}


def _others(table: Table, taken: set[str], rows: float) -> dict[str, ColumnKind | None]:
    """A column that is no covariate is still evidence. `rows` are those to be held in memory."""
    names = [name for name in table.columns if name not in taken and not is_pattern(name)]
    room = min(MOST_OTHERS, int(sampling.MOST_CELLS / rows))
    if len(names) > room:
        first = {*hinted_columns(names), *(name for name in names if table.may_be_dated(name))}
        names = sorted(names, key=lambda name: name not in first)[:room]
    table.mute(names)
    faults = table.faults(names)
    kinds = table.kinds(name for name in names if name not in faults)
    return {name: kind for name, kind in kinds.items() if kind}


def _steering(study: Study) -> Steering:
    """In a randomized experiment, only the user can say that a column came first."""
    is_open = study.design != "randomized" or study.coding.kind.selection(study.units) is not None
    known = study.covariates.vouched
    columns = [at for at in study.modelled if is_open or study.columns[at].name in known]
    # The rows with a denominator may differ by arm, and a ratio of sums is of just those rows.
    is_alike = not study.covariates.adjust and (study.imbalance * len(study.columns) > LEVEL).all()
    if (
        study.tally.pooled(study.coding.keys).weightless
        and is_alike
        and study.design != "observational"
    ):
        columns = []
    return Steering(columns, is_certain=study.design == "observational")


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


def _ids(table: Table, study: Study, kinds: dict[str, ColumnKind | None]) -> dict[str, Rows]:
    names = [] if study.roles.cluster or study.roles.count else study.left_out_as("id")
    if study.drawn.is_whole:
        return dict.fromkeys(names, study.rows)
    share = study.drawn.row_share
    return {n: gather_by_id(table, study.coding, n, kinds[n], share) for n in names[:MOST_IDS]}
