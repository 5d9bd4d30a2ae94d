"""python -m benchmarks.oracles

With covariates, r2p's overall effects beside DoubleML's on the same rows, and its gain curve
beside CausalML's on the same scores.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks.designs import DESIGNS
from benchmarks.kinds import KINDS
from benchmarks.markdown import table
from r2p_cli.arrays import Floats

COVARIATES = [f"x{at}" for at in range(5)]


def _doubleml(name: str, frame: pl.DataFrame) -> Any:
    """Its learners are linear, which is right or nearly so in these designs."""
    import doubleml
    import pandas as pd
    from sklearn.linear_model import LinearRegression, LogisticRegression

    rows, linear, logistic = (
        pd.DataFrame(frame.to_dict(as_series=False)),
        LinearRegression(),
        LogisticRegression(),
    )
    if name == "instrument":
        data = doubleml.DoubleMLData(rows, "y", "t", COVARIATES, "offer")
        return doubleml.DoubleMLIIVM(data, linear, logistic, logistic).fit()
    if name == "dose":
        return doubleml.DoubleMLPLR(
            doubleml.DoubleMLData(rows, "y", "t", COVARIATES), linear, linear
        ).fit()
    # With two periods, the doubly robust difference in differences is the effect on the treated.
    data = doubleml.DoubleMLData(rows.assign(y=rows["y"] - rows["before"]), "y", "t", COVARIATES)
    return doubleml.DoubleMLIRM(data, linear, logistic, score="ATTE").fit()


def compare(name: str, rows: int, seed: int) -> list[float]:
    """The gap between the estimates in DoubleML's standard errors, and the errors' ratio."""
    kind = KINDS[f"null, {name}"]
    frame, options = kind.draw(rows, np.random.default_rng(seed)).frame, kind.options
    if name == "panel":
        frame = frame.filter(period=3).with_columns(before=frame.filter(period=1)["y"])
        options = {"design": "did", "baseline": "before"}
    model = r2p_cli.fit(frame, "t", "y", features=COVARIATES, threads=1, **options)
    own = model.to_dict()["overall"]
    np.random.seed(seed)  # DoubleML draws its folds from numpy's global stream
    other = _doubleml(name, frame)
    return [(own["estimate"] - other.coef[0]) / other.se[0], own["std_error"] / other.se[0]]


class _Ranker:
    """Ranks by x0, with effects too small to adjust anything, since CausalML does not."""

    def predict_outcomes(self, x: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(x)), 1e-12 * x[:, 0]


def gap_from_causalml(rows: int, seed: int) -> float:
    """The largest along the curve. CausalML gives the total gain, and r2p that for each row."""
    import pandas as pd
    from causalml.metrics import get_cumgain

    rng = np.random.default_rng(seed)
    first, frame = (DESIGNS["step"].draw(rows, rng).frame for _ in range(2))
    model = r2p_cli.fit(first, "t", "y", estimator=_Ranker(), prefit=True, propensity=0.5)
    curve = model.evaluate(frame, propensity=0.5).to_dict()["gain_curve"]
    scored = pd.DataFrame(frame.select("y", "x0", w="t").to_dict(as_series=False))
    totals = get_cumgain(scored)["x0"]
    return max(
        abs(each["ranking"]["estimate"] - totals[round(each["share"] * rows)] / rows)
        for each in curve
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.oracles")
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--runs", type=int, default=8)
    given, lines = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in ("instrument", "dose", "panel"):
        gaps, ratios = np.array([compare(name, given.rows, seed) for seed in range(given.runs)]).T
        figures = gaps.mean(), np.abs(gaps).max(), ratios.mean()
        lines.append((name, *(f"{each:.2f}" for each in figures)))
    print(table(["design", "mean gap, in SEs", "largest gap", "ratio of SEs"], lines))
    gap = max(gap_from_causalml(given.rows, seed) for seed in range(given.runs))
    print(f"\nThe gain curve differs from CausalML's by at most {gap:.1g}.")


if __name__ == "__main__":
    main()
