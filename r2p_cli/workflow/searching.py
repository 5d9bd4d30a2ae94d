"""The steps of a fit from a study to a tree, and to the sums of its leaves."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.options import FitOptions
from r2p_cli.progress import Progress
from r2p_cli.search.conditions import leaf_rules
from r2p_cli.search.discover import Discovery, discover, discover_in, discovery_sample, refolded
from r2p_cli.search.plan import Plan, plan_search
from r2p_cli.search.tree import Node
from r2p_cli.search.useful import grow_on
from r2p_cli.study.covariates.choice import distrust, is_too_trusting
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.study import Study
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table
from r2p_cli.workflow.decisions.other_effects import with_also
from r2p_cli.workflow.decisions.ranking import Ranking
from r2p_cli.workflow.experiment import adjust_response
from r2p_cli.workflow.scores.every_row import EveryRow
from r2p_cli.workflow.scores.halves import Halves
from r2p_cli.workflow.scores.scorer import ScoredRows, Scorer
from r2p_cli.workflow.scores.totals import Totals, has_enough, read_the_rest, total_scores


@dataclass(frozen=True)
class Searched:
    study: Study
    plan: Plan
    found: Discovery
    scorer: Scorer
    rows: ScoredRows  # those in memory
    every: EveryRow | None = None  # the rest, where they searched too


def search_sample(
    study: Study, options: FitOptions, choice: object, progress: Progress
) -> Searched:
    """What the discovery rows find, and the scores of all rows in memory."""
    plan, searched = plan_search(options, study, choice), study.discovery
    sample = discovery_sample(
        study.sample, searched, np.random.default_rng([plan.settings.seed, 1])
    )
    sample = replace(sample, unseen=round(study.tally.pooled(study.coding.keys).used) - len(sample))
    found = discover(sample, plan, progress)
    found = replace(found, folds=tuple(refolded(sample, at).fold for at in range(found.repeats)))
    sample.features.prepared.clear()
    scorer = _scorer(study, plan, sample, found.fit)
    predicted = np.empty((len(searched), scorer.width))
    predicted[searched] = found.fit.out_of_sample
    predicted[~searched] = scorer.predict(study.sample.features.take(np.flatnonzero(~searched)))
    return Searched(study, plan, found, scorer, scorer.in_memory(study, predicted))


def search_warily(
    study: Study, options: FitOptions, choice: object, progress: Progress
) -> Searched:
    """Once more with fewer columns, if the estimator shows that some came after the treatment."""
    first = search_sample(study, options, choice, progress)
    if not is_too_trusting(study, first.rows.scores.predicted):
        return first
    wary = distrust(study)
    return search_sample(adjust_response(wary, wary.modelled), options, choice, progress)


def search_on(
    table: Table, first: Searched, by: list[Grouping], others: ColumnKinds, progress: Progress
) -> Searched:
    """With the outcomes in --also, the rest of a large table, and any untested splits."""
    study, plan, found, every = first.study, first.plan, first.found, None
    scorer, rows = with_also(study, first.scorer, first.rows, others, study.modelled)
    if plan.streams:
        progress("Scoring rows")
        every = EveryRow.scored(table, study, plan, scorer, rows, by)
        progress("Growing the tree")
        found, rows = discover_in(every.searched, found, plan), every.raked(rows)
    found = grow_on(study.sample, plan, found, every.grid if every else None)
    return Searched(study, plan, found, scorer, rows, every)


def total(
    table: Table, search: Searched, tree: Node, by: list[Grouping], ranking: Ranking | None
) -> tuple[Node, Totals]:
    """A leaf too small to test is merged back on counts alone: no held-out outcome has a say."""
    study, scorer, every = search.study, search.scorer, search.every
    rules = leaf_rules(tree, study.columns, study.summary)
    searched = study.discovery if study.holdout else None
    rest = (
        partial(every.in_leaves, tree) if every else read_the_rest(table, study, scorer, rules, by)
    )
    totals = total_scores(search.rows, searched, rest, rules, by, ranking)
    for node, leaf in zip(tree.leaves(), totals.leaves, strict=True):
        if not has_enough(leaf.tested):
            if node is tree:
                raise InputError(
                    "Too few rows or clusters are left to hold out. Try --holdout 0.5."
                )
            return total(table, search, tree.without(node), by, ranking)
    return tree, totals


def _scorer(study: Study, plan: Plan, sample: Sample, fit: Fit) -> Scorer:
    scorer, keys = Scorer.of(study, fit.predictor, fit.out_of_sample.shape[1]), study.units.cluster
    if study.holdout:
        share = 1 - study.holdout if plan.streams else 0
        scorer = replace(scorer, searching=study.drawn.widened(share, keys is not None))
    if keys is None or study.drawn.row_share == 1 or plan.prefit or plan.estimator == "constant":
        return scorer
    return replace(scorer, halves=Halves.fitted(sample, keys[study.discovery], plan, fit.predictor))
