"""Test a saved model's rules on new rows."""

import re

from msgspec import UNSET
from msgspec.structs import asdict, replace

from r2p_cli import threads
from r2p_cli.diagnostics.checks import diagnose_new_rows
from r2p_cli.diagnostics.covariate_shift import CovariateShift
from r2p_cli.diagnostics.sample_models import model_error
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.kinds import kind_of
from r2p_cli.model.evaluation import AlsoCheck, Evaluation, NewRows
from r2p_cli.model.records import Also, Column, FittedModel
from r2p_cli.model.rules import Rules
from r2p_cli.options import (
    EvaluateOptions,
    FitOptions,
    flag_of,
    option_names,
    pick,
    thread_count,
)
from r2p_cli.progress import SILENT, Progress
from r2p_cli.scoring.ranking import Ranking
from r2p_cli.scoring.totals import total_scores
from r2p_cli.study.coding import count_rows
from r2p_cli.study.matching import match
from r2p_cli.study.targets import find_also
from r2p_cli.tables.options import ReadOptions, Selection
from r2p_cli.tables.table import Table
from r2p_cli.workflow.attrition import describe_attrition
from r2p_cli.workflow.decisions.gains import gains_on_new_rows
from r2p_cli.workflow.monitor import are_the_same_rows, compare_overall, compare_subgroups
from r2p_cli.workflow.new_rows import find_saved_roles, read_new_rows
from r2p_cli.workflow.predict import find_columns, missing_estimator
from r2p_cli.workflow.results import measure_of
from r2p_cli.workflow.secondary import describe_also, warn_of_gaps
from r2p_cli.workflow.selection import as_fitted, recalling_join
from r2p_cli.workflow.truth import compare_with_truth


def evaluate_table(
    model: FittedModel,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress = SILENT,
) -> Evaluation:
    try:
        result = _evaluate(model, predictor, table, options, progress)
    except InputError as error:
        raise InputError(_for_evaluate(str(error))) from error.__cause__
    notices = [Notice(n.code, _for_evaluate(n.message), bool(n.grave)) for n in result.warnings]
    return replace(result, warnings=notices)


def _for_evaluate(message: str) -> str:
    """The new rows pass through the fit's own checks, which speak of the fit's flags."""
    own = {*option_names(EvaluateOptions), *option_names(ReadOptions)}
    lacked = {flag_of(name) for name in option_names(FitOptions) if name not in own}
    flags = [flag for flag in dict.fromkeys(re.findall(r"--[a-z-]+", message)) if flag in lacked]
    if not flags:
        return message
    return f"{message} Only `r2p fit` takes {' and '.join(flags)}: `evaluate` follows the model."


def _evaluate(
    model: FittedModel,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress,
) -> Evaluation:
    pick(Terms, vars(options)).check(model, has_curve=True)
    table, warnings = as_fitted(table, model)
    result = Evaluation(
        treatment=model.treatment,
        outcome=model.outcome,
        alpha=model.settings.alpha,
        warnings=warnings,
        selection=table.selection if table.selection != Selection() else UNSET,
    )
    if predictor is None and kind_of(model).supports.arm_means:
        consequence = "effects are not adjusted for covariates and coverage is not checked"
        result.warnings.append(missing_estimator(model, consequence))
    with threads.limited(thread_count(options.threads)):
        if options.true_effect is not None:
            truth = compare_with_truth(model, predictor, table, options.true_effect)
            result = replace(result, truth=truth)
        # Simulated test rows often have the true effect and no experiment.
        if result.truth is None or _has_outcome(model, table):
            result = _measure_again(model, predictor, table, options, progress, result)
    return replace(result, warnings=result.warnings + table.notices)


def _has_outcome(model: FittedModel, table: Table) -> bool:
    try:
        table.find(model.outcome.column, "The model's outcome")
    except InputError:
        return False
    return True


def _measure_again(
    model: FittedModel,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress,
    result: Evaluation,
) -> Evaluation:
    progress("Reading and checking the table")
    with recalling_join(table, model):
        columns, rules = _in_this_tables_names(model, table)
        roles = find_saved_roles(model, table, options.propensity)
    earlier = _other_outcomes(model, table, result.warnings)
    also = {name: earlier[name] for name in find_also(table, list(earlier), roles)}
    new = read_new_rows(model, predictor, table, roles, columns, also, options)
    first, shift = new.outcomes[0], CovariateShift(columns, rules)
    experiment, rows = first.study, first.rows
    shift.add(rows.frame, leaf := match(rows.frame, rules))
    progress("Scoring rows")
    has_gains = model.treatment and model.estimand.has_plans
    ranking = Ranking.of(experiment, predictor, rows.predicted) if has_gains and predictor else None
    totals = (each_total := total_scores(new.outcomes, new.rest, None, rules, (), ranking))[0]
    shift.unmatched = totals.unmatched.n
    measure = measure_of(experiment, rows.scores, model.settings.alpha)
    overall = compare_overall(model, totals, measure)
    subgroups = compare_subgroups(model, totals, rows, leaf, measure, predictor is not None)
    effect = measure.effect(totals.overall)
    result.warnings.extend(diagnose_new_rows(experiment, effect) + shift.notices())
    doubts = model_error(experiment, str(model.settings.design), effect)
    result.warnings.extend(Notice(each.code, each.message) for each in doubts)
    if overall.new:
        attrition = describe_attrition(experiment, overall.new, result.alpha, result.warnings)
        result.attrition = attrition or UNSET
    main = [each.effect.new for each in subgroups]
    others = describe_also(new.others, new.outcomes, each_total, measure, main)
    result.also = [AlsoCheck(**asdict(each), old=earlier[each.outcome]) for each in others] or UNSET
    result.warnings.extend(warn_of_gaps(others))
    if are_the_same_rows(model, totals):
        message = "These are the rows that the model was fitted on, so they are no test of it."
        result.warnings.insert(0, Notice("same_rows", message, True))
    if unchecked := [str(each.id) for each in subgroups if each.effect.new is None]:
        message = f"Too few new rows to check the effect in subgroup {', '.join(unchecked)}."
        result.warnings.append(Notice("unchecked_subgroups", message))
    if has_gains:
        result.gains, result.promised = gains_on_new_rows(model, totals, measure), model.gains
        terms = pick(Terms, vars(options))
        result.lower_is_better = terms.sign(model) < 0
        result.direction_was_given = bool(terms.stated_sign(model))
        result.gain_curve = result.gains[0].curve(result.lower_is_better)
    holds = not overall.changed and not any(each.changes for each in subgroups)
    counts = count_rows(experiment.tally, experiment.coding, totals.plain.n)
    new_rows = NewRows(**asdict(counts), unmatched=shift.unmatched)
    return replace(result, holds=holds, rows=new_rows, overall=overall, subgroups=subgroups)


def _other_outcomes(model: FittedModel, table: Table, warnings: list[Notice]) -> dict[str, Also]:
    """By their names in this table. One that it lacks does not stop the check of the rest."""
    found = {}
    for each in model.also or ():
        try:
            found[table.find(each.outcome, "The model's other outcome")] = each
        except InputError:
            message = f"The new rows have no column {each.outcome!r}, so it was not measured."
            warnings.append(Notice("also_unmeasured", message))
    return found


def _in_this_tables_names(model: FittedModel, table: Table) -> tuple[list[Column], Rules]:
    found = find_columns(table, model.columns)
    names = {column.name: name for name, column in found.items()}
    rules = [[replace(each, column=names[each.column]) for each in rule] for rule in model.rules]
    return [replace(column, name=name) for name, column in found.items()], rules
