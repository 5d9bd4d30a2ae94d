"""Read: from a table to a study, with all its outcomes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2p_cli.axes.kind import Design, Specification
from r2p_cli.diagnostics.unnamed_roles import hinted_columns
from r2p_cli.errors import InputError
from r2p_cli.kinds import kind_for, secondary_type
from r2p_cli.model.records import Column, LeftOut
from r2p_cli.options import FitOptions, pick, thread_count
from r2p_cli.roles import ROLES, Roles
from r2p_cli.search.plan import choose_holdout
from r2p_cli.study import sample_size
from r2p_cli.study.assignment.expected import imbalance
from r2p_cli.study.coding import OutcomeRows, find_codings, settle_outcome
from r2p_cli.study.covariates.hints import Hints
from r2p_cli.study.covariates.screening import screen, sequences
from r2p_cli.study.naming import Covariates, find_by, find_covariates, find_roles, is_pattern
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.gathering import Rows, gather, gather_by_id
from r2p_cli.study.passes.sampling import HashSample
from r2p_cli.study.study import Study
from r2p_cli.study.targets import Target, find_also, reshape
from r2p_cli.study.units import role_columns
from r2p_cli.tables.options import ColumnKind, ColumnKinds
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import (
    draw_sample,
    start_experiment,
)

MOST_OTHERS = 300  # past that, whoever named a few covariates would wait for all the rest
MOST_IDS = 3  # each takes a pass over a large table


def find_parts(table: Table, options: FitOptions) -> Roles:
    return find_roles(table, **{role: getattr(options, role) for role in ROLES})


def read_study(table: Table, options: FitOptions, further: Sequence[FitOptions] = ()) -> Study:
    """The table as it stands, before any model.

    Its other outcomes are those of `further`, each with flags of its own, and then those of --also.
    """
    design, whole = kind_for(options).design, table
    roles, rng = find_parts(table, options), np.random.default_rng(options.seed)
    cuts = find_by(table, options.by, roles)
    targets = _targets(table, [options, *further], list(cuts))
    covariates = find_covariates(table, roles, options)
    # In one pass, since each one parses all of a text file.
    compared = (name for each in targets for name in each.roles.compared)
    table.survey(dict.fromkeys([*covariates.names, *cuts, *compared]))
    unreadable = _unreadable(table, covariates)
    names = [name for name in covariates.names if name not in unreadable]
    kinds, by = (_column_kinds(table, own, covariates.categorical) for own in (names, list(cuts)))
    wanted: ColumnKinds = {name: own for name, own in (by | kinds).items() if own}
    table = reshape(table, design, targets, wanted)
    holdout, drawn, (first, *others) = _read_rows(table, design, targets, options, wanted, kinds)

    used = first.gathered.used
    cluster, discovery = sampling.number_clusters(used.units.cluster), np.ones(len(used), bool)
    if holdout and drawn.is_whole:
        discovery = sampling.draw(used.units.arm, cluster, 1 - holdout, rng)
    columns, left_out = _screened(first, kinds, covariates, list(unreadable.values()))
    threads = thread_count(options.threads)
    read = start_experiment(first, drawn, columns, rng, options.seed, threads)
    study = Study(
        **vars(read),
        imbalance=imbalance(read, covariates.adjust, first.gathered.weightless),
        design=_design(options),
        alpha=options.alpha,
        covariates=covariates,
        table_columns=whole.columns,
        hints=Hints.of(whole.columns, roles, first.coding.outcome.binary),
        left_out=left_out,
        holdout=holdout,
        discovery=discovery,
        by={name: (kind, cuts[name]) for name, kind in by.items() if kind},
        others=others,
    )
    return replace(study, ids=_ids(table, study, kinds))


def _targets(table: Table, each: Sequence[FitOptions], by: Sequence[str]) -> list[Target]:
    targets = [
        Target(
            type=kind_for(own).outcome, roles=find_parts(table, own), said=pick(Specification, own)
        )
        for own in each
    ]
    first, secondary = targets[0], secondary_type(kind_for(each[0]).design)
    targets += [first.beside(n, secondary) for n in find_also(table, each[0].also, first.roles, by)]
    for target in targets:
        target.declare(table)
    return targets


def _read_rows(
    table: Table,
    design: Design,
    targets: Sequence[Target],
    options: FitOptions,
    wanted: ColumnKinds,
    covariates: ColumnKinds,
) -> tuple[float, HashSample, list[OutcomeRows]]:
    """The share to hold out, the rows that fit in memory, and each outcome on those."""
    codings, tallies = find_codings(table, design, targets)
    coding, tally = codings[0], tallies[0]
    if options.also and coding.outcome.count and coding.outcome.count.successes:
        raise InputError(
            "--also needs each unit's own outcomes, and this table counts the successes in each "
            "cell. Run a fit for each outcome, or export a row for each unit."
        )
    rows, holdout = tally.pooled(coding.keys).rows, choose_holdout(options, coding, tally)
    room = sampling.sample_limit(len(covariates)) / rows
    drawn = draw_sample(coding, tally, 1 if room >= 1 else min(1 - holdout, room), options.seed)
    taken = {*covariates, *wanted, *role_columns(codings)}
    gathered = gather(table, codings, _others(table, taken, rows * drawn.share) | wanted, drawn)
    sample_size.check_sizes(gathered[0].used.units, coding)
    read = zip(map(OutcomeRows, codings, tallies, gathered), targets, strict=True)
    return holdout, drawn, [settle_outcome(own, target.said.cap) for own, target in read]


def _screened(
    first: OutcomeRows, kinds: ColumnKinds, covariates: Covariates, unreadable: list[LeftOut]
) -> tuple[list[Column], list[LeftOut]]:
    used, summary = first.gathered.used, first.gathered.summary
    arm, cluster = used.units.arm, sampling.number_clusters(used.units.cluster)
    columns, left_out = screen(used.frame, kinds, covariates.vouched, arm, cluster, summary)
    left_out += sequences(used, columns)
    gone = covariates.unused | {each.column for each in left_out}
    shown = [
        x for x in left_out + unreadable if x.column not in covariates.unused or x.reason == "id"
    ]
    return [column for column in columns if column.name not in gone], shown


def _column_kinds(
    table: Table, names: list[str], categorical: set[str]
) -> dict[str, ColumnKind | None]:
    kinds = table.kinds(name for name in names if name not in categorical)
    return {name: kinds.get(name, "text") for name in names}


def _design(options: FitOptions) -> str:
    """As it bears on the covariates."""
    if options.block and options.design == "auto":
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


def _ids(table: Table, study: Study, kinds: dict[str, ColumnKind | None]) -> dict[str, Rows]:
    names = [] if study.roles.cluster or study.roles.count else study.left_out_as("id")
    if study.drawn.is_whole:
        return dict.fromkeys(names, study.rows)
    share = study.drawn.row_share
    return {n: gather_by_id(table, study.coding, n, kinds[n], share) for n in names[:MOST_IDS]}
