"""Hazard and odds ratios against known truth: `python -m benchmarks.ratios [PART ...]`."""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

import r2p_cli
from r2p_cli.arrays import Floats
from r2p_cli.inference.ratios.estimates import ratio_p_value
from r2p_cli.inference.ratios.event_table import EventTable

Shape = Callable[[Floats], Floats]  # of five standard normal columns

RISKS: dict[str, Shape] = {
    "linear": lambda x: x[:, 0] + 0.7 * x[:, 1],
    "bent": lambda x: 1.2 * np.abs(x[:, 0]) + 1.5 * (x[:, 1] > 0.5) + 0.6 * x[:, 2] * x[:, 3] - 1.4,
}


def trial(
    scale: str, seed: int, risk: Shape, log_ratio: Shape, rows: int = 3_000, steering: float = 0.0
) -> pl.DataFrame:
    """About 30% have the event. With `steering`, those at risk are likelier to be treated."""
    rng = np.random.default_rng([seed, 32])
    x = rng.normal(size=(rows, 5))
    arm = (rng.random(rows) < expit(steering * risk(x))).astype(int)
    score = risk(x) + arm * log_ratio(x)
    frame = pl.DataFrame(x.round(3), schema=[f"x{at}" for at in range(5)]).with_columns(arm=arm)
    if scale == "odds":
        return frame.with_columns(y=(rng.random(rows) < expit(score - 0.8)).astype(int))
    event, end = rng.exponential(115 * np.exp(-score)), rng.uniform(18, 60, rows)
    return frame.with_columns(y=np.minimum(event, end).round(2), died=(event <= end).astype(int))


def halved(x: Floats) -> Floats:
    return np.full(len(x), np.log(0.5))


def in_halves(x: Floats) -> Floats:
    return np.log(np.where(x[:, 4] > 0, 0.5, 0.95))


def fit(frame: pl.DataFrame, **options: Any) -> Any:
    options |= {"status": "died"} if "died" in frame.columns else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return r2p_cli.fit(frame, "arm", "y", threads=1, **options).to_dict()


def _share(name: str, hits: list[bool]) -> str:
    return f"{name}: {sum(hits)} of {len(hits)}"


def nulls(runs: int = 100) -> Iterator[str]:
    for scale in ("hazard", "odds"):
        for name, risk in RISKS.items():
            frames = (trial(scale, seed, risk, halved) for seed in range(runs))
            models = [fit(each, scale=scale, design="randomized") for each in frames]
            confirmed = [each["heterogeneity"]["confirmed"] for each in models]
            yield _share(f"one {scale} ratio, {name} risk, confirmed", confirmed)
            by_risk = [m["by_risk"]["ratio_p_value"] <= 0.05 for m in models if "by_risk" in m]
            yield _share("  the ratio differs by baseline risk", by_risk)


def power(runs: int = 60) -> Iterator[str]:
    frames = [trial("hazard", seed, RISKS["linear"], in_halves) for seed in range(runs)]
    models = [fit(each, scale="hazard", design="randomized") for each in frames]
    found = [m["heterogeneity"]["confirmed"] and "x4" in m["subgroups"][0]["rule"] for m in models]
    events = np.mean([each["died"].sum() for each in frames])
    yield _share(f"hazard ratios 0.5 and 0.95, {events:.0f} events, found", found)


def claims(runs: int = 40) -> Iterator[str]:
    """Subgroups that were found on the absolute scale, where all have one hazard ratio."""
    frames = (trial("hazard", seed, RISKS["linear"], halved, 2_000) for seed in range(runs))
    tests = [fit(each, design="randomized")["heterogeneity"] for each in frames]
    for field in ("corrected_ratio_p_value", "ratio_p_value"):
        yield _share(f"{field} rejects", [own[field] <= 0.05 for own in tests if own["confirmed"]])


def confounded(runs: int = 20) -> Iterator[str]:
    """No effect at all, so the ratio is 1 on any definition."""
    for scale in ("hazard", "odds"):
        make = partial(trial, scale, risk=RISKS["linear"], log_ratio=lambda x: 0 * x[:, 0])
        models = (fit(make(seed, steering=0.7), design="observational") for seed in range(runs))
        ratios = [each["overall"][f"{scale}_ratio"] for each in models]
        mean = np.exp(np.mean([np.log(each["estimate"]) for each in ratios]))
        covered = [each["low"] <= 1 <= each["high"] for each in ratios]
        yield _share(f"confounded, mean {scale} ratio {mean:.3f}, covered", covered)


def small_group(rng: np.random.Generator, scale: str, rows: int, level: float) -> EventTable:
    """With a ratio of 0.5. `level` is the controls' log odds, or their log cumulative hazard."""
    arm, ones = rng.integers(2, size=rows).astype(np.int8), np.ones(rows)
    score = level + np.log(0.5) * arm
    time = rng.exponential(np.exp(-score))
    event = rng.random(rows) < expit(score) if scale == "odds" else time < 1
    times: Any = {} if scale == "odds" else {"time": np.minimum(time, 1), "entry": -ones}
    event = event.astype(np.int8)
    return EventTable(arm=arm, event=event, rows=ones, weight=ones, squares=ones, **times)


def small_groups(runs: int = 2_000) -> Iterator[str]:
    rng = np.random.default_rng(32)
    for scale in ("hazard", "odds"):
        for sizes, level in (([20] * 2, 0), ([20] * 6, 0), ([20] * 6, -2), ([20, 20, 20, 500], -1)):
            draws = ([small_group(rng, scale, n, level) for n in sizes] for _ in range(runs))
            rejected = [(p := ratio_p_value(each, 2)) is not None and p <= 0.05 for each in draws]
            yield _share(f"{scale}, groups of {sizes}, level {level}, rejected", rejected)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (nulls, power, claims, confounded, small_groups)}
    for part in sys.argv[1:] or parts:
        for line in parts[part]():
            print(line, flush=True)
