"""Repeat the search on other splits of the rows, to see what recurs."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.options import FitOptions
from r2p_cli.study.checks import check_halves
from r2p_cli.study.matching import match
from r2p_cli.study.sampling import draw
from r2p_cli.study.wording import leaf_rules
from r2p_cli.workflow.discover import discover, discovery_sample
from r2p_cli.workflow.prepare import Study
from r2p_cli.workflow.progress import Progress
from r2p_cli.workflow.settings import Settings


def measure_stability(
    study: Study,
    settings: Settings,
    options: FitOptions,
    choice: object,
    leaf: Ints,
    progress: Progress,
) -> dict[str, Any] | None:
    """Works on the rows in memory: of a large table, its random sample."""
    if not (refits := options.stability):
        return None
    main, sample = leaf[study.in_sample], study.sample
    cluster = None if sample.cluster is None else np.unique(sample.cluster, return_inverse=True)[1]
    uses: Counter[str] = Counter()
    recurrence, split_count = np.zeros(int(leaf.max()) + 1), 0
    for number in range(refits):
        progress(f"Refitting for stability: {number + 1} of {refits}")
        rng = np.random.default_rng([settings.seed, 2, number])
        searched = draw(sample.arm, cluster, 1 - study.holdout, rng)
        check_halves(sample.arm, cluster, searched)
        other = replace(discovery_sample(sample, searched, rng), seed=int(rng.integers(2**31)))
        tree = discover(other, choice, options.prefit, settings).tree
        rules = leaf_rules(tree, study.columns, study.census)
        uses.update({condition["column"] for rule in rules for condition in rule})
        split_count += len(rules) > 1
        recurrence += best_overlaps(main, match(sample.features.frame, rules))
    ranked = sorted(uses.items(), key=lambda item: (-item[1], item[0]))
    return {
        "refits": refits,
        "split_share": split_count / refits,
        "columns": [{"name": name, "share": count / refits} for name, count in ranked],
        "subgroups": [
            {"id": number + 1, "recurrence": total / refits}
            for number, total in enumerate(recurrence.tolist())
        ],
    }


def best_overlaps(main: Ints, other: Ints) -> Floats:
    """For each main subgroup, rows in both over rows in either, with its closest counterpart."""
    both = np.zeros((main.max() + 1, other.max() + 1))
    np.add.at(both, (main, other), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return (both / np.maximum(either, 1)).max(axis=1)
