"""The paper's measures of a partition, for rows whose true effect is known."""

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.model.evaluation import SubgroupTruth, Truth


def truth_metrics(
    column: str, subgroup: Ints, truth: Floats, estimate: Floats | None, low: Floats, high: Floats
) -> Truth:
    """Subgroups count alike whatever their size. Without `estimate`, only widths are known."""
    covered = None if estimate is None else (low <= truth) & (truth <= high)
    groups, ranges = [], []
    for number in np.unique(subgroup).tolist():
        own = truth[subgroup == number]
        ranges.append(np.quantile(own, [0.2, 0.8]))
        coverage = None if covered is None else float(covered[subgroup == number].mean())
        groups.append(
            SubgroupTruth(number, len(own), float(own.mean()), float(own.var()), coverage)
        )
    within = float(np.mean([group.variance for group in groups]))
    return Truth(
        column,
        v_across=float(np.var([group.mean for group in groups])),
        v_in=within,
        v_in_normalized=within / float(truth.var()) if truth.min() < truth.max() else None,
        overlap=_overlap(np.array(ranges)),
        root_pehe=None if estimate is None else float(np.sqrt(np.mean((estimate - truth) ** 2))),
        width=float(np.mean(high - low)),
        coverage=None if covered is None else float(covered.mean()),
        subgroups=groups,
    )


def _overlap(ranges: Floats) -> float:
    """The length that the subgroups' 20th to 80th percentile ranges share, summed over pairs."""
    low, high = ranges.T
    shared = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    return float(np.triu(np.maximum(shared, 0), k=1).sum())
