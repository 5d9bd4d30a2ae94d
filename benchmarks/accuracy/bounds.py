"""Whether the bounds on all large groups hold, against the true effects of fresh rows.

`python -m benchmarks.accuracy.bounds` tries them where they are tightest.
"""

from typing import Any

import numpy as np
import polars as pl

from benchmarks.designs import Draw
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.scores import Scores
from r2p_cli.search.bootstrap import BinnedColumn, Multipliers
from r2p_cli.search.buckets import BUCKETS
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.group_bounds import furthest_groups
from r2p_cli.search.in_memory import Values
from r2p_cli.search.rows import Batch, SearchRows

SHARE, ROWS, RUNS = 0.2, 3_000, 1_000
TIGHT = ("normal", "skewed", "binary 2%", "40 clusters")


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


def holds_where_tightest(design: str, rng: np.random.Generator, signs: Multipliers) -> bool:
    """One column marks a quarter of the rows, and only those gain. No outcome is modelled."""
    is_binary, is_clustered = design == "binary 2%", design == "40 clusters"
    unit = rng.integers(40, size=ROWS) if is_clustered else np.arange(ROWS)
    marked, arm = unit % 4 == 0, rng.permutation(unit.max() + 1)[unit] % 2
    gain = 0.04 if is_binary else 2.0
    noise = rng.lognormal(size=ROWS) if design == "skewed" else rng.standard_normal(ROWS)
    y = gain * marked * arm + noise + is_clustered * 0.5 * rng.standard_normal(ROWS)[unit]
    y = 1.0 * (rng.random(ROWS) < 0.02 + gain * marked * arm) if is_binary else y
    means, cluster = np.bincount(arm, y) / np.bincount(arm), unit if is_clustered else None
    scores = Scores(np.tile(means, (ROWS, 1)), (y - means[arm])[:, None], arm, cluster=cluster)
    batch = Batch(Values(marked[:, None] + 0.0, (2,)), scores, unit % BUCKETS, None)
    searched, arms = (
        SearchRows(batch, [BinnedColumn.of(np.ones(3), False)], signs),
        against_control(2),
    )
    outlier = float((outlier_variance(scores, is_binary) / np.bincount(arm) ** 2).sum())
    ((lowest, highest),) = furthest_groups(HomogeneityTest(searched, arms), arms, [outlier], 0.05)
    return lowest.bound <= 0 and gain <= highest.bound


if __name__ == "__main__":
    generator = np.random.default_rng(100_000)
    multipliers = Multipliers(BUCKETS, generator)
    for name in TIGHT:
        held = [holds_where_tightest(name, generator, multipliers) for _ in range(RUNS)]
        print(f"{name}: {np.mean(held):.1%}", flush=True)
