"""The paper's measures of a partition, for rows whose true effect is known."""

from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints


def truth_metrics(
    subgroup: Ints, truth: Floats, estimate: Floats | None, low: Floats, high: Floats
) -> dict[str, Any]:
    """Subgroups count alike whatever their size. Without `estimate`, only widths are known."""
    covered = None if estimate is None else (low <= truth) & (truth <= high)
    groups: list[dict[str, Any]] = []
    ranges = []
    for number in np.unique(subgroup):
        inside = subgroup == number
        own = truth[inside]
        ranges.append(np.quantile(own, [0.2, 0.8]))
        groups.append(
            {
                "id": int(number),
                "n": len(own),
                "mean": float(own.mean()),
                "variance": float(own.var()),
                "coverage": None if covered is None else float(covered[inside].mean()),
            }
        )
    within = float(np.mean([group["variance"] for group in groups]))
    varies = truth.min() < truth.max()
    return {
        "v_across": float(np.var([group["mean"] for group in groups])),
        "v_in": within,
        "v_in_normalized": within / float(truth.var()) if varies else None,
        "overlap": _overlap(np.array(ranges)),
        "root_pehe": None if estimate is None else float(np.sqrt(np.mean((estimate - truth) ** 2))),
        "width": float(np.mean(high - low)),
        "coverage": None if covered is None else float(covered.mean()),
        "subgroups": groups,
    }


def _overlap(ranges: Floats) -> float:
    """The length that the subgroups' 20th to 80th percentile ranges share, summed over pairs."""
    low, high = ranges.T
    shared = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    return float(np.triu(np.maximum(shared, 0), k=1).sum())
