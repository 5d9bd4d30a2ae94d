"""Test a saved model's rules on new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from r2p_cli.diagnostics.checks import diagnose_new_rows
from r2p_cli.diagnostics.covariate_shift import CovariateShift
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.effects import average_effect, outlier_variance
from r2p_cli.inference.sums import Sums
from r2p_cli.model.evaluation import Evaluation, NewRows
from r2p_cli.model.records import Column, FittedModel
from r2p_cli.model.rules import Rules
from r2p_cli.options import thread_count
from r2p_cli.study import sampling
from r2p_cli.study.assignment import Propensities, find_assignment, known_assignment
from r2p_cli.study.balance import column_p_values
from r2p_cli.study.encoding import encode, kinds_of
from r2p_cli.study.roles import Roles, find_roles
from r2p_cli.study.sample_size import check_sizes
from r2p_cli.study.study import Experiment
from r2p_cli.study.units import read_units
from r2p_cli.tables.table import Table
from r2p_cli.workflow import threads
from r2p_cli.workflow.monitor import are_the_same_rows, compare_overall, compare_subgroups
from r2p_cli.workflow.predict import find_columns, missing_estimator
from r2p_cli.workflow.prepare import gather, make_sample
from r2p_cli.workflow.progress import Progress, silent
from r2p_cli.workflow.scoring import score_rows
from r2p_cli.workflow.truth import compare_with_truth


@dataclass(frozen=True)
class EvaluateOptions:
    """What may differ in the new rows. None means: as in the model."""

    treated: str | None = None
    control: str | None = None
    propensity: str | None = None
    true_effect: str | None = None
    threads: int | None = None


def evaluate_table(
    model: FittedModel,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress = silent,
) -> Evaluation:
    result = Evaluation(
        treatment=model.treatment, outcome=model.outcome, alpha=model.settings.alpha
    )
    if predictor is None:
        consequence = "effects are not adjusted for covariates and coverage is not checked"
        result.warnings.append(missing_estimator(model, consequence))
    with threads.limited(thread_count(options.threads)):
        if options.true_effect is not None:
            truth = compare_with_truth(model, predictor, table, options.true_effect)
            result = replace(result, truth=truth)
        # Simulated test rows often have the true effect and no experiment.
        if result.truth is None or _has_outcome(model, table):
            result = _measure_again(model, predictor, table, options, progress, result)
    result.warnings.extend(table.notices)
    return result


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
    columns, rules = _in_this_tables_names(model, table)
    experiment = _read_experiment(model, table, columns, options)
    units, shift = experiment.units, CovariateShift(columns, rules)
    leaf, scores = score_rows(
        table, experiment, columns, rules, predictor, progress, watch=shift.add
    )
    outlier = outlier_variance(scores, units.outcome.binary)
    estimate = average_effect(Sums.of(scores, units.clusters), outlier)
    overall = compare_overall(model, estimate, units.arms)
    subgroups = compare_subgroups(model, leaf, scores, outlier, predictor is not None)
    result.warnings.extend(diagnose_new_rows(experiment) + shift.notices())
    if are_the_same_rows(model, leaf, units.values):
        message = "These are the rows that the model was fitted on, so they are no test of it."
        result.warnings.insert(0, Notice("same_rows", message))
    if unchecked := [str(each.id) for each in subgroups if each.effect.new is None]:
        message = f"Too few new rows to check the effect in subgroup {', '.join(unchecked)}."
        result.warnings.append(Notice("unchecked_subgroups", message))
    holds = not overall.changed and not any(each.changes for each in subgroups)
    rows = NewRows(**asdict(units.counts), unmatched=shift.unmatched)
    return replace(result, holds=holds, rows=rows, overall=overall, subgroups=subgroups)


def _in_this_tables_names(model: FittedModel, table: Table) -> tuple[list[Column], Rules]:
    found = find_columns(table, model.columns)
    names = {column.name: name for name, column in found.items()}
    rules = [[replace(each, column=names[each.column]) for each in rule] for rule in model.rules]
    return [replace(column, name=name) for name, column in found.items()], rules


def _read_experiment(
    model: FittedModel, table: Table, columns: list[Column], options: EvaluateOptions
) -> Experiment:
    """The new rows may have been assigned in another way, so that is worked out afresh."""
    roles, arms = _find_roles(model, table, options.propensity), model.treatment
    treated = options.treated or (arms and arms.treated)
    control = options.control or (arms and arms.control)
    units = read_units(table, roles, treated, control, None, model.outcome)
    check_sizes(units)
    if model.assignment is None:
        return Experiment(roles, units, None)
    if model.assignment.method == "known" and options.propensity is None:
        return Experiment(roles, units, Propensities(known_assignment(float(units.arm.mean()))))
    rng = np.random.default_rng(model.settings.seed)
    share = min(sampling.sample_limit(len(columns)) / len(units), 1.0)
    in_sample = sampling.draw(units.arm, units.cluster, share, rng)
    frame, _ = gather(table, units, kinds_of(columns), in_sample)
    sample = make_sample(encode(frame, columns), units, in_sample, 0, options.threads, rng)
    balance = column_p_values(sample)
    assignment = find_assignment(roles, units, sample, in_sample, balance, model.assignment)
    return Experiment(roles, units, assignment)


def _find_roles(model: FittedModel, table: Table, propensity: str | None) -> Roles:
    def find(part: Any, role: str) -> Any:
        return table.find(part.column, f"The model's {role}") if part and part.column else None

    propensity = propensity or find(model.assignment, "propensity") or "auto"
    parts = (find(getattr(model, role), role) for role in ("outcome", "treatment", "cluster"))
    outcome, treatment, cluster = parts
    return find_roles(table, outcome, treatment, cluster, propensity)
