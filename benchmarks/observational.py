"""python -m benchmarks.observational

On the same rows: the effect on the treated and its robustness value beside DoubleML's, and the
effect within villages beside pyfixest's. Both are given the bends that r2p has to find.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks.kinds import KINDS
from benchmarks.markdown import table

Figures = tuple[float, float, float]  # an estimate, its standard error and its robustness value


def _doubleml(rows: Any, terms: list[str]) -> Figures:
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    data = doubleml.DoubleMLData(rows, "y", "t", terms)
    model = doubleml.DoubleMLIRM(data, LinearRegression(), LogisticRegression(), score="ATTE").fit()
    model.sensitivity_analysis()
    return model.coef[0], model.se[0], model.sensitivity_params["rv"][0]


def _pyfixest(rows: Any, terms: list[str]) -> Figures:
    """The robustness value is Cinelli and Hazlett's, from the partial R squared."""
    import pyfixest

    rows, given = rows[rows.groupby("village")["t"].transform("nunique") == 2], " + ".join(terms)
    model = pyfixest.feols(f"y ~ t + {given} | village", rows, vcov={"CRV1": "village"})
    without = pyfixest.feols(f"y ~ {given} | village", rows)
    f_squared = without.resid().var() / model.resid().var() - 1
    value = (np.sqrt(f_squared**2 + 4 * f_squared) - f_squared) / 2
    return model.coef()["t"], model.se()["t"], value


ORACLES = {"on the treated": _doubleml, "villages": _pyfixest}


def compare(name: str, rows: int, seed: int) -> Figures:
    """The gap between the estimates in the oracle's standard errors, and the other two ratios."""
    import pandas as pd

    kind = KINDS[f"null, {name}"]
    frame = kind.draw(rows, np.random.default_rng(seed)).frame
    own = r2p_cli.fit(
        frame, "t", "y", threads=1, **{"estimand": "overlap"} | kind.options
    ).to_dict()
    bent = frame.with_columns(
        x5=(pl.col("x1") / 2).exp(), x6=pl.col("x2").abs(), x7=(pl.col("x3") > 0).cast(int)
    )
    np.random.seed(seed)  # DoubleML draws its folds from numpy's global stream
    terms = [each for each in bent.columns if each.startswith("x")]
    estimate, error, value = ORACLES[name](pd.DataFrame(bent.to_dict(as_series=False)), terms)
    return (
        (own["overall"]["estimate"] - estimate) / error,
        own["overall"]["std_error"] / error,
        own["sensitivity"]["robustness_value"] / value,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.observational")
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--runs", type=int, default=8)
    given, lines = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name in ORACLES:
        gaps, *ratios = np.array([compare(name, given.rows, at) for at in range(given.runs)]).T
        figures = gaps.mean(), np.abs(gaps).max(), *np.mean(ratios, axis=1)
        lines.append((name, *(f"{each:.2f}" for each in figures)))
    headers = ["mean gap, in SEs", "largest gap", "ratio of SEs", "ratio of robustness values"]
    print(table(["design", *headers], lines))


if __name__ == "__main__":
    main()
