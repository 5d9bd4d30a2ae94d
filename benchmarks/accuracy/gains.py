"""The gain curve that a fit states, beside the true gain of its rules and ranking on fresh rows."""

from typing import Any

import numpy as np
import polars as pl

from benchmarks.designs import Draw
from r2p_cli.arrays import Floats

SHARES = np.arange(11) / 10
ORDERS = {"ranking": "effect", "rules": "subgroup_effect"}
HEADER = [
    "test rejects",
    *(f"{order}: {each}" for order in ORDERS for each in ("covers", "area stated, true")),
]


def true_gains(effect: Floats, score: Floats, weight: Floats | None) -> Floats:
    """At each share, and then the area. Ties are broken by the rows' order, which is random."""
    order = np.argsort(-score, kind="stable")
    weight = np.ones(len(order)) if weight is None else weight[order]
    shares, gains = (np.cumsum(own * weight) / weight.sum() for own in (1, effect[order]))
    curve = np.interp(SHARES[1:], shares, gains)
    return np.append(curve, np.mean(curve - SHARES[1:] * curve[-1]))


def stated_and_true(gains: dict[str, Any], predicted: pl.DataFrame, fresh: Draw) -> dict[str, Any]:
    """For each order: the estimates, their ends and the truth, at each share and for the area."""
    found, rows = {"rejects": gains["p_value"] <= 0.05}, len(predicted)
    weight = None if fresh.weight is None else fresh.weight[:rows]
    for order, column in ORDERS.items():
        score = predicted[column].to_numpy()
        stated = [*(point[order] for point in gains["raising"]), gains[f"{order}_area"]]
        truth = true_gains(fresh.effect[:rows], score, weight)
        truth[-1] *= np.ptp(score) > 0 and abs(truth[-1]) > 1e-12
        found[order] = [[each[part] for each in stated] for part in ("estimate", "low", "high")]
        found[order].append(truth.tolist())
    return found


def summary(runs: list[dict[str, Any]]) -> list[str]:
    """Coverage is over all shares and, in brackets, at the worst share or of the area."""
    cells = [f"{np.mean([each['rejects'] for each in runs]):.1%}"]
    for order in ORDERS:
        estimate, low, high, truth = np.stack([each[order] for each in runs], axis=1)
        covers = ((low <= truth) & (truth <= high)).mean(axis=0)
        cells.append(f"{covers[:-1].mean():.1%} ({covers.min():.1%})")
        cells.append(f"{estimate[:, -1].mean():z.3f}, {truth[:, -1].mean():z.3f}")
    return cells
