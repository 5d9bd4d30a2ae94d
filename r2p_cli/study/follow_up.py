"""How far rows were followed: who was at risk when, and the curves that follow."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.model.records import CURVE_STEPS, CURVE_TICKS
from r2p_cli.model.variables import Outcome, Survival

NONE = "none"  # as the value of --competing

MOST_UNSEEN = 0.1  # of the area under a curve that never fell: the most that a guess may move it
# Of the rows after a cluster's first. The patients of a site seldom enter just as another leaves.
CHAINED = 0.5
APART = 0.98  # likewise: nor do they all but never overlap, as days 0-30 and 31-60 do not


def record(outcome: Outcome) -> Survival:
    return cast(Survival, outcome.survival)


def curves(units: Units, inside: Mask, weights: Floats, horizon: float) -> Iterator[list[float]]:
    """Each arm's share still free of the event."""
    return (_curves(units.take(own), weights[own], horizon)[0] for own in by_arm(units, inside))


def numbers_at_risk(units: Units, inside: Mask, horizon: float) -> Iterator[list[int]]:
    """Each arm's rows that had entered and not yet left, at 0 and at the ticks of its curve."""
    times = np.linspace(0, horizon, CURVE_TICKS + 1)[:, None]
    for own in map(units.take, by_arm(units, inside)):
        at_risk = ((own.entry < times) | (own.entry <= 0)) & (times <= own.values)
        counts = at_risk.sum(axis=1) if own.count is None else at_risk @ own.count
        yield [round(each) for each in counts.tolist()]


def is_followed(units: Units, inside: Mask, horizon: float) -> bool:
    start = units.entry.min()
    for own in map(units.take, by_arm(units, inside)):
        if not len(own) or own.entry.min() > start + MOST_UNSEEN * horizon:
            return False
        cells = (own.take(own.stratum == each) for each in np.unique(own.stratum))
        if sum(len(cell) * _unseen(cell, horizon) for cell in cells) > MOST_UNSEEN * len(own):
            return False
    return True


def _unseen(units: Units, horizon: float) -> float:
    curve = _curves(units, np.ones(len(units)), horizon)[1]
    return curve[-1] * (1 - len(curve) / (CURVE_STEPS + 1))


def by_arm(units: Units, inside: Mask | bool = True) -> list[Ints]:
    return [np.flatnonzero(inside & (units.arm == arm)) for arm in range(units.arm.max() + 1)]


def risk_sets(units: Units, weights: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct times, each row's place among them, and the weight at risk at each."""
    times, at = np.unique(units.values, return_inverse=True)
    since = np.searchsorted(times, units.entry, "right")
    late = np.bincount(since, weights, len(times) + 1)[1:]
    return times, at, (np.bincount(at, weights) - late)[::-1].cumsum()[::-1]


def _curves(units: Units, weights: Floats, horizon: float) -> list[list[float]]:
    """The shares free of the event and of any (Aalen-Johansen), at even steps from 0.

    They end at the horizon, or with these rows' follow-up.
    """
    if not len(units):
        return [[1.0], [1.0]]
    times, at, at_risk = risk_sets(units, weights)
    event, competing = (
        np.bincount(at, weights * ended) / np.maximum(at_risk, 1e-300)
        for ended in (units.event, units.competed)
    )
    surviving = np.append(1.0, np.cumprod(np.maximum(1 - event - competing, 0)))
    free = surviving + np.append(0, (surviving[:-1] * competing).cumsum())
    grid = np.linspace(0, horizon, CURVE_STEPS + 1)
    steps = np.searchsorted(times, grid[grid <= times[-1]] if surviving[-1] > 0 else grid, "right")
    return [each[steps].clip(0, 1).round(4).tolist() for each in (free, surviving)]


def are_chained(person: pl.Series, start: pl.Series, stop: pl.Series) -> bool:
    rows = pl.DataFrame({"who": person, "start": start * 1.0, "stop": stop * 1.0}).sort(pl.all())
    gaps = rows.select((pl.col("start") - pl.col("stop").shift()).over("who")).to_series()
    seen = gaps.drop_nulls().to_numpy()
    return bool(len(seen) and (np.mean(seen == 0) >= CHAINED or np.mean(seen >= 0) >= APART))
