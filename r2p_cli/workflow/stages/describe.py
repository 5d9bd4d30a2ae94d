"""Describe: from the results to the model as it is saved, with its warnings."""

from typing import NamedTuple

from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.command import Command
from r2p_cli.diagnostics.outcome_values import labelled_scales
from r2p_cli.errors import Notice
from r2p_cli.estimators import constant
from r2p_cli.estimators.archive import to_bytes
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.decisions.best_arm import clear_best_arms
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import FittedModel
from r2p_cli.options import FitOptions
from r2p_cli.tables.options import Selection
from r2p_cli.tables.table import Table
from r2p_cli.version import versions
from r2p_cli.workflow import descriptions, provenance
from r2p_cli.workflow.answers import Answering, is_hopeless
from r2p_cli.workflow.decisions.cutoffs import find_cutoffs
from r2p_cli.workflow.secondary import warn_of_gaps
from r2p_cli.workflow.selection import count_blanks
from r2p_cli.workflow.shrunken import add_shrunken
from r2p_cli.workflow.stages.infer import Results
from r2p_cli.workflow.stages.score import ScoredOutcome


class Described(NamedTuple):
    model: FittedModel
    predictor: Predictor
    payload: bytes  # the predictor, as it is saved


def describe(
    table: Table, own: ScoredOutcome, results: Results, options: FitOptions, command: Command | None
) -> Described:
    study, effects, predictor = own.study, results.effects, own.crossed.fit.predictor
    if not study.coding.kind.supports.arm_means:
        predictor = constant.fit(study.sample).predictor
    model = _record(table, own, results, options, payload := to_bytes(predictor))
    others = _other_notices(table, own, results, options, command)
    fitted = None if is_hopeless(results.findings) else effects.overall
    answering = Answering(table, options, study, command, effects.unadjusted, fitted)
    notices, model.questions = answering.answer(results.findings)
    model.warnings = provenance.grave_first(notices + others)
    model.init_command = answering.init_line(results.findings) or UNSET
    model.format_version = model.oldest_format
    model.variable_labels = descriptions.describe_labels(model, table) or UNSET
    add_shrunken(model)
    _add_decisions(model, own, results)
    return Described(model, predictor, payload)


def _record(
    table: Table, own: ScoredOutcome, results: Results, options: FitOptions, payload: bytes
) -> FittedModel:
    study, plan, coding = own.study, own.plan, own.study.coding
    rows = provenance.describe_rows(study, plan, results.totals)
    filled = UNSET if options.fill is None else count_blanks(table, coding)
    return FittedModel(
        format_version=1,
        treatment=coding.treatment,
        outcome=coding.outcome,
        **vars(results.effects),
        intervals=results.intervals,
        warnings=[],
        rows=replace(rows, files=table.file_count or UNSET, filled=filled),
        columns=descriptions.describe_columns(study, table),
        left_out=study.left_out,
        assignment=study.assignment.record if study.assignment else None,
        cluster=provenance.describe_clusters(study, results.totals, own.scorer.pools_clusters),
        na=list(table.options.na),
        estimator=provenance.describe_estimator(options, own.crossed.fit, payload),
        stability=results.stability,
        settings=replace(plan.settings, repeats=own.crossed.repeats),
        versions=versions(),
        overall_is_adjusted=plan.estimator != "constant",
        adjust=[column.name for column in study.columns[study.searchable :]],
        modifiers=results.modifiers,
        by=results.by,
        by_risk=results.by_risk or UNSET,
        group_bounds=results.group_bounds or UNSET,
        balance=descriptions.describe_balance(study) if coding.treatment else [],
        blocks=coding.blocks.record if coding.blocks else UNSET,
        scope=provenance.describe_scope(study, results.left_off),
        also=results.also or UNSET,
        lower_is_better=bool(options.lower_is_better) if options.has_direction else UNSET,
        study=provenance.describe_study_file(options.study) if options.study else UNSET,
        selection=table.selection if table.selection != Selection() else UNSET,
        capped=results.capped or UNSET,
        sensitivity=results.sensitivity or UNSET,
        attrition=results.attrition or UNSET,
    )


def _other_notices(
    table: Table, own: ScoredOutcome, results: Results, options: FitOptions, command: Command | None
) -> list[Notice]:
    outcomes = [own.study.roles.outcome, *(each.outcome for each in results.also)]
    limits = [] if results.effects.heterogeneity.confirmed else own.plan.limits
    return [
        *table.notices,
        *labelled_scales({name: table.scale(name) for name in outcomes}),
        *warn_of_gaps(results.also),
        *(command.notices if command else ()),
        *provenance.about_options(options, limits),
    ]


def _add_decisions(model: FittedModel, own: ScoredOutcome, results: Results) -> None:
    if results.gains:
        model.gains = results.gains
        model.gain_curve = results.gains[0].curve(Terms().sign(model) < 0)
    if results.gains and len(model.labels) == 2:
        model.cutoffs = find_cutoffs(own.study.sample, own.crossed.fit.predictor)
    if len(model.labels) > 2:
        for subgroup, best in zip(model.subgroups, clear_best_arms(model), strict=True):
            subgroup.best_arm = best
