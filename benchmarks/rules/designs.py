"""Experiments in which the treatment works in one segment, whose rule is known.

A rule's z is that of its weakest word: the gap between the rows that the word brings into the
segment and the rows outside, in standard errors. No method can name a word that the rows hide.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import polars as pl

Maker = Callable[[np.random.Generator, int], dict[str, Any]]
IDLE_COLUMNS = 3  # beside one of categories, and one with gaps


@dataclass(frozen=True)
class Clause:
    """The rows at or over `low`, or `among` some categories, and perhaps those with no value."""

    column: str
    low: float | None = None
    among: frozenset[str] = frozenset()
    missing: bool = False
    twin: str | None = None  # a column that follows this one closely

    def words(self, frame: pl.DataFrame) -> list[Any]:
        """The rows that each word brings in."""
        cells = frame[self.column]
        masks = [cells == value for value in sorted(self.among)]
        masks += [] if self.low is None else [cells >= self.low]
        masks += [cells.is_null()] * self.missing
        return [mask.fill_null(False).to_numpy() for mask in masks]


@dataclass(frozen=True)
class Design:
    columns: Maker
    rule: tuple[Clause, ...]
    rows: int = 2_000
    rate: float = 0.0  # of a yes/no outcome, which the treatment lowers
    z_of_whole: bool = False  # rather than of the weakest word
    in_memory: int = 0  # rows, where r2p is to treat the table as a large one
    options: dict[str, Any] = field(default_factory=dict)

    def draw(self, z: float, rng: np.random.Generator) -> pl.DataFrame:
        rows = self.rows
        frame = pl.DataFrame(self.columns(rng, rows) | _idle(rng, rows)).fill_nan(None)
        inside, weakest = self._segment(frame)
        t = rng.integers(2, size=rows)
        noise = np.sqrt(self.rate * (1 - self.rate)) if self.rate else 1.0
        effect = t * inside * z * 2 * noise / np.sqrt(weakest)
        if self.rate:
            return frame.with_columns(t=t, y=1 * (rng.random(rows) < self.rate - effect))
        return frame.with_columns(t=t, y=frame["a0"].to_numpy() + effect + rng.normal(size=rows))

    def _segment(self, frame: pl.DataFrame) -> tuple[Any, float]:
        """Its rows, and the effective number of rows behind its weakest word."""
        words = [clause.words(frame) for clause in self.rule]
        holds = np.array([np.any(own, axis=0) for own in words])
        sizes = []
        for at, own in enumerate(words):
            others = np.delete(holds, at, axis=0).all(axis=0)
            outside = np.sum(others & ~holds[at])
            for word in [holds[at]] if self.z_of_whole else own:
                sizes.append(1 / (1 / np.sum(others & word) + 1 / outside))
        return holds.all(axis=0), min(sizes)


def _idle(rng: np.random.Generator, rows: int) -> dict[str, Any]:
    columns: dict[str, Any] = {f"a{at}": rng.normal(size=rows) for at in range(IDLE_COLUMNS)}
    columns["device"] = rng.choice(["phone", "tablet", "desktop"], rows)
    return columns | {"visits": np.where(rng.random(rows) < 0.1, np.nan, rng.poisson(4, rows))}


def _income(rng: np.random.Generator, rows: int, gaps: float = 0.2) -> dict[str, Any]:
    income = rng.lognormal(6, 0.8, rows).round()
    return {"income": np.where(rng.random(rows) < gaps, np.nan, income)}


def _age(rng: np.random.Generator, rows: int) -> dict[str, Any]:
    return {"age": rng.integers(20, 90, rows)}


def _score(rng: np.random.Generator, rows: int) -> dict[str, Any]:
    return {"score": rng.normal(size=rows)}


def _twins(rng: np.random.Generator, rows: int) -> dict[str, Any]:
    """They correlate at 0.95."""
    score = rng.normal(size=rows)
    return {"score": score, "retest": 0.95 * score + 0.312 * rng.normal(size=rows)}


def _places(count: int, skew: float = 0.0) -> Maker:
    """Their sizes fall as their ranks to the power `skew`."""
    sizes = np.arange(1.0, count + 1) ** -skew
    names = [f"R{at}" for at in range(count)]
    return lambda rng, rows: {"place": rng.choice(names, rows, p=sizes / sizes.sum())}


def _among(*numbers: int) -> tuple[Clause]:
    return (Clause("place", among=frozenset(f"R{at}" for at in numbers)),)


_GAP = (Clause("income", missing=True),)
_SIXTY = (Clause("age", 60),)
_LARGE: dict[str, Any] = {"rows": 10_000, "in_memory": 2_500}
_USEFUL = {"splits": "useful"}

DESIGNS = {
    "missing alone": Design(_income, _GAP),
    "missing alone, in 2%": Design(partial(_income, gaps=0.02), _GAP, 4_000),
    "a threshold or missing": Design(_income, (Clause("income", 600, missing=True),)),
    "a threshold, and not missing": Design(_income, (Clause("income", 600),)),
    "an integer threshold": Design(_age, _SIXTY, 1_500),
    "a continuous threshold": Design(_score, (Clause("score", 0.4),)),
    "the top 1%": Design(_score, (Clause("score", 2.326),), 6_000),
    "a threshold with a twin": Design(_twins, (Clause("score", 0.4, twin="retest"),)),
    "a threshold and a category": Design(
        lambda rng, rows: _age(rng, rows) | _places(4)(rng, rows), _SIXTY + _among(1)
    ),
    "a threshold beside 150 idle categories": Design(
        lambda rng, rows: _age(rng, rows) | _places(150)(rng, rows), _SIXTY, 4_000
    ),
    "1 of 5 categories": Design(_places(5), _among(2)),
    "1 of 30, uneven": Design(_places(30, 1), _among(11), 4_000),
    "1 of 200": Design(_places(200), _among(170), 16_000),
    "1 of 150, uneven, yes/no": Design(_places(150, 1), _among(6), 24_000, rate=0.4),
    "2 of 5 categories": Design(_places(5), _among(1, 3)),
    "4 of 30, uneven": Design(_places(30, 1), _among(2, 5, 9, 14), 4_000),
    "5 of 200": Design(_places(200), _among(3, 40, 90, 150, 190), 16_000),
    "missing alone, large": Design(_income, _GAP, **_LARGE),
    "an integer threshold, large": Design(_age, _SIXTY, **_LARGE),
    "1 of 30, uneven, large": Design(_places(30, 1), _among(11), **_LARGE),
    "missing alone, --splits useful": Design(_income, _GAP, options=_USEFUL),
    "1 of 30, --splits useful": Design(_places(30, 1), _among(11), 4_000, options=_USEFUL),
}
# Each category in these has a z of well under the set's.
HARDER = {
    "2 of 5, z of the whole set": Design(_places(5), _among(1, 3), z_of_whole=True),
    "4 of 30, z of the whole set": Design(_places(30), _among(2, 5, 9, 14), 4_000, z_of_whole=True),
}
