"""Pass rows through the rules and the estimator in batches, keeping a few numbers for each."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Predictor, observed
from r2p_cli.inference.scores import Scores, inverse_propensity
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Rules
from r2p_cli.partition.grower import Node
from r2p_cli.study.conditions import leaf_rules
from r2p_cli.study.encoding import encode, kinds_of
from r2p_cli.study.matching import match
from r2p_cli.study.sample_size import can_estimate
from r2p_cli.study.study import Experiment, Study
from r2p_cli.study.units import Units
from r2p_cli.tables.table import Table
from r2p_cli.workflow.progress import Progress


def score_rows(
    table: Table,
    experiment: Experiment,
    columns: Sequence[Column],
    rules: Rules,
    predictor: Predictor | None,
    progress: Progress,
    known: tuple[Mask, Floats] | None = None,
    watch: Callable[[pl.DataFrame, Ints], None] = lambda batch, leaf: None,
) -> tuple[Ints, Scores]:
    """Each unit's subgroup and scores. `known` has the rows already predicted, and how.

    Without a predictor, the effects come out as plain weighted differences in means.
    """
    units, assignment = experiment.units, experiment.assignment
    leaf, predicted = np.empty(len(units), np.int16), np.zeros((len(units), units.arms))
    if known is not None:
        predicted[known[0]] = known[1]
    for place, batch in units.batches(table, kinds_of(columns)):
        progress(f"Scoring rows: {place.start / len(units):.0%}")
        leaf[place] = match(batch, rules)
        watch(batch, leaf[place])
        fresh = np.ones(len(batch), bool) if known is None else ~known[0][place]
        if not fresh.any():
            continue
        features, rows = encode(batch.filter(fresh), columns), place.start + np.flatnonzero(fresh)
        if predictor is not None:
            predicted[rows] = predictor.predict(features)
        if assignment and assignment.predict and assignment.values is not None:
            open_rows = np.flatnonzero(np.isnan(assignment.values[rows]))
            if len(open_rows):
                assignment.values[rows[open_rows]] = assignment.predict(features.take(open_rows))
    propensity = assignment.final(units) if assignment else None
    weight = None if propensity is None else inverse_propensity(propensity, units.arm)
    residual = units.values - observed(predicted, units.arm)
    return leaf, Scores(predicted, residual, units.arm, weight, units.cluster)


def merge_small_leaves(table: Table, study: Study, tree: Node, leaf: Ints) -> tuple[Node, Ints]:
    """Decided on counts alone, so that held-out outcomes still choose nothing."""
    units, held_out = study.units, ~study.discovery
    for number, node in enumerate(tree.leaves()):
        if not can_estimate(units.arm, units.cluster, held_out & (leaf == number), units.arms):
            tree = tree.without(node)
            leaf = _place_rows(table, units, leaf_rules(tree, study.columns, study.summary))
            return merge_small_leaves(table, study, tree, leaf)
    return tree, leaf


def _place_rows(table: Table, units: Units, rules: Rules) -> Ints:
    """The subgroups alone, from the columns that the rules name."""
    leaf = np.zeros(len(units), np.int16)
    kinds = {condition.column: condition.kind for rule in rules for condition in rule}
    for place, batch in units.batches(table, kinds) if kinds else ():
        leaf[place] = match(batch, rules)
    return leaf
