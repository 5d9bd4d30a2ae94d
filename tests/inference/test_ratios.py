"""Hazard and odds ratios from a table of events, against slow and plain twins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from benchmarks.ratios import small_group
from r2p_cli.inference.ratios.estimates import (
    hazard_change,
    ratio_interval,
    ratio_model,
    ratio_p_value,
)
from r2p_cli.inference.ratios.event_table import EventTable

Z = ndtri(0.975)


def lines(arm, event, rows=None, weight=1.0, **more):
    rows = np.ones(len(arm)) if rows is None else np.array(rows, float)
    amounts = {"rows": rows, "weight": rows * weight, "squares": rows * weight**2}
    if "time" in more:
        more.setdefault("entry", np.full(len(arm), -np.inf))
    return EventTable(arm=np.int8(arm), event=np.int8(event), **amounts, **more)


def two_by_two(*rows, **more):
    """The controls without and with the event, and then the treated."""
    return lines([0, 0, 1, 1], [0, 1, 0, 1], rows, **more).pair(1)


def tied(rows=120, seed=0, weighted=False):
    rng = np.random.default_rng(seed)
    arm, time = rng.integers(2, size=rows), rng.integers(1, 9, rows) + 0.0
    return lines(
        arm,
        rng.random(rows) < 0.7 - 0.3 * arm,
        weight=rng.uniform(0.3, 3, rows) if weighted else 1.0,
        time=time,
        entry=np.floor(time * rng.random(rows) * 0.7),
        stratum=rng.integers(3, size=rows),
    )


def efron(table, log_ratio):
    """The log partial likelihood, time by time."""
    risk, total = table.weight * np.exp(log_ratio * table.arm), 0.0
    for stratum, time in set(zip(table.stratum, table.time, strict=True)):
        at_risk = (table.stratum == stratum) & (table.entry < time) & (table.time >= time)
        ended = at_risk & (table.time == time) & (table.event == 1)
        total += log_ratio * table.weight[ended] @ table.arm[ended]
        for gone in np.arange(ended.sum()) / max(ended.sum(), 1):
            left = risk[at_risk].sum() - gone * risk[ended].sum()
            total -= table.weight[ended].mean() * np.log(left)
    return total


def figures(ratio):
    return [ratio.estimate, ratio.low, ratio.high]


@pytest.mark.parametrize("weighted", [False, True])
def test_cox_maximizes_the_partial_likelihood_with_ties_strata_and_entry(weighted):
    table = tied(weighted=weighted)
    best = minimize_scalar(lambda value: -efron(table, value), (-1, 0), tol=1e-10).x
    around = [efron(table, best + step) for step in (-1e-3, 0, 1e-3)]
    model = ratio_model(table)
    assert model.log_ratio == pytest.approx(best, abs=1e-6)
    assert model.variance == pytest.approx(-1e-6 / np.diff(around, 2)[0], rel=1e-4)


@pytest.mark.parametrize("has_times", [True, False])
def test_a_residual_is_a_rows_pull_on_the_estimate(has_times):
    table = tied(60, weighted=True)
    apart = table.time + np.arange(60) / 100
    table = replace(table, time=apart if has_times else None)
    model = ratio_model(table)
    score, slope = model.residuals(model.log_ratio, table)
    nudged = (replace(table, weight=table.weight + 1e-6 * one) for one in np.eye(60))
    pulls = [(ratio_model(each).log_ratio - model.log_ratio) / 1e-6 for each in nudged]
    assert score / (slope @ table.weight) == pytest.approx(pulls, abs=1e-4)


def test_with_ties_the_residuals_add_up_to_the_score_and_the_information():
    model = ratio_model(table := tied(weighted=False))
    assert np.sum(model.residuals(0.3, table), axis=1) == pytest.approx(model.score(0.3))


def test_the_odds_ratio_of_one_table_is_woolfs_and_that_of_pairs_mcnemars():
    margin = Z * np.sqrt(1 / 60 + 1 / 40 + 1 / 75 + 1 / 25)
    assert figures(ratio_interval(two_by_two(60, 40, 75, 25), 0.05)) == pytest.approx(
        0.5 * np.exp([0, -margin, margin])
    )
    events = np.repeat([[0, 1], [1, 0], [1, 1], [0, 0]], [30, 10, 7, 20], axis=0).ravel()
    pairs = lines(np.tile([0, 1], 67), events, stratum=np.arange(134) // 2)
    margin = Z * np.sqrt(1 / 30 + 1 / 10)
    assert figures(ratio_interval(pairs, 0.05)) == pytest.approx(3 * np.exp([0, -margin, margin]))


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    table = replace(tied(400), time=np.arange(400.0) + 9, is_robust=True)
    copies = replace(table, cluster=np.arange(400), weight=table.weight / 3).take(np.arange(400))
    tripled = copies + copies + copies
    once, thrice = (ratio_interval(each, 0.05) for each in (table, tripled))
    assert figures(thrice) == pytest.approx(figures(once), rel=0.01)


def test_merged_lines_give_the_same_answer():
    table = replace(tied(600), is_robust=True, is_merged=True)
    merged = table.part(np.arange(600) < 250) + table.part(np.arange(600) >= 250)
    assert len(merged) < 300 and merged.counts(2) == table.counts(2)
    assert figures(ratio_interval(merged, 0.05)) == pytest.approx(
        figures(ratio_interval(table, 0.05))
    )


def test_an_arm_without_events_gets_one_end():
    """With rare events, that end is near the exact limit for a Poisson count of 0, 3.69."""
    times = {"time": np.array([2.0, 1, 2, 1])}
    for more in ({}, times):
        assert figures(ratio_interval(two_by_two(9_950, 50, 10_000, 0, **more), 0.05)) == (
            pytest.approx([0, 0, 3.69 / 50], rel=0.06)
        )
        turned = ratio_interval(two_by_two(10_000, 0, 9_950, 50, **more), 0.05)
        assert figures(turned) == [None, pytest.approx(50 / 3.69, rel=0.06), None]
        assert ratio_interval(two_by_two(50, 0, 50, 0, **more), 0.05) is None


def test_a_group_without_treated_events_counts_in_the_interaction():
    even, spared, empty = (
        two_by_two(70, 30, 70, 30),
        two_by_two(70, 30, 100, 0),
        two_by_two(9, 0, 9, 0),
    )
    assert ratio_p_value([even, spared, empty], 2) < 0.001
    assert ratio_p_value([spared, spared], 2) == 1
    assert ratio_p_value([even, empty], 2) is None


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["hazard", "odds"])
def test_the_interaction_holds_its_level_in_groups_of_twenty(scale):
    rng = np.random.default_rng(5)
    draws = ([small_group(rng, scale, 20, -1) for _ in range(3)] for _ in range(400))
    assert 0.005 < np.mean([(ratio_p_value(each, 2) or 1) <= 0.05 for each in draws]) < 0.07


def test_only_hazards_that_plainly_change_are_said_to():
    rng = np.random.default_rng(0)
    arm, time = rng.integers(2, size=2_000), rng.exponential(size=2_000)
    assert hazard_change(lines(arm, arm * 0 + 1, time=time * (1 + arm)), 0.05) is None
    waning = np.where(arm, np.minimum(2 * time, time + 0.46), time)
    change = hazard_change(lines(arm, arm * 0 + 1, time=waning), 0.05)
    assert change.before.low < 0.5 < change.before.high < change.after.low < 1 < change.after.high
