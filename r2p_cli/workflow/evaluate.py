"""Test a saved model's rules on new rows."""

import dataclasses
import re

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict, replace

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
    ESTIMATORS,
    EvaluateOptions,
    FitOptions,
    flag_of,
    option_names,
    pick,
    thread_count,
)
from r2p_cli.progress import SILENT, Progress
from r2p_cli.roles import Roles
from r2p_cli.search.plan import learn
from r2p_cli.study.assignment.propensities import Steering
from r2p_cli.study.coding import Question, count_rows, declare_outcome, find_coding
from r2p_cli.study.encoding import kinds_of
from r2p_cli.study.matching import match
from r2p_cli.study.naming import find_roles
from r2p_cli.study.other_outcomes import find_also
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.gathering import gather
from r2p_cli.study.sample_size import check_sizes
from r2p_cli.study.study import Experiment
from r2p_cli.tables.options import ColumnKinds, ReadOptions, Selection
from r2p_cli.tables.table import Table
from r2p_cli.workflow import threads
from r2p_cli.workflow.decisions.gains import gains_on_new_rows
from r2p_cli.workflow.decisions.other_effects import describe_also, warn_of_gaps, with_also
from r2p_cli.workflow.decisions.ranking import Ranking
from r2p_cli.workflow.experiment import (
    adjust_response,
    draw_sample,
    keep_rows,
    make_comparable,
    start_experiment,
)
from r2p_cli.workflow.monitor import are_the_same_rows, compare_overall, compare_subgroups
from r2p_cli.workflow.predict import find_columns, missing_estimator
from r2p_cli.workflow.results import measure_of
from r2p_cli.workflow.scores.scorer import ScoredRows, Scorer
from r2p_cli.workflow.scores.totals import read_the_rest, total_scores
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
        roles = _find_roles(model, table, options.propensity)
    earlier = _other_outcomes(model, table, result.warnings)
    others = find_also(table, list(earlier), roles)
    experiment = _read_experiment(model, table, columns, others, options)
    (scorer, rows), shift = _scored(model, predictor, experiment), CovariateShift(columns, rules)
    shift.add(rows.frame, leaf := match(rows.frame, rules))
    progress("Scoring rows")
    scorer, rows = with_also(experiment, scorer, rows, others, model.modelled)
    has_gains = model.treatment and model.estimand.has_row_effects
    ranking = Ranking.of(experiment, predictor, rows.predicted) if has_gains and predictor else None
    rest = read_the_rest(table, experiment, scorer, rules)
    totals = total_scores(rows, None, rest, rules, ranking=ranking)
    shift.unmatched = totals.unmatched.n
    measure = measure_of(experiment, rows.scores, model.settings.alpha)
    overall = compare_overall(model, totals, measure)
    subgroups = compare_subgroups(model, totals, rows, leaf, measure, predictor is not None)
    result.warnings.extend(diagnose_new_rows(experiment) + shift.notices())
    doubts = model_error(experiment, str(model.settings.design), measure.effect(totals.overall))
    result.warnings.extend(Notice(each.code, each.message) for each in doubts)
    also = describe_also(scorer, rows, totals, measure, [each.effect.new for each in subgroups])
    result.also = [AlsoCheck(**asdict(each), old=earlier[each.outcome]) for each in also] or UNSET
    result.warnings.extend(warn_of_gaps(also))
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


def _scored(
    model: FittedModel, predictor: Predictor | None, new: Experiment
) -> tuple[Scorer, ScoredRows]:
    if new.coding.kind.supports.arm_means:
        scorer = Scorer.of(new, predictor, new.coding.arms)
        return scorer, scorer.in_memory(new, scorer.predict(new.sample.features))
    # A file may name anything, and a name is imported.
    name = model.estimator.name if model.estimator.name in ESTIMATORS[1:] else "auto_all_rows"
    fit = learn(new.coding, new.sample, model.modelled, name if model.modelled else "constant")
    scorer = Scorer.of(new, fit.predictor, fit.out_of_sample.shape[1])
    return scorer, scorer.in_memory(new, fit.out_of_sample)


def _in_this_tables_names(model: FittedModel, table: Table) -> tuple[list[Column], Rules]:
    found = find_columns(table, model.columns)
    names = {column.name: name for name, column in found.items()}
    rules = [[replace(each, column=names[each.column]) for each in rule] for rule in model.rules]
    return [replace(column, name=name) for name, column in found.items()], rules


def _read_experiment(
    model: FittedModel,
    table: Table,
    columns: list[Column],
    others: ColumnKinds,
    options: EvaluateOptions,
) -> Experiment:
    """The new rows may have been assigned in another way, so that is worked out afresh."""
    roles = _find_roles(model, table, options.propensity)
    arms, seed = model.treatment, model.settings.seed
    if len(model.labels) > 2 and (options.treated or options.control):
        raise InputError("With several arms, the new rows must use the model's labels.")
    treated, control = arms.given_labels if arms else (None, None)
    question = Question(options.treated or treated, options.control or control, *model.outcome.ends)
    question, kind = dataclasses.replace(question, fill=model.outcome.fill or None), kind_of(model)
    declare_outcome(table, roles, question)
    table = kind.reshape(table, roles, kinds_of(columns), question)
    coding, tally = find_coding(table, kind, roles, question, model)
    share = min(sampling.sample_limit(len(columns)) / tally.pooled(coding.keys).rows, 1.0)
    drawn = draw_sample(coding, tally, share, seed)
    gathered = gather(table, coding, {**kinds_of(columns), **others}, drawn)
    check_sizes(gathered.used.units, coding)
    coding.kind.check_new_rows(coding, tally.pooled(coding.keys), gathered.used.units)
    rng, before = np.random.default_rng(seed), model.assignment
    experiment = start_experiment(
        coding, tally, drawn, gathered, columns, rng, 0, thread_count(options.threads)
    )
    # What the fit adjusted for is adjusted for again: a few new rows could not show the need.
    steering = Steering(list(range(len(columns))))
    if before:
        is_drawn = before.method == "random" and model.settings.design == "randomized"
        is_random = is_drawn or before.method == "known"
        steering = Steering(
            [] if is_random else steering.columns, before.method == "estimated", before.by_cluster
        )
    return adjust_response(make_comparable(table, experiment, steering, keep_rows), model.modelled)


def _find_roles(model: FittedModel, table: Table, propensity: str | None) -> Roles:
    is_listed = model.treatment and model.treatment.factors
    names = model.roles | ({"propensity": ""} if propensity else {})
    found = {
        part: name if is_listed and part == "treatment" else table.find(name, f"The model's {part}")
        for part, name in names.items()
        if name and part != "block"
    }
    block = (
        [table.find(n, "The model's block") for n in model.blocks.columns] if model.blocks else []
    )
    return find_roles(table, propensity or found.pop("propensity", "auto"), block, **found)
