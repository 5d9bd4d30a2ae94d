"""python -m benchmarks.panels

Without covariates, r2p's differences in differences beside csdid's on the same rows.
"""

import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks.kinds import KINDS
from benchmarks.markdown import table

RUNS = 5
_CELL = ("unit", "period")
_START = pl.col("period").filter(pl.col("t") == 1).min().over("unit").fill_null(-1) + 1


def _with_gaps(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.sample(fraction=0.85, seed=0)


def _one_comparison(frame: pl.DataFrame) -> pl.DataFrame:
    return _with_gaps(frame).filter(pl.col("start").is_in([0, 5]), pl.col("period").is_in([4, 5]))


def _even(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.group_by(_CELL, maintain_order=True).head(20)


def _within_places(frame: pl.DataFrame) -> pl.DataFrame:
    """r2p takes out each place's level, and csdid only each cohort's."""
    is_untreated = (pl.col("start") == 0) | (pl.col("period") < pl.col("start"))
    return frame.with_columns(pl.col("y") - pl.col("y").filter(is_untreated).mean().over("unit"))


# The design, its rows, what is kept of them, and csdid's options.
CASES: dict[str, tuple[str, int, Callable[[pl.DataFrame], pl.DataFrame], dict[str, Any]]] = {
    "balanced": ("growing panel", 1000, pl.DataFrame.clone, {}),
    "anticipation": ("anticipating panel", 1000, pl.DataFrame.clone, {"anticipation": 1}),
    "gaps, 2 periods": ("growing panel", 2000, _one_comparison, {"allow_unbalanced_panel": False}),
    "gaps, 8 periods": ("growing panel", 1000, _with_gaps, {"allow_unbalanced_panel": True}),
    "cross-sections of one size": ("cross-sections", 10_000, _even, {"panel": False}),
    "cross-sections, less levels": ("cross-sections", 4000, _within_places, {"panel": False}),
    "cross-sections": ("cross-sections", 4000, pl.DataFrame.clone, {"panel": False}),
}  # fmt: skip


def _csdid(frame: pl.DataFrame, options: dict[str, Any]) -> tuple[float, float]:
    import pandas as pd
    from csdid.att_gt import ATTgt

    rows, names = pd.DataFrame(frame.to_dict(as_series=False)), {"idname": "unit"}
    if is_clustered := not options.get("panel", True):
        rows["person"], names = range(len(rows)), {"idname": "person", "clustervar": "unit"}
    with redirect_stdout(io.StringIO()):
        model = ATTgt(
            yname="y", tname="period", gname="start", data=rows, biters=5000, **names, **options
        )
        found = model.fit(bstrap=is_clustered).aggte("simple", bstrap=is_clustered).atte
    return float(np.ravel(found["overall_att"])[0]), float(np.ravel(found["overall_se"])[0])


def compare(name: str, seed: int) -> tuple[float, float]:
    """The gap in csdid's standard errors, and the ratio of r2p's to that."""
    design, rows, keep, options = CASES[name]
    frame = KINDS[design].draw(rows, np.random.default_rng(seed)).frame
    frame = keep(frame.select("unit", "y", period=pl.col("period") + 1, start=_START))
    model = r2p_cli.fit(frame, "start", "y", threads=1, **KINDS[design].options)
    own, (estimate, error) = model.to_dict()["overall"], _csdid(frame, options)
    return (own["estimate"] - estimate) / error, own["std_error"] / error


def main() -> None:
    warnings.simplefilter("ignore")
    lines = []
    for name in CASES:
        gaps, ratios = np.array([compare(name, seed) for seed in range(RUNS)]).T
        lines.append((name, f"{np.abs(gaps).max():.2f}", f"{ratios.mean():.2f}"))
    print(table(["table", "largest gap, in SEs", "ratio of SEs"], lines))


if __name__ == "__main__":
    main()
