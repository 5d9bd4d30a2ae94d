"""Simulated experiments whose true effects are known.

Unless a design says otherwise: standard normal covariates, a fair coin for treatment, N(0, 1)
noise drawn apart for the two arms, and the baseline x2 + 0.5 sin(2 x3) + 0.5 x4 x5.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from r2p_cli.arrays import Floats

Surface = Callable[[Floats], Any]


@dataclass(frozen=True)
class Draw:
    frame: pl.DataFrame  # the covariates, t and y
    effect: Floats  # E[Y(1) - Y(0) | covariates]
    difference: Floats | None  # Y(1) - Y(0)
    weight: Floats | None = None  # of each row in a mean effect


def usual_baseline(x: Floats) -> Floats:
    return x[:, 2] + 0.5 * np.sin(2 * x[:, 3]) + 0.5 * x[:, 4] * x[:, 5]


def step(x: Floats) -> Floats:
    return 0.5 * (x[:, 0] > 0) * (1 + (x[:, 1] > 0.5))


def region(x: Floats) -> Any:
    """Twelve categories in no useful order, made from x0."""
    return np.floor(x[:, 0] * 1000).astype(int) % 12


def is_missing(x: Floats) -> Any:
    """A fifth of x1's values, whatever their size."""
    return np.floor(x[:, 1] * 1000).astype(int) % 5 == 0


