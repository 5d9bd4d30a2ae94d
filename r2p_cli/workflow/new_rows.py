"""Read and score new rows as a saved model's own were."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from r2p_cli.axes.kind import Specification
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Predictor
from r2p_cli.kinds import kind_of, secondary_type
from r2p_cli.model.records import Also, Column, FittedModel
from r2p_cli.options import EvaluateOptions, thread_count
from r2p_cli.roles import Roles
from r2p_cli.scoring.rest import Rest, rest_of
from r2p_cli.scoring.scorer import Scored, Scorer
from r2p_cli.search.plan import learn, measuring_estimator
from r2p_cli.study.assignment.expected import imbalance, is_selected_by_denominator
from r2p_cli.study.assignment.propensities import Steering
from r2p_cli.study.coding import OutcomeRows, find_codings
from r2p_cli.study.encoding import kinds_of
from r2p_cli.study.naming import find_roles
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.gathering import gather
from r2p_cli.study.sample_size import check_sizes
from r2p_cli.study.study import Experiment
from r2p_cli.study.targets import Target, reshape
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import (
    adjust_response,
    alongside,
    draw_sample,
    keep_rows,
    make_comparable,
    start_experiment,
)


class ScoredNewRows(NamedTuple):
    outcomes: list[Scored]  # the model's own, and then those `others` that have enough rows
    others: list[OutcomeRows]
    rest: Rest


def read_new_rows(
    model: FittedModel,
    predictor: Predictor | None,
    table: Table,
    roles: Roles,
    columns: list[Column],
    also: Mapping[str, Also],
    options: EvaluateOptions,
) -> ScoredNewRows:
    """They may have been assigned in another way, so that is worked out afresh."""
    kind, seed = kind_of(model), model.settings.seed
    target = Target(type=kind.outcome, roles=roles, said=_said(model, options), saved=model.outcome)
    targets = [target, *(target.beside(name, secondary_type(kind.design)) for name in also)]
    for each in targets:
        each.declare(table)
    table = reshape(table, kind.design, targets, kinds_of(columns))
    codings, tallies = find_codings(table, kind.design, targets, model.treatment)
    pooled = tallies[0].pooled(codings[0].keys)
    share = min(sampling.sample_limit(len(columns)) / pooled.rows, 1.0)
    drawn = draw_sample(codings[0], tallies[0], share, seed)
    gathered = gather(table, codings, kinds_of(columns), drawn)
    read, *others = map(OutcomeRows, codings, tallies, gathered)
    check_sizes(units := read.gathered.used.units, read.coding)
    kind.outcome.check_new_rows(model.outcome, pooled, units)
    rng, steering = np.random.default_rng(seed), _steering(model)
    first = start_experiment(read, drawn, columns, rng, 0, thread_count(options.threads))
    if model.assignment and model.assignment.method == "random":
        p_values = imbalance(first, set(), read.gathered.weightless)
        if is_selected_by_denominator(first, p_values):
            steering = replace(steering, columns=[])
    first = make_comparable(table, first, steering, keep_rows)
    outcomes = [_scored(model, first, model.modelled, kind.supports.arm_means, predictor)]
    for other, earlier in zip(others, also.values(), strict=True):
        if own := alongside(table, first, other, steering):
            doubted = earlier.not_adjusted or ()
            modelled = [at for at in model.modelled if model.columns[at].name not in doubted]
            outcomes.append(_scored(model, own, modelled))
    return ScoredNewRows(outcomes, others, rest_of(table, outcomes))


def _said(model: FittedModel, options: EvaluateOptions) -> Specification:
    if len(model.labels) > 2 and (options.treated or options.control):
        raise InputError("With several arms, the new rows must use the model's labels.")
    treated, control = model.treatment.given_labels if model.treatment else (None, None)
    event, competing = model.outcome.ends
    panel = model.treatment and model.treatment.panel
    return Specification(
        treated=options.treated or treated,
        control=options.control or control,
        event=event,
        competing=competing,
        fill=model.outcome.fill or None,
        estimand=model.treatment.population if model.treatment else "all",
        anticipation=(panel and panel.anticipation) or 0,
    )


def _steering(model: FittedModel) -> Steering:
    """What the fit adjusted for is adjusted for again: a few new rows could not show the need."""
    every = list(range(len(model.columns)))
    if not (before := model.assignment):
        return Steering(every)
    is_drawn = before.method == "random" and model.settings.design == "randomized"
    columns = [] if is_drawn or before.method == "known" else every
    return Steering(columns, before.method == "estimated", before.by_cluster)


def _scored(
    model: FittedModel,
    new: Experiment,
    modelled: list[int],
    was_saved: bool = False,
    saved: Predictor | None = None,
) -> Scored:
    """A model that the fit does not save is learnt again, from these rows."""
    new = adjust_response(new, modelled)
    if was_saved:
        scorer = Scorer.of(new, saved, new.coding.arms)
        predicted = scorer.predict(new.sample.features)
    else:
        name = measuring_estimator(new.sample, modelled, model.estimator.name)
        fit = learn(new.coding, new.sample, modelled, name)
        scorer = Scorer.of(new, fit.predictor, (predicted := fit.out_of_sample).shape[1])
    rows, searched = scorer.in_memory(new, predicted), np.zeros(len(predicted), bool)
    return Scored(study=new, scorer=scorer, rows=rows, searched=searched)


def find_saved_roles(model: FittedModel, table: Table, propensity: str | None) -> Roles:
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
