"""The main job: from a table to a model."""

import dataclasses

from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.command import Command
from r2p_cli.diagnostics.checks import diagnose_fit
from r2p_cli.diagnostics.outcome_values import heavy_cap, labelled_scales
from r2p_cli.diagnostics.sample_models import model_error
from r2p_cli.estimators import constant
from r2p_cli.estimators.archive import to_bytes
from r2p_cli.estimators.base import Predictor
from r2p_cli.estimators.registry import load_choice
from r2p_cli.inference.decisions.best_arm import clear_best_arms
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import (
    FittedModel,
)
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.progress import SILENT, Progress
from r2p_cli.search.conditions import leaf_rules
from r2p_cli.study.groupings import group_by
from r2p_cli.study.naming import find_all, find_by
from r2p_cli.study.other_outcomes import find_also
from r2p_cli.study.passes.capping import measure_excess
from r2p_cli.study.study import Study
from r2p_cli.tables.options import ColumnKind, ColumnKinds, Selection
from r2p_cli.tables.table import Table
from r2p_cli.version import versions
from r2p_cli.workflow import descriptions, provenance, threads
from r2p_cli.workflow.answers import Answering, is_hopeless
from r2p_cli.workflow.certainty import with_certainty
from r2p_cli.workflow.decisions.claims import with_confirmed_claims
from r2p_cli.workflow.decisions.cutoffs import find_cutoffs
from r2p_cli.workflow.decisions.gains import gains_of_fit
from r2p_cli.workflow.decisions.other_effects import describe_also, warn_of_gaps
from r2p_cli.workflow.decisions.ranking import rank_rows
from r2p_cli.workflow.groups import describe_by
from r2p_cli.workflow.individuals import describe_intervals
from r2p_cli.workflow.prepare import column_kinds, find_parts, make_ready, read_study
from r2p_cli.workflow.results import infer, measure_of
from r2p_cli.workflow.searching import search_on, search_warily, total
from r2p_cli.workflow.selection import check_where, count_blanks
from r2p_cli.workflow.stability import measure_stability


