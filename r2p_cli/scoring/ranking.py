"""Place each row in a decile by its predicted effect, and sum the scores of each decile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Predictor, levelled
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.inference.decisions.qini import SHARES, STEPS
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.search.discover import CrossFit
from r2p_cli.study.study import Experiment, Study

EDGE_ROWS = 10_000  # they place each edge to half a percent, and the curve allows for the rest


@dataclass(frozen=True)
class Ranking:
    """Each array has a column for each treated arm. Decile 0 has the highest effects."""

    deciles: Ints  # of the rows in memory
    edges: Callable[[], Floats]  # between the deciles, for any rows that are streamed
    crossed: int = 0  # rows that were ranked by cross-fitting

    @classmethod
    def of(
        cls, study: Experiment, predictor: Predictor, predicted: Floats, folds: Sequence[Ints] = ()
    ) -> "Ranking":
        """`folds` has each cross-fitting's fold of every row in memory, or -1 for none.

        Rows are ranked within the first folds, once the levels of any others are taken out.
        """
        effects, sizes = _effects(predicted), study.sample.size
        sizes = np.ones(len(effects)) if sizes is None else sizes
        first, *others = folds or [np.full(len(effects), -1)]
        effects, deciles = levelled(effects, others), np.empty(effects.shape, np.int8)
        for own in (np.flatnonzero(first == number) for number in np.unique(first)):
            deciles[own] = _deciles(effects[own], _edges(effects[own], sizes[own]))

        def edges() -> Floats:
            some = np.random.default_rng(0).permutation(len(effects))[:EDGE_ROWS]
            final = effects_only(predictor).predict(study.sample.features.take(some))
            return edges_of(final, sizes[some])

        return cls(deciles, edges, int(np.count_nonzero(first >= 0)))


def rank_rows(study: Study, crossed: CrossFit, predicted: Floats) -> Ranking | None:
    """None where single rows have no predicted effects, or the scores are not of all rows."""
    supports = study.coding.kind.supports
    if study.coding.population != "all":
        return None
    if not (study.coding.treatment and supports.arm_means and supports.estimator):
        return None
    folds = np.full((len(crossed.folds), len(predicted)), -1, np.int8)
    folds[:, study.discovery] = crossed.folds
    return Ranking.of(study, crossed.fit.predictor, predicted, list(folds))


def edges_of(predicted: Floats, sizes: Floats) -> Floats:
    return _edges(_effects(predicted), sizes)


@dataclass(frozen=True)
class Ranked(FieldByField):
    """By treated arm, and then by decile."""

    sums: Each[Each[Sums]]
    predicted: Floats  # the effects times the rows' sizes. Sums within blocks no longer hold them
    crossed: int = 0  # rows that were ranked by cross-fitting


def sum_by_decile(scores: Scores, deciles: Ints, crossed: int = 0) -> Ranked:
    sizes = scores.sizes if scores.count is None else scores.sizes * scores.count
    by_arm = zip(deciles.T, _effects(scores.predicted).T, strict=True)
    predicted = np.array([np.bincount(own, sizes * effects, STEPS) for own, effects in by_arm])
    sums = Each(Sums.by_group(scores, own, STEPS) for own in deciles.T)
    return Ranked(sums, predicted + 0.0, crossed)


def sum_streamed(scores: Scores, edges: Floats) -> Ranked:
    return sum_by_decile(scores, _deciles(_effects(scores.predicted), edges))


def comparable(effects: Floats) -> Floats:
    """In single precision, so that rounding in another batch or machine seldom breaks a tie."""
    return effects.astype(np.float32).astype(float)


def _effects(predicted: Floats) -> Floats:
    return comparable(predicted[:, 1:] - predicted[:, :1])


def _edges(effects: Floats, sizes: Floats) -> Floats:
    order = np.argsort(effects, axis=0)
    below = sizes[order].cumsum(axis=0)
    places = [np.searchsorted(own, SHARES[:-1] * own[-1] * (1 - 1e-12)) for own in below.T]
    return np.take_along_axis(effects, np.take_along_axis(order, np.transpose(places), 0), 0)


def _deciles(effects: Floats, edges: Floats) -> Ints:
    """Rows that tie stay together, in the middle of the deciles that they span."""
    passed = np.zeros(effects.shape, np.int8)
    for edge in edges:
        passed += effects > edge
        passed += effects >= edge
    return STEPS - 1 - passed // 2
