"""Whether the bounds on all large groups hold, against the true effects of fresh rows."""

from typing import Any

import numpy as np
import polars as pl

from benchmarks.designs import Draw

SHARE = 0.2


def true_ends(fresh: Draw) -> tuple[float, float]:
    """The least and the greatest mean effect in a fifth of the rows, along any one covariate."""
    weight = np.ones(len(fresh.effect)) if fresh.weight is None else fresh.weight
    rows, means = round(SHARE * len(weight)), []
    for cells in fresh.frame.select(pl.col("^x\\d+$")):
        # Rows with one value cannot be told apart, so each takes their mean.
        value = cells.rank("dense").fill_null(0).to_numpy()
        sizes = np.maximum(np.bincount(value, weight), 1e-300)
        effect = (np.bincount(value, weight * fresh.effect) / sizes)[value]
        order = np.argsort(effect if cells.dtype == pl.String else value)
        total, size = (np.append(0, each[order].cumsum()) for each in (weight * effect, weight))
        means.append((total[rows:] - total[:-rows]) / (size[rows:] - size[:-rows]))
    return float(np.min(means)), float(np.max(means))


def holds(bounds: dict[str, Any], fresh: Draw) -> bool:
    least, greatest = true_ends(fresh)
    return bool(bounds["lowest"]["bound"] <= least and greatest <= bounds["highest"]["bound"])