def fit_table(
    table: Table, options: FitOptions, progress: Progress = SILENT, command: Command | None = None
) -> tuple[FittedModel, Predictor, bytes]:
    """The model, its estimator, and that estimator as saved. Python has no `command`."""
    choice = load_choice(options.estimator)
    with threads.limited(thread_count(options.threads)):
        progress("Reading and checking the table")
        as_read, cuts, others = _read_with_groups(table, options)
        search = search_warily(make_ready(table, as_read), options, choice, progress)
        frame, arm = search.study.rows.frame, search.study.sample.arm
        by = [group_by(frame[name], *each, arm=arm) for name, each in cuts.items()]
        search = search_on(table, search, by, others, progress)
        study, plan, found = search.study, search.plan, search.found
        scorer, rows, every = search.scorer, search.rows, search.every
        rules = leaf_rules(found.tree, study.columns, study.summary)
        checked = diagnose_fit(as_read, study, rows.scores, rules)
        diagnosis = [*checked.findings, *study.coding.kind.check_groups(study, cuts)]
        progress("Computing effects and intervals" if every else "Scoring rows")
        ranking = rank_rows(study, found, rows.predicted)
        tree, totals = total(table, search, found.tree, by, ranking)
        progress("Computing effects and intervals")
        measure = measure_of(study, rows.scores, options.alpha)
        intervals = describe_intervals(options.interval, study, diagnosis)
        results = with_confirmed_claims(
            lambda part, own: infer(study, part, found, own, measure, plan, intervals), tree, totals
        )
        nodes = list(with_certainty(results.tree, tree, study, found, options.alpha))
        diagnosis += study.coding.kind.conclude(study, rows.predicted, results.overall, rules)
        effects = [each.effect for each in results.subgroups]
        claimed = effects if results.heterogeneity.confirmed else []
        diagnosis += model_error(study, study.design, results.overall, claimed)
        gains = gains_of_fit(totals, measure, results.overall, tree, found, study.holdout)
        also = describe_also(scorer, rows, totals, measure, effects, results.subgroups)
        has_cutoffs = ranking and study.coding.arms == 2
        cutoffs = find_cutoffs(study.sample, found.fit.predictor) if has_cutoffs else UNSET
        modifiers = descriptions.describe_modifiers(study, found, rows, measure, every)
        grid = every.grid if every else None
        stability = measure_stability(study, plan, options.stability, tree, progress, found, grid)
        excess = measure_excess(table, study.coding)
        diagnosis += [*heavy_cap(study, excess, results.overall), *check_where(table, study)]
        fill, outcome = options.fill, study.roles.outcome
        filled = UNSET if fill is None else count_blanks(table, study.coding)
        read = [*table.notices, *labelled_scales({n: table.scale(n) for n in (outcome, *others)})]
        columns = descriptions.describe_columns(study, table)
        fitted = None if is_hopeless(diagnosis) else results.overall
        answering = Answering(table, options, study, command, results.unadjusted or None, fitted)
        notices, questions = answering.answer(diagnosis)
    notices += [*read, *warn_of_gaps(also), *(command.notices if command else ())]
    notices += provenance.about_options(
        options, [] if results.heterogeneity.confirmed else plan.limits
    )
    coding, predictor = study.coding, found.fit.predictor
    if not coding.kind.supports.arm_means:
        predictor = constant.fit(study.sample).predictor
    payload = to_bytes(predictor)
    model = FittedModel(
        1,
        coding.treatment,
        coding.outcome,
        **vars(dataclasses.replace(results, tree=nodes)),
        intervals=intervals,
        warnings=provenance.grave_first(notices),
        rows=replace(
            provenance.describe_rows(study, plan, totals),
            files=table.file_count or UNSET,
            filled=filled,
        ),
        columns=columns,
        left_out=study.left_out,
        assignment=study.assignment.record if study.assignment else None,
        cluster=provenance.describe_clusters(study, totals, scorer.pools_clusters),
        na=list(table.options.na),
        estimator=provenance.describe_estimator(choice, found.fit, payload),
        stability=stability,
        settings=replace(plan.settings, repeats=found.repeats),
        versions=versions(),
        overall_is_adjusted=plan.estimator != "constant",
        adjust=[column.name for column in study.columns[study.searchable :]],
        modifiers=modifiers,
        by=[
            describe_by(study, *each, measure, plan.contrasts)
            for each in zip(by, totals.by, strict=True)
        ],
        balance=descriptions.describe_balance(study) if coding.treatment else [],
        blocks=coding.blocks.record if coding.blocks else UNSET,
        scope=provenance.describe_scope(study, checked.left_off),
        questions=questions,
        also=also or UNSET,
        gains=gains or UNSET,
        cutoffs=cutoffs,
        lower_is_better=bool(options.lower_is_better) if options.has_direction else UNSET,
        study=provenance.describe_study_file(options.study) if options.study else UNSET,
        selection=table.selection if table.selection != Selection() else UNSET,
        capped=excess.record if excess else UNSET,
        init_command=answering.init_line(diagnosis) or UNSET,
    )
    model.format_version = model.oldest_format
    model.gain_curve = gains[0].curve(Terms().sign(model) < 0) if gains else UNSET
    if coding.arms > 2:
        for subgroup, best in zip(model.subgroups, clear_best_arms(model), strict=True):
            subgroup.best_arm = best
    return model, predictor, payload


def _read_with_groups(
    table: Table, options: FitOptions
) -> tuple[Study, dict[str, tuple[ColumnKind, list[str]]], ColumnKinds]:
    """With the kind and the cuts of each column in --by, and the kinds of those in --also."""
    cuts = find_by(table, options.by, roles := find_parts(table, options))
    kinds = column_kinds(
        table, list(cuts), set(find_all(table, options.categorical, "--categorical", ()))
    )
    by = {name: (kind, cuts[name]) for name, kind in kinds.items() if kind}
    others = find_also(table, options.also, roles, list(cuts))
    return read_study(table, options, kinds | others), by, others
