"""Simulated experiments of the other kinds: censored times, ratios, blocks, panels and more.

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
        if "kept" in columns:  # for a design whose table is not simply its units
            both = frame.with_columns(effect=effect, weight=1.0 if weight is None else weight)
            lists = [name for name, dtype in both.schema.items() if dtype.is_nested()]
            both = (both.explode(lists) if lists else both).filter("kept").drop("kept")
            truth = both["effect"].to_numpy(), None, both["weight"].to_numpy()
            return Draw(both.drop("effect", "weight"), *truth)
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


def _blocks(size: int, places: list[int]) -> Maker:
    def make(x: Floats, high: Any, rng: np.random.Generator) -> Any:
        """Blocks with more places score lower, and x0 varies within each."""
        block, count = np.arange(len(x)) // size, len(x) // size + 1
        own = rng.choice(places, count)
        t = (rng.random((count, size)).argsort(axis=1) < own[:, None]).ravel()[: len(x)]
        level = (rng.normal(0, 2, count) - own)[block]
        y = level + x[:, 2] + 1.2 * high * t + rng.standard_normal(len(x))
        return {"block": block, "t": 1 * t, "y": y}, 1.2 * high, None

    return make


def _sites(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Sites of 36 rows, each with an effect of its own. x3 and x4 are idle traits of theirs."""
    site, t = np.arange(len(x)) // 36, np.arange(len(x)) % 2
    x[:, 3:], level, own = x[site * 36, 3:], *rng.standard_normal((2, site[-1] + 1))[:, site]
    y = level + x[:, 2] + (0.8 * high + 0.5 * (own - own.mean())) * t + rng.standard_normal(len(x))
    return {"block": site, "t": t, "y": y}, 0.8 * high, None


