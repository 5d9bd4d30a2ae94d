"""The search on sums by bucket, against the same rows in one batch and against plain loops."""

import pickle

import numpy as np
import polars as pl
import pytest

from r2p_cli.adding import add_up
from r2p_cli.estimators.base import Features
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Column
from r2p_cli.search import histograms
from r2p_cli.search.bootstrap import Multipliers
from r2p_cli.search.buckets import BUCKETS, Bucketing
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.grid import Grid
from r2p_cli.search.influence import centred
from r2p_cli.search.rows import SearchRows
from r2p_cli.shelf import Shelf

MULTIPLIERS, CONTRASTS = Multipliers(BUCKETS, np.random.default_rng(0)), against_control(2)


def searched(x, scores, parts=1):
    features = Features(x, (0,) * x.shape[1], pl.DataFrame(x))
    grid = Grid(features, [Column("x", "number", None, None, 1.0)] * x.shape[1])
    columns, bucketing = (
        grid.settle(codes := grid.code(features)),
        Bucketing.of(scores, len(x), False),
    )
    first, *rest = (
        bucketing.batch(codes.take(rows), scores.take(rows), scores.predicted[rows], rows)
        for rows in np.array_split(np.arange(len(x)), parts)
    )
    others = (lambda work: add_up(map(work, rest))) if rest else None
    return SearchRows(first, columns, MULTIPLIERS, others)


def test_the_sums_by_bin_and_bucket_match_a_plain_loop():
    rng = np.random.default_rng(0)
    x, arm, y = rng.normal(size=(900, 2)), rng.integers(2, size=900), rng.normal(size=900)
    predicted, weight = rng.normal(size=(900, 2)), rng.uniform(1, 3, 900)
    scores = Scores(predicted, (y - predicted[np.arange(900), arm])[:, None], arm, weight)
    rows, whole = searched(x, scores, parts=4), searched(x, scores).sample
    ends = np.cumsum([column.levels + 1 for column in rows.columns])
    by_block = [False] * len(ends)
    work = histograms.ByUnit(centred(rows, [()], None), CONTRASTS, 0, ends, BUCKETS, 1, by_block)
    (sums,) = rows.map_reduce(work)

    effects, plain = predicted[:, 1] - predicted[:, 0], np.zeros((ends[-1], BUCKETS))
    for row in range(900):
        same, residual = arm == arm[row], scores.residual[:, 0]
        own = residual[row] - np.average(residual[same], weights=weight[same])
        own *= 900 * weight[row] / weight[same].sum() * (2 * arm[row] - 1)
        for column, start in enumerate([0, ends[0]]):
            at = start + whole.covariates.coarse(column, None)[row]
            plain[at, whole.unit[row]] += effects[row] - effects.mean() + own
    assert sums.by_unit[0].real == pytest.approx(plain, abs=1e-9)


def null(design, rng):
    rows, count, cluster = 3_000, None, None
    x, arm, y = rng.normal(size=(rows, 2)), rng.integers(2, size=rows), rng.normal(size=rows)
    if design == "clusters":
        cluster = rng.integers(40, size=rows)
        arm, y, x[:, 1] = cluster % 2, y + rng.normal(size=40)[cluster], x[cluster, 1]
    if design == "counts":  # 12 cells of 100,000 units, each as its successes and its failures
        cell, y = np.divmod(np.arange(24), 2)
        x, arm = np.column_stack([cell // 2 % 2, cell // 4]) + 0.0, cell % 2
        successes = np.repeat(rng.binomial(100_000, 0.02, 12), 2)
        count = np.where(y, successes, 100_000 - successes) + 0.0
    return x, Scores(np.zeros((len(y), 2)), y[:, None] + 0.0, arm, None, cluster, None, count)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["clusters", "counts"])
def test_the_bootstrap_of_buckets_holds_the_level(design):
    rng = np.random.default_rng(0)
    tests = (HomogeneityTest(searched(*null(design, rng)), CONTRASTS) for _ in range(200))
    rate = np.mean([test.at_root(0.05).p_value <= 0.05 for test in tests])
    assert 0.015 <= rate <= 0.08  # 0.05, and two standard errors


def test_a_shelf_can_move_to_another_worker():
    shelf, shared = Shelf([names := ["kept once"]]), np.broadcast_to(7.0, (10**6, 2))
    for number in range(3):
        shelf.put((names, np.arange(1000) * number, shared))
    assert shelf.__sizeof__() < 50_000
    moved = pickle.loads(pickle.dumps(shelf))
    shelf.close()
    found = moved.map_reduce(lambda own: [(own[0], own[1].sum(), own[2][5, 1])], threads=2)
    assert found == [(names, 499_500 * number, 7) for number in range(3)]


def test_the_ends_of_a_run_of_bins_hold_just_its_values():
    values = np.array([0.1, 0.35, 0.6, 0.85])
    x, arm = np.tile(values, 50)[:, None], np.arange(200) % 2
    codes = searched(x, Scores(np.zeros((200, 2)), x, arm)).sample.covariates
    for first, last in ((0, 1), (1, 2), (2, 3), (0, 3)):
        low, high = codes.ends(0, None, first, last)
        assert values[(low <= values) & (values <= high)].tolist() == [*values[first : last + 1]]
