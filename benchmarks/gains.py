"""python -m benchmarks.gains

How often the gain curve's intervals hold the true gain of the fitted rules and ranking, and how
often its test rejects. The truth is taken on fresh rows.
"""

import argparse
import warnings
from typing import Any, NamedTuple

import numpy as np

import r2p_cli
from benchmarks.accuracy.methods import ALL_DESIGNS, FIRST_SEED
from benchmarks.markdown import table
from r2p_cli.arrays import Floats

FRESH_ROWS = 10_000
SHARES = np.arange(11) / 10
CASES = [
    ("null", 300, 400),
    ("null, clustered", 1_200, 400),
    ("null, confounded", 500, 400),
    ("step", 1_000, 100),
    ("clustered", 2_000, 100),
    ("confounded", 1_000, 100),
    ("eight weak", 2_000, 100),
]


class Run(NamedTuple):
    rejects: bool
    says_so: bool  # that the rules leave much of the gain
    # For the ranking and for the rules: the estimates, their ends and the truth, at each share and
    # then for the area.
    ranking: Floats
    rules: Floats


def true_gains(effect: Floats, score: Floats, weight: Floats | None) -> Floats:
    """At each share, and then the area. Ties are broken by the rows' order, which is random."""
    order = np.argsort(-score, kind="stable")
    weight = np.ones(len(order)) if weight is None else weight[order]
    shares, gains = (np.cumsum(own * weight) / weight.sum() for own in (1, effect[order]))
    curve = np.interp(SHARES[1:], shares, gains)
    return np.append(curve, np.mean(curve - SHARES[1:] * curve[-1]))


def run(name: str, rows: int, seed: int, **options: Any) -> Run:
    design, rng = ALL_DESIGNS[name], np.random.default_rng([rows, seed])
    data, fresh = design.draw(rows, rng), design.draw(FRESH_ROWS, rng)
    options = {"treatment": "t", "seed": seed, "threads": 1} | design.options | options
    model = r2p_cli.fit(data.frame, outcome="y", **options)
    gains, found = model.to_dict()["gains"][0], []
    predicted = model.predict(fresh.frame) if np.ptp(fresh.effect) else None
    for key, column in (("ranking", "effect"), ("rules", "subgroup_effect")):
        score = fresh.effect if predicted is None else predicted[column].to_numpy()
        stated = [*(point[key] for point in gains["raising"]), gains[f"{key}_area"]]
        figures = [[each[part] for each in stated] for part in ("estimate", "low", "high")]
        truth = true_gains(fresh.effect, score, fresh.weight)
        truth[-1] *= np.ptp(score) > 0 and abs(truth[-1]) > 1e-12
        found.append(np.vstack([figures, truth]))
    return Run(gains["p_value"] <= 0.05, "The rules leave" in model.report(), *found)


def summary(runs: list[Run]) -> list[str]:
    cells = [f"{np.mean([each[at] for each in runs]):.1%}" for at in (0, 1)]
    for own in ([each.ranking for each in runs], [each.rules for each in runs]):
        estimate, low, high, truth = np.stack(own, axis=1)
        covers = ((low <= truth) & (truth <= high)).mean(axis=0)
        # At the last share the gain is the overall effect, whatever the order.
        cells.append(f"{covers[:-1].mean():.1%} ({covers[:-2].min():.1%}), {covers[-1]:.1%}")
        cells.append(f"{estimate[:, -1].mean():z.3f}, {truth[:, -1].mean():z.3f}")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gains")
    parser.add_argument("--runs", type=int, default=400, help="at most this many of each")
    most, lines = parser.parse_args().runs, []
    warnings.simplefilter("ignore")
    for name, rows, count in CASES:
        runs = [run(name, rows, FIRST_SEED + number) for number in range(min(count, most))]
        lines.append([name, f"{rows:,}", len(runs), *summary(runs)])
    figures = ["covers: curve (worst share), area", "area: stated, true"]
    headers = [f"{order} {each}" for order in ("ranking", "rules") for each in figures]
    print(table(["design", "rows", "runs", "rejects", "rules leave much", *headers], lines))


if __name__ == "__main__":
    main()