@dataclass(frozen=True)
class Design:
    effect: Surface
    baseline: Surface = usual_baseline
    noise_size: Surface = lambda x: 1.0
    chance: Surface = lambda x: 0.5  # of treatment
    outcome: str = "normal"  # or heavy, skewed, uneven skew, binary, revenue
    columns: int = 10
    cluster_size: int = 0
    categories: bool = False
    places: int = 0  # so many categories of uneven sizes, in a further column that plays no part
    gaps: bool = False
    mixed: bool = False  # correlated covariates, a third of them binary and a sixth categories
    skewed: bool = False  # the columns from x6 on are lognormal
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, rows: int, rng: np.random.Generator) -> Draw:
        x = rng.standard_normal((self.columns, rows)).T
        if self.mixed:
            _correlate(x)
        treated, shared = rng.random(rows) < self.chance(x), np.zeros((2, rows))
        extra: dict[str, Any] = {}
        if self.cluster_size:  # x1, the arm, and part of each arm's noise belong to the cluster
            site = rng.integers(max(rows // self.cluster_size, 1), size=rows)
            x[:, 1], treated, extra = x[site, 1], treated[site], {"site": site}
            shared = 0.4 * rng.standard_normal((2, rows))[:, site]
        effect = self.effect(x) + np.zeros(rows)
        means = np.array([self.baseline(x) + 0 * effect, self.baseline(x) + effect]) + shared
        control, under_treatment = self._outcomes(means, x, rng)
        columns: dict[str, Any] = {f"x{index}": x[:, index] for index in range(self.columns)}
        for index in range(6, self.columns) if self.skewed else ():
            columns[f"x{index}"] = np.exp(1.5 * x[:, index])
        if self.categories:
            columns["x0"] = np.array(list("abcdefghijkl"))[region(x)]
        if self.places:
            ranks = (self.places + 1) ** rng.random(rows)
            columns[f"x{self.columns}"] = np.char.add("p", ranks.astype(int).astype(str))
        if self.gaps:
            columns["x1"] = pl.Series(np.where(is_missing(x), np.nan, x[:, 1]), nan_to_null=True)
        for index in range(self.columns // 2, self.columns) if self.mixed else ():
            grade = np.digitize(x[:, index], [-0.7, 0, 0.7])
            columns[f"x{index}"] = grade // 3 if index % 3 else np.array(list("cadb"))[grade]
        y = np.where(treated, under_treatment, control)
        frame = pl.DataFrame({**columns, **extra, "t": treated.astype(np.int8), "y": y})
        return Draw(frame, effect, under_treatment - control)

    def _outcomes(self, means: Floats, x: Floats, rng: np.random.Generator) -> Floats:
        if self.outcome == "normal":
            return means + self.noise_size(x) * rng.standard_normal(means.shape)
        if self.outcome == "heavy":
            return means + rng.standard_t(2.5, means.shape)
        if self.outcome == "skewed":
            return means + rng.lognormal(0, 1, means.shape)
        if self.outcome == "uneven skew":  # only the treated are skewed, and only where x6 > 0
            noise = rng.standard_normal(means.shape)
            noise[1] = np.where(x[:, 6] > 0, 1.5 * (np.exp(noise[1]) - np.exp(0.5)), noise[1] / 2)
            return means + noise
        happens = (rng.random(means.shape) < means).astype(float)
        if self.outcome == "binary":
            return happens
        return happens * rng.lognormal(-0.5, 1.0, means.shape)  # a purchase of mean size 1


def _correlate(x: Floats) -> None:
    """Neighbouring columns correlate at 0.5, as in a first-order autoregression."""
    for index in range(1, x.shape[1]):
        x[:, index] = 0.5 * x[:, index - 1] + np.sqrt(0.75) * x[:, index]


def _rate(level: float) -> Surface:
    return lambda x: 2 * level * expit(x[:, 2])


def _confounded(x: Floats) -> Floats:
    return expit(0.8 * x[:, 2] + 0.5 * x[:, 0] - 0.4 * np.sin(2 * x[:, 3]))


DESIGNS = {
    "step": Design(step),
    "linear": Design(lambda x: 0.3 * x[:, 0]),
    "null": Design(lambda x: 0.3),
    "uneven": Design(lambda x: 0.3, noise_size=lambda x: np.where(x[:, 6] > 0, 2.0, 0.5)),
    "null, binary 2%": Design(lambda x: 0.0, _rate(0.02), outcome="binary"),
    "null, heavy tails": Design(lambda x: 0.3, outcome="heavy"),
    "null, revenue": Design(lambda x: 0.01, _rate(0.05), outcome="revenue"),
    "null, 90/10": Design(lambda x: 0.3, chance=lambda x: 0.1),
    "null, 110 columns": Design(lambda x: 0.3, columns=110),
    "null, categories": Design(lambda x: 0.3, categories=True),
    "null, clustered": Design(lambda x: 0.3, cluster_size=40, options={"cluster": "site"}),
    "null, confounded": Design(lambda x: 0.3, chance=_confounded),
    "null, 30 mixed columns": Design(lambda x: 0.3, columns=30, mixed=True),
    "null, prognostic": Design(lambda x: 0.3, lambda x: np.exp(0.8 * x[:, 2]) + x[:, 3]),
    "null, uneven skew": Design(lambda x: 0.3, outcome="uneven skew"),
    "null, skewed": Design(lambda x: 1.0, outcome="skewed"),
    "null, 100 categories": Design(lambda x: 0.3, columns=6, places=100),
    "null, 100 categories, rare, 80/20": Design(
        lambda x: 0.02, _rate(0.04), chance=lambda x: 0.2, outcome="binary", columns=6, places=100
    ),
    "null, 100 categories, uneven skew": Design(
        lambda x: 0.3, outcome="uneven skew", columns=7, places=100
    ),
    "30 mixed columns": Design(lambda x: 0.9 * (x[:, 0] > 0.25), columns=30, mixed=True),
    "interaction": Design(lambda x: 0.3 * np.sign(x[:, 0] * x[:, 1])),
    "many weak": Design(lambda x: 0.1 * x.sum(axis=1)),
    "90/10": Design(step, chance=lambda x: 0.1),
    "binary": Design(lambda x: 0.25 * step(x), _rate(0.2), outcome="binary"),
    "clustered": Design(step, cluster_size=40, options={"cluster": "site"}),
    "confounded": Design(step, chance=_confounded),
    "rare binary": Design(lambda x: 0.04 * step(x), _rate(0.02), outcome="binary"),
    "heavy tails": Design(step, outcome="heavy"),
    "revenue": Design(lambda x: 0.1 * step(x), _rate(0.05), outcome="revenue"),
    "categories": Design(lambda x: 0.5 * (region(x) % 3 == 0), categories=True),
    "110 columns": Design(step, columns=110),
    "faint step": Design(lambda x: 0.08 * step(x)),
    # Four standard errors at 10,000 rows, and six at 8,000,000.
    "small step": Design(lambda x: 0.16 * (x[:, 0] > 0)),
    "tiny step, 20 columns": Design(lambda x: 0.0085 * (x[:, 0] > 0), columns=20),
    "smooth": Design(lambda x: expit(2 * x[:, 0]) + 0.4 * np.sin(1.5 * x[:, 1])),
    "many weak, 20 columns": Design(lambda x: 0.09 * x[:, :8].sum(axis=1), columns=20),
    "rare, categories and gaps": Design(
        lambda x: 0.07 * (region(x) % 3 == 0) + 0.07 * is_missing(x),
        _rate(0.04),
        chance=lambda x: 0.2,
        outcome="binary",
        categories=True,
        gaps=True,
    ),
    "rare, categories times gaps": Design(
        lambda x: (region(x) % 3 == 0) * (0.05 + 0.15 * is_missing(x)),
        _rate(0.04),
        chance=lambda x: 0.2,
        outcome="binary",
        columns=6,
        categories=True,
        gaps=True,
    ),
    # The modifiers of the next four move the outcome in one arm only.
    "one arm, rare": Design(
        lambda x: 0.05 * (x[:, 0] > 0.3) + 0.05 * (x[:, 1] < -0.6),
        _rate(0.03),
        chance=lambda x: 0.25,
        outcome="binary",
        skewed=True,
    ),
    "one arm, rare, 85% treated": Design(
        lambda x: 0.08 * expit(3 * x[:, 0]) * (1 + (x[:, 1] > 0)) / 2,
        _rate(0.02),
        chance=lambda x: 0.85,
        outcome="binary",
        columns=12,
        skewed=True,
    ),
    "one arm, rare, categories": Design(
        lambda x: 0.05 * (region(x) % 4 == 0) + 0.06 * expit(2 * x[:, 1]),
        _rate(0.03),
        chance=lambda x: 0.7,
        outcome="binary",
        categories=True,
        skewed=True,
    ),
    "one arm, the control": Design(
        lambda x: -0.07 * (x[:, 0] > 0.5) - 0.04 * (x[:, 1] > 0),
        lambda x: _rate(0.02)(x) + 0.07 * (x[:, 0] > 0.5) + 0.04 * (x[:, 1] > 0),
        chance=lambda x: 0.35,
        outcome="binary",
        skewed=True,
    ),
    # And those of these two move it in both.
    "both arms, opposite ways": Design(step, lambda x: usual_baseline(x) - step(x) / 2),
    "both arms, prognostic": Design(step, lambda x: usual_baseline(x) + x[:, 0] - step(x) / 3),
}


def recovered(effect: Floats, subgroup: Any) -> float:
    """The share of the effect's variance that lies between subgroups."""
    codes = np.unique(subgroup, return_inverse=True)[1]
    means = np.bincount(codes, effect) / np.bincount(codes)
    return float(1 - np.mean((effect - means[codes]) ** 2) / effect.var())
