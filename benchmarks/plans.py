"""python -m benchmarks.plans

How often a plan's interval holds its true net gain over the best single arm, and how often --also
flags an outcome that the treatment leaves alone. The truth is taken on fresh rows.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

import r2p_cli
from benchmarks.accuracy.methods import FIRST_SEED
from benchmarks.designs import DESIGNS, step, usual_baseline
from benchmarks.markdown import table
from r2p_cli.arrays import Floats

FRESH_ROWS, COLUMNS, BUDGET = 10_000, 6, 0.25
OTHERS = ["echo", "rare", "skewed"]

# A table, and each row's true effect of each arm.
Draw = Callable[[int, np.random.Generator], tuple[pl.DataFrame, Floats]]


class Case(NamedTuple):
    draw: Draw
    rows: int
    cost: float  # of each treated arm: near its mean effect, where the choice is hardest
    options: dict[str, Any]


def two_arms(name: str, rows: int, cost: float, **options: Any) -> Case:
    design = replace(DESIGNS[name], columns=COLUMNS)

    def draw(rows: int, rng: np.random.Generator) -> tuple[pl.DataFrame, Floats]:
        drawn = design.draw(rows, rng)
        return drawn.frame, np.outer(drawn.effect, [0, 1])

    return Case(draw, rows, cost, design.options | options)


def four_arms(rows: int, rng: np.random.Generator) -> tuple[pl.DataFrame, Floats]:
    x, arm = rng.standard_normal((rows, COLUMNS)), rng.integers(4, size=rows)
    effects = np.column_stack([np.zeros(rows), 2 * step(x), 1.6 * step(x), np.full(rows, 0.6)])
    y = usual_baseline(x) + effects[np.arange(rows), arm] + rng.standard_normal(rows)
    return pl.DataFrame({f"x{at}": x[:, at] for at in range(COLUMNS)} | {"t": arm, "y": y}), effects


CASES = {
    "null": two_arms("null", 600, 0.3),
    "step": two_arms("step", 2_000, 0.33),
    "linear": two_arms("linear", 1_500, 0.0),
    "clustered": two_arms("clustered", 2_000, 0.33),
    "confounded": two_arms("confounded", 1_500, 0.33, design="observational"),
    "four arms": Case(four_arms, 2_000, 0.6, {"control": 0}),
}


def with_others(frame: pl.DataFrame, effects: Floats, rng: np.random.Generator) -> pl.DataFrame:
    """No arm moves them. One shares the main outcome's noise, and so the luck of the search."""
    rows, x2 = len(frame), frame["x2"].to_numpy()
    untreated = frame["y"].to_numpy() - effects[np.arange(rows), frame["t"].to_numpy()]
    rare = np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows) < 0.1 * expit(x2))
    return frame.with_columns(
        echo=untreated - x2 + 0.5 * rng.standard_normal(rows),
        rare=pl.Series(rare, nan_to_null=True),
        skewed=np.exp(0.5 * x2 + rng.standard_normal(rows)),
    )


def run(name: str, seed: int) -> dict[str, Any]:
    case = CASES[name]
    rng = np.random.default_rng([case.rows, seed])
    frame, fresh = with_others(*case.draw(case.rows, rng), rng), case.draw(FRESH_ROWS, rng)
    model = r2p_cli.fit(frame, "t", "y", also=OTHERS, seed=seed, threads=1, **case.options)
    document = model.to_dict()
    effects = [
        own
        for also in document["also"]
        for each in filter(None, also["subgroups"])
        for own in each.get("effects", {"": each}).values()
    ]
    return {
        "flags": any(each["flagged"] for each in document["also"]),
        "moves": any(each["direction"] != "unclear" for each in effects),
        "cost": gains(model, *fresh, case.cost, None),
        "budget": gains(model, *fresh, 0.0, BUDGET),
    }


def gains(
    model: r2p_cli.Model, frame: pl.DataFrame, effects: Floats, cost: float, budget: float | None
) -> dict[str, list[float]]:
    """For each plan that is followed: its net gain with both ends, the true one, and its share."""
    arms = np.arange(effects.shape[1])
    net = effects - cost * (arms > 0)
    found: dict[str, list[float]] = {}
    terms = {"cost": {int(arm): cost for arm in arms[1:]}, "budget": budget}
    policy = json.loads(model.report("json", **terms))["policy"]
    for name, rules_only in (("by_rules", True), ("by_effect", False)):
        worth = policy[name]
        if not rules_only and policy["follows"] == "rules":
            found[name] = found["by_rules"]
            continue
        plan = model.predict(frame, rules_only=rules_only, **terms)["plan"].cast(int).to_numpy()
        single = (budget or 1) * net[:, int(worth["best_single_arm"])].mean()
        truth = float(net[np.arange(len(plan)), plan].mean() - single)
        found[name] = [*worth["net_gain"].values(), truth, float(np.mean(plan > 0))]
    return found


def summary(runs: list[dict[str, Any]], terms: str, plan: str) -> str:
    """A plan that is the best single arm has no interval, and is left out."""
    figures = np.array([each[terms][plan] for each in runs])
    estimate, low, high, truth, _ = figures[figures[:, 1] < figures[:, 2]].T
    if not len(truth):
        return "-"
    covered = np.sum((low <= truth) & (truth <= high))
    return f"{covered} of {len(truth)}; {estimate.mean():z.3f}, {truth.mean():z.3f}"


def tabulate(results: dict[str, list[dict[str, Any]]]) -> str:
    plans = [(terms, plan) for terms in ("cost", "budget") for plan in ("by_rules", "by_effect")]
    lines = [
        [name, f"{CASES[name].rows:,}", len(runs), *(summary(runs, *each) for each in plans)]
        + [sum(each[key] for each in runs) for key in ("moves", "flags")]
        for name, runs in results.items()
    ]
    headers = [f"{terms}, {plan.replace('_', ' ')}" for terms, plan in plans]
    return table(["design", "rows", "runs", *headers, "false moves", "false flags"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plans")
    parser.add_argument("--runs", type=int, default=100)
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().runs)
    warnings.simplefilter("ignore")
    print(tabulate({name: [run(name, seed) for seed in seeds] for name in CASES}))


if __name__ == "__main__":
    main()