def _villages(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """No lottery, in villages of 2, 4 and 6. A village's level moves its share treated and its x1.

    Within one, x1 and a bend in x2 steer the treatment, and the outcome follows both.
    """
    village = np.isin(np.arange(len(x)) % 12, (0, 2, 6)).cumsum() - 1
    level = rng.standard_normal(village[-1] + 1)[village]
    x[:, 1] = 0.8 * x[:, 1] + 0.6 * level
    t = rng.random(len(x)) < expit(0.6 * x[:, 1] + 0.6 * (np.abs(x[:, 2]) - 0.8) - level)
    y = 1.5 * level + x[:, 1] + np.abs(x[:, 2]) + 1.6 * high * t + rng.standard_normal(len(x))
    return {"village": village, "t": 1 * t, "y": y}, 1.6 * high, None


def _chosen(estimand: str) -> Maker:
    def make(x: Floats, high: Any, rng: np.random.Generator) -> Any:
        """x1 all but rules the treatment out for many rows. It and x3 raise the outcome too.

        Where the effect varies, it also rises with the chance, so that the estimands differ.
        """
        chance = expit(1.5 * x[:, 1] + 0.5 * (x[:, 3] > 0) - 1.2)
        t, effect = rng.random(len(x)) < chance, high * (1 + 0.6 * chance * np.ptp(1.0 * high))
        y = np.exp(x[:, 1] / 2) + x[:, 2] + (x[:, 3] > 0) + effect * t + rng.standard_normal(len(x))
        return {"t": 1 * t, "y": y}, effect, chance * (1 if estimand == "treated" else 1 - chance)

    return make


def _competing(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Some of the treated die of something else before their event. x1 raises both risks."""
    t, rate = rng.integers(2, size=len(x)), np.exp(0.4 * np.tanh(x[:, 1]))
    event, other = rng.exponential(1 / (0.7 * rate)), rng.exponential(1 / (0.2 * rate))
    risk = 7 / 9 * (1 - np.exp(-0.9 * rate * HORIZON))
    is_cut_short = (t == 1) & (rng.random(len(x)) < 0.35 * high / risk)
    times = np.array([event, np.where(is_cut_short, np.minimum(other, event / 2), other)])
    times = np.vstack([np.minimum(rng.exponential(np.where(x[:, 1] > 0, 3, 8)), 3), times])
    return {"t": t, "y": times.min(axis=0), "status": times.argmin(axis=0)}, -0.35 * high, None


def _delayed_entry(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """A third are followed from the start. The rest join later, if they are still alive."""
    t, rate = rng.integers(2, size=len(x)), 0.5 * np.exp(0.4 * np.tanh(x[:, 1]))
    spared = (t == 1) & (rng.random(len(x)) < 0.4 * high / (1 - np.exp(-rate * HORIZON)))
    event = np.where(spared, np.inf, rng.exponential(1 / rate))
    entry = np.maximum(rng.uniform(-1, 2, len(x)), 0)
    leaves = entry + rng.uniform(1, 3, len(x))
    columns = {"t": t, "entry": entry, "y": np.minimum(event, leaves), "status": event <= leaves}
    return columns | {"kept": event > entry}, -0.4 * high, None


def _instrument(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """The keen take it, and do better anyway. x3 moves take-up from 35% to 75%."""
    offer, keen, complies, t = _offer(x, rng)
    y = x[:, 2] + 2 * keen + 1.6 * high * t + rng.standard_normal(len(x))
    return {"offer": offer, "t": 1 * t, "y": y}, 1.6 * high, 1.0 * complies


def _offer(x: Floats, rng: np.random.Generator) -> Any:
    """The offer, how keen each row is, who complies, and who takes it."""
    offer, keen = rng.integers(2, size=len(x)), rng.random(len(x))
    complies = (keen <= 0.9) & (keen > np.where(x[:, 3] > 0, 0.15, 0.55))
    return offer, keen, complies, (keen > 0.9) | (complies & (offer == 1))


def _instrument_survival(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """The keen live longer anyway. Those who turn the offer down often leave early."""
    offer, keen, complies, t = _offer(x, rng)
    rate = 1.2 * np.exp(0.4 * np.tanh(x[:, 1]) - 0.6 * keen)
    loss = HORIZON - (1 - np.exp(-rate * HORIZON)) / rate
    spared = t & (rng.random(len(x)) < 0.7 * high / loss)
    event = np.where(spared, np.inf, rng.exponential(1 / rate))
    leaves = np.minimum(rng.exponential(np.where((offer == 1) & ~t, 2, 10)), 3)
    columns = {
        "offer": offer,
        "t": 1 * t,
        "y": np.minimum(event, leaves),
        "status": event <= leaves,
    }
    return columns, np.minimum(0.7 * high, loss), 1.0 * complies


def _instrument_ratio(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """The keen view more and click more anyway. The treatment adds no views."""
    offer, keen, complies, t = _offer(x, rng)
    views = rng.poisson(2 + 8 * keen)
    rate = 0.1 + 0.1 * keen + 0.1 * expit(x[:, 2]) + 0.25 * high * t
    columns = {"offer": offer, "t": 1 * t, "views": views, "y": rng.binomial(views, rate)}
    return columns, 0.25 * high, complies * (2 + 8 * keen)


def _panel(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Four periods. x1 sets the trend, who is treated, and how early."""
    period, is_early = np.arange(4), rng.random(len(x)) < expit(x[:, 1])
    start = np.where(rng.random(len(x)) < expit(0.7 * x[:, 1]), 3 - is_early, 9)
    t = period >= start[:, None]
    level = (rng.normal(0, 2, len(x)) + (start < 9))[:, None] + np.outer(0.4 * x[:, 1], period)
    y = level + t * (1.2 * high)[:, None] + rng.standard_normal(t.shape)
    columns = {"unit": np.arange(len(x)), "period": np.tile(period, (len(x), 1)), "t": 1 * t}
    return columns | {"y": y, "kept": np.ones(len(x), bool)}, 1.2 * high, 1.0 * t


def _rollout(steered: float = 0.0, gaps: float = 0.0, early: float = 0.0) -> Maker:
    def make(x: Floats, high: Any, rng: np.random.Generator) -> Any:
        """Eight periods and three starts, after which the effect grows by 0.5 in each.

        `steered` is how far x1 sets the trend and the start. Where x1 > 0, that share of the rows
        are `gaps`. The treated gain so much a period `early`.
        """
        period, order = np.arange(8), steered * x[:, 1] + rng.standard_normal(len(x))
        start = np.where(rng.random(len(x)) < 0.5, 6 - 2 * np.digitize(order, [-0.5, 0.5]), 99)
        t = (lag := period - start[:, None]) >= 0
        y = rng.normal(0, 2, (len(x), 1)) + np.outer(0.2 + 0.2 * steered * x[:, 1], period)
        y += t * (1.2 * high[:, None] + 0.5 * lag) + early * (lag == -1)
        kept = rng.random(t.shape) >= gaps * (x[:, [1]] > 0)
        columns = {"unit": np.arange(len(x)), "period": np.tile(period, (len(x), 1)), "t": 1 * t}
        y += rng.standard_normal(t.shape)
        return columns | {"y": y, "kept": kept}, 1.2 * high + 0.5 * lag[t].mean(), 1.0 * t

    return make


def _cross_sections(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """People in 40 places over 5 periods. Places have shocks, and the early ones a higher x1."""
    place, period = rng.integers(40, size=len(x)), rng.integers(5, size=len(x))
    start = np.array([2, 3, 99, 99])[place % 4]
    t, x[:, 1] = (lag := period - start) >= 0, x[:, 1] + 0.5 * (start == 2)
    shared = rng.normal(0, 1, 40)[place] + rng.normal(0, 0.2, (40, 5))[place, period]
    y = (
        shared
        + (start < 99)
        + x[:, 2]
        + (0.2 + 0.1 * x[:, 1]) * period
        + t * (2 * high + 0.5 * lag)
    )
    columns = {"unit": place, "period": period, "t": 1 * t, "y": y + rng.standard_normal(len(x))}
    return columns, 2 * high + 0.5 * lag[t].mean(), 1.0 * t


def _dose(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """x1 raises the dose and the outcome, and x3 triples the dose's spread."""
    spread = np.where(x[:, 3] > 0, 1.5, 0.5)
    t = 0.5 * x[:, 1] + spread * rng.standard_normal(len(x))
    y = x[:, 1] + x[:, 2] + 0.5 * high * t + rng.standard_normal(len(x))
    return {"t": t, "y": y}, 0.5 * high, spread**2


def _curved_dose(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """Diminishing returns, and x1 raises the dose. So the slope falls along x1 on one curve."""
    usual = 2 * x[:, 1]
    t = usual + rng.standard_normal(len(x))
    y = x[:, 2] + t - 0.05 * t**2 + 0.5 * high * t + rng.standard_normal(len(x))
    return {"t": t, "y": y}, 1 - 0.1 * usual + 0.5 * high, None


def _factorial(x: Floats, high: Any, rng: np.random.Generator) -> Any:
    """The effect of a varies. b adds 0.3, and both together 0.5 more."""
    a, b = rng.integers(2, size=(2, len(x)))
    y = x[:, 2] + high * a + 0.3 * b + 0.5 * a * b + rng.standard_normal(len(x))
    return {"a": a, "b": b, "y": y}, 1.0 * high, None


_LONG = {"design": "did", "unit": "unit", "time": "period"}
_CENSORED = {"status": "status", "horizon": HORIZON}
_OBSERVATIONAL = {"design": "observational"}
_KINDS: dict[str, tuple[Maker, dict[str, Any]]] = {
    "restricted mean": (_survival("rmst"), _CENSORED),
    "risk": (_survival("risk"), _CENSORED | {"measure": "risk"}),
    "three arms": (_three_arms, {"control": "control"}),
    "weights": (_weighted, {"weights": "w"}),
    "ratio": (_ratio, {"per": "views"}),
    "counts": (_counted, {"count": "users"}),
    "cap": (_capped, {"cap": 10}),
    "blocks": (_blocks(6, [2, 4]), {"block": "block"}),
    "pairs": (_blocks(2, [1]), {"block": "block"}),
    "sites": (_sites, {"block": "block"}),
    "villages": (_villages, _OBSERVATIONAL | {"block": "village"}),
    "on the treated": (_chosen("treated"), _OBSERVATIONAL | {"estimand": "treated"}),
    "in the overlap": (_chosen("overlap"), _OBSERVATIONAL | {"estimand": "overlap"}),
    "competing": (_competing, _CENSORED | {"measure": "risk", "event": 1, "competing": [2]}),
    "delayed entry": (_delayed_entry, _CENSORED | {"measure": "risk", "entry": "entry"}),
    "instrument": (_instrument, {"instrument": "offer"}),
    "instrument, survival": (_instrument_survival, _CENSORED | {"instrument": "offer"}),
    "instrument, ratio": (_instrument_ratio, {"instrument": "offer", "per": "views"}),
    "panel": (_panel, _LONG),
    "growing panel": (_rollout(), _LONG),
    "steered panel": (_rollout(steered=1), _LONG),
    "unbalanced panel": (_rollout(steered=1, gaps=0.25), _LONG),
    "anticipating panel": (_rollout(early=1), _LONG | {"anticipation": 1}),
    "cross-sections": (_cross_sections, _LONG),
    "dose": (_dose, {"dose": True, "design": "observational"}),
    "curved dose": (_curved_dose, {"dose": True, "design": "observational"}),
    "factorial": (_factorial, {"treatment": "a,b"}),
}
KINDS = {
    f"{'' if planted else 'null, '}{name}": Kind(make, planted, options)
    for name, (make, options) in _KINDS.items()
    for planted in (True, False)
}
