"""Simulated experiments of the other kinds: censored times, several arms, weights and ratios.

In each, the planted effect steps up where x0 > 0. The null twin has one effect for all.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from benchmarks.designs import Draw
from r2p_cli.arrays import Floats

HORIZON = 2.0
Maker = Callable[[Floats, Any, np.random.Generator], tuple[dict[str, Any], Floats, Floats | None]]


@dataclass(frozen=True)
class Kind:
    make: Maker  # gives the columns, each row's true effect, and its weight in a subgroup's mean
    planted: bool
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, rows: int, rng: np.random.Generator) -> Draw:
        x = rng.standard_normal((5, rows)).T
        columns, effect, weight = self.make(
            x, x[:, 0] > 0 if self.planted else 0.5 + 0 * x[:, 0], rng
        )
        frame = pl.DataFrame({**{f"x{at}": own for at, own in enumerate(x.T)}, **columns})
        if "count" not in self.options:
            return Draw(frame, effect, None, weight)
        cells = frame.with_columns(effect=effect).group_by(pl.exclude("y"), maintain_order=True)
        frame = cells.agg(pl.col("y").sum(), users=pl.len())
        return Draw(
            frame.drop("effect"), frame["effect"].to_numpy(), None, frame["users"].to_numpy()
        )


def _survival(measure: str) -> Maker:
    def make(x: Floats, high: Any, rng: np.random.Generator) -> Any:
        """x1 is the age: it raises the risk, and the old leave the treated arm early.

        A fixed share is spared by the treatment, so the effect need not follow the age.
        """
        t, rate = rng.integers(2, size=len(x)), 0.4 * np.exp(0.5 * np.tanh(x[:, 1]))
        risk = 1 - np.exp(-rate * HORIZON)
        loss = risk if measure == "risk" else HORIZON - risk / rate  # what being spared removes
        effect = high * (0.25 if measure == "risk" else 0.35)
        spared = (t == 1) & (rng.random(len(x)) < effect / loss)
        event = np.where(spared, np.inf, rng.exponential(1 / rate))
        leaves = np.minimum(rng.exponential(np.where((t == 1) & (x[:, 1] > 0.3), 1.5, 6)), 3)
        columns = {"t": t, "y": np.minimum(event, leaves), "status": event <= leaves}
        return columns, -effect if measure == "risk" else effect, None

    return make


def _three_arms(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Arm a has the effect that varies, and arm b an effect of 0.3 for all."""
    t = rng.choice(["a", "b", "control"], len(x))
    y = x[:, 2] + 0.8 * high * (t == "a") + 0.3 * (t == "b") + rng.standard_normal(len(x))
    return {"t": t, "y": y}, 0.8 * high, None


def _weighted(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """An oversampled stratum, which no covariate shows, responds more."""
    t, rare = rng.integers(2, size=len(x)), rng.random(len(x)) < 0.4
    effect = 0.8 * high + 0.5 * rare
    weight = np.where(rare, 0.3, 1.5) * rng.uniform(0.7, 1.3, len(x))
    return (
        {"t": t, "w": weight, "y": x[:, 2] + t * effect + rng.standard_normal(len(x))},
        effect,
        weight,
    )


def _ratio(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Clicks per view. Heavy users click more, and the treatment adds views too."""
    t, interest = rng.integers(2, size=len(x)), rng.lognormal(1.5 + 0.3 * x[:, 1], 0.8)
    views = 1 + rng.poisson(interest * (1 + 0.2 * t))
    rate = 0.05 + 0.1 * expit(x[:, 2] + rng.standard_normal(len(x))) + 0.07 * high * t
    return {"t": t, "views": views, "y": rng.binomial(views, rate)}, 0.07 * high, 1 + interest


def _counted(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """`Kind.draw` then makes one row of each cell and arm, with its users and their successes."""
    t, x[:] = rng.integers(2, size=len(x)), np.sign(x) * (1 + (np.abs(x) > 1) * (np.arange(5) < 2))
    rate = 0.1 + 0.2 * (x[:, 2] > 0) + 0.3 * high * t
    return {"t": t, "y": 1 * (rng.random(len(x)) < rate)}, 0.3 * high, None


def _capped(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Spend with a heavy tail (Pareto), whose mean under a cap of 10 is 1 + ln 10."""
    t = rng.integers(2, size=len(x))
    buys = rng.random(len(x)) < 0.1 + 0.1 * (x[:, 2] > 0) + 0.3 * high * t
    return {"t": t, "y": buys / rng.random(len(x))}, 0.3 * high * (1 + np.log(10)), None


_CENSORED = {"status": "status", "horizon": HORIZON}
_KINDS: dict[str, tuple[Maker, dict[str, Any]]] = {
    "restricted mean": (_survival("rmst"), _CENSORED),
    "risk": (_survival("risk"), _CENSORED | {"measure": "risk"}),
    "three arms": (_three_arms, {"control": "control"}),
    "weights": (_weighted, {"weights": "w"}),
    "ratio": (_ratio, {"per": "views"}),
    "counts": (_counted, {"count": "users"}),
    "cap": (_capped, {"cap": 10}),
}
KINDS = {
    f"{'' if planted else 'null, '}{name}": Kind(make, planted, options)
    for name, (make, options) in _KINDS.items()
    for planted in (True, False)
}
