"""Sums against a plain twin that works row by row."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pytest

from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums

ROWS, CLUSTERS = 300, 20


def draw(weighted, clustered, level):
    rng = np.random.default_rng(0)
    return Scores(
        rng.normal(level, 1, (ROWS, 2)),
        rng.normal(level, 1, (ROWS, 1)),
        rng.integers(2, size=ROWS),
        rng.uniform(1, 9, ROWS) if weighted else None,
        rng.integers(CLUSTERS, size=ROWS) if clustered else None,
    )


def plain_effect(scores):
    unit = np.arange(ROWS) if scores.cluster is None else scores.cluster
    weight = np.ones(ROWS) if scores.weight is None else scores.weight
    predicted = scores.predicted[:, 1] - scores.predicted[:, 0]
    value, influence = predicted.mean(), np.bincount(unit, predicted - predicted.mean()) / ROWS
    for arm, sign in enumerate((-1, 1)):
        share = weight * (scores.arm == arm) / weight[scores.arm == arm].sum()
        mean = share @ scores.residual[:, 0]
        own = np.bincount(unit, share * (scores.residual[:, 0] - mean))
        value += sign * mean
        influence += sign * own / np.sqrt(1 - np.bincount(unit, share))
    return value, influence @ influence


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("level", [0, 1e7])
@pytest.mark.parametrize("batch", [ROWS, 37, 1])
def test_sums_of_any_batches_give_what_the_rows_do(weighted, clustered, level, batch):
    scores = draw(weighted, clustered, level)
    batches = np.split(np.arange(ROWS), range(batch, ROWS, batch))
    sums = reduce(add, (Sums.of(scores.take(rows)) for rows in batches))
    effect = ArmMeans.of([sums]).effect(0, against_control(2)[0])
    assert (effect.value, effect.variance) == pytest.approx(plain_effect(scores), rel=1e-6)


@pytest.mark.parametrize("clustered", [False, True])
def test_a_count_is_the_row_repeated(clustered):
    scores, count = draw(False, clustered, 0), np.arange(ROWS) % 4 + 1
    counted = ArmMeans.of([Sums.of(replace(scores, count=1.0 * count))])
    repeated = ArmMeans.of([Sums.of(scores.take(np.repeat(np.arange(ROWS), count)))])
    assert counted.value == pytest.approx(repeated.value)
    assert counted.covariance == pytest.approx(repeated.covariance)
