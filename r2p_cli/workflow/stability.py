"""Repeat the search on other draws of the rows, to see what recurs."""

from collections import Counter
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.model.records import ColumnUse, Recurrence, Stability
from r2p_cli.model.rules import columns_of
from r2p_cli.progress import Progress
from r2p_cli.search.conditions import leaf_rules
from r2p_cli.search.discover import Discovery, cross_fit, discover, discovery_sample
from r2p_cli.search.grid import Grid
from r2p_cli.search.plan import Plan
from r2p_cli.search.tree import Node
from r2p_cli.search.useful import grow_on
from r2p_cli.study.matching import match
from r2p_cli.study.passes.sampling import draw
from r2p_cli.study.sample_size import check_halves
from r2p_cli.study.study import Study

LEFT_OUT = 0.2  # of the rows, or clusters, in each search


def measure_stability(
    study: Study, plan: Plan, refits: int, tree: Node, progress: Progress, fitted: Discovery,
    grid: Grid | None,
) -> Stability | None:  # fmt: skip
    """The subgroups are compared on the rows in memory: of a large table, its random sample."""
    if not refits:
        return None
    frame = study.rows.frame
    main = match(frame, leaf_rules(tree, study.columns, study.summary))
    uses: Counter[str] = Counter()
    recurrence, split_count = np.zeros(len(tree.leaves())), 0
    for number in range(refits):
        progress(f"Refitting for stability: {number + 1} of {refits}")
        rng = np.random.default_rng([plan.settings.seed, 2, number])
        if searched := fitted.searched:  # the scores stand, since new ones would take a new read
            units = searched.multipliers.units
            kept = searched.of_units(rng.permutation(units) >= LEFT_OUT * units)
            found = grow_on(study.sample, plan, discover(fitted.crossed, plan, kept), grid)
        else:
            found = _refitted(study, plan, rng)
        rules = leaf_rules(found.tree, study.columns, study.summary)
        uses.update(set(columns_of(rules)))
        split_count += len(rules) > 1
        recurrence += best_overlaps(main, match(frame, rules))
    ranked = sorted(uses.items(), key=lambda item: (-item[1], item[0]))
    columns = [ColumnUse(name, count / refits) for name, count in ranked]
    subgroups = [Recurrence(n, total / refits) for n, total in enumerate(recurrence.tolist(), 1)]
    return Stability(refits, split_count / refits, columns, subgroups)


def _refitted(study: Study, plan: Plan, rng: np.random.Generator) -> Discovery:
    """A tree that follows the estimator can change only if that does."""
    sample = study.sample
    searched = draw(sample.arm, sample.cluster, 1 - (study.holdout or LEFT_OUT), rng)
    if study.holdout:
        check_halves(sample.arm, sample.cluster, searched)
    other = replace(discovery_sample(sample, searched, rng), seed=int(rng.integers(2**31)))
    return discover(cross_fit(other, plan), plan)


def best_overlaps(main: Ints, other: Ints) -> Floats:
    """For each main subgroup, rows in both over rows in either, with its closest counterpart."""
    both = np.zeros((main.max() + 1, other.max() + 1))
    np.add.at(both, (main, other), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1)).max(axis=1)
