"""Pass rows through the rules and the estimator in batches, keeping a few numbers for each."""

from collections.abc import Sequence

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Predictor, contrast, observed
from r2p_cli.inference.scored import Scored, arm_weights
from r2p_cli.model.rules import Condition
from r2p_cli.study.assignment import Assignment
from r2p_cli.study.encoding import Column, encode, kinds_of
from r2p_cli.study.matching import match
from r2p_cli.study.strangers import Strangers
from r2p_cli.study.units import Units
from r2p_cli.tables.table import Table
from r2p_cli.workflow.progress import Progress

Rules = Sequence[Sequence[Condition]]


def score_rows(
    table: Table,
    units: Units,
    columns: Sequence[Column],
    rules: Rules,
    predictor: Predictor | None,
    assignment: Assignment | None,
    progress: Progress,
    known: tuple[Mask, Floats] | None = None,
    strangers: Strangers | None = None,
) -> tuple[Ints, Scored]:
    """Each unit's subgroup and scores. `known` has the rows already predicted, and how.

    Without a predictor, the effects come out as plain weighted differences in means.
    """
    leaf, estimate = np.empty(len(units), np.int16), np.zeros(len(units))
    residual = units.outcome.values.copy()
    chances = None if assignment is None else assignment.chances

    def record(rows: Ints, predicted: Floats) -> None:
        estimate[rows] = contrast(predicted)
        residual[rows] -= observed(predicted, units.arm[rows])

    if known is not None:
        record(np.flatnonzero(known[0]), known[1])
    for place, batch in units.batches(table, kinds_of(columns)):
        progress(f"Scoring rows: {place.start / len(units):.0%}")
        leaf[place] = match(batch, rules)
        if strangers is not None:
            strangers.add(batch, leaf[place])
        fresh = np.ones(len(batch), bool) if known is None else ~known[0][place]
        if not fresh.any():
            continue
        features, rows = encode(batch.filter(fresh), columns), place.start + np.flatnonzero(fresh)
        if predictor is not None:
            record(rows, predictor.predict(features))
        if assignment and assignment.estimate and chances is not None:
            open_rows = np.flatnonzero(np.isnan(chances[rows]))
            if len(open_rows):
                chances[rows[open_rows]] = assignment.estimate(features.take(open_rows))
    chances = None if assignment is None else assignment.final_chances(units)
    weight = None if chances is None else arm_weights(chances, units.arm)
    return leaf, Scored(estimate, residual, units.arm, units.arms, weight, units.cluster)


def place_rows(table: Table, units: Units, rules: Rules) -> Ints:
    """The subgroups alone, from the columns that the rules name."""
    leaf = np.zeros(len(units), np.int16)
    kinds = {condition["column"]: condition["kind"] for rule in rules for condition in rule}
    for place, batch in units.batches(table, kinds) if kinds else ():
        leaf[place] = match(batch, rules)
    return leaf
