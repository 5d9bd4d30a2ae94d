"""A trait of whole blocks is tested with the blocks as its units."""

import numpy as np
import polars as pl
import pytest

from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.within_blocks import blocking_of
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.in_memory import Values
from r2p_cli.study.passes import sampling
from tests.experiments import fit, grave, mended, rules, warnings_of

pytestmark = pytest.mark.slow


def clinics(count, rows, seed=0, spread=0.7, gap=0.0):
    """Each has an effect of its own. Only with a `gap` do its beds bear on that."""
    rng, clinic = np.random.default_rng([seed, count]), np.repeat(np.arange(count), rows)
    beds, own, level = rng.normal(size=(3, count))[:, clinic]
    t, (age, noise) = np.arange(len(clinic)) % 2, rng.normal(size=(2, len(clinic)))
    y = level + t * (spread * own + gap * (beds > 0)) + noise
    return pl.DataFrame({"clinic": clinic, "beds": beds, "age": age, "t": t, "y": y})


def at_root(frame, values, levels):
    block, arm = frame["clinic"].to_numpy(), frame["t"].to_numpy()
    blocking = blocking_of(block, None, np.bincount(block)[block])
    scores = Scores(np.zeros((len(arm), 2)), frame.select("y").to_numpy(), arm, blocking=blocking)
    searched = Values(values, levels).searched(scores, np.random.default_rng(0))
    return HomogeneityTest(searched, against_control(2))


@pytest.mark.parametrize(("count", "rows"), [(30, 26), (12, 40)])
def test_an_idle_trait_is_found_at_the_tests_level(count, rows):
    frames = (clinics(count, rows, seed) for seed in range(40))
    tests = (at_root(each, each.select("beds", "age").to_numpy(), (0, 0)) for each in frames)
    assert sum(each.at_root(0.05).p_value <= 0.05 for each in tests) <= 5


def test_a_trait_is_told_by_how_much_of_it_lies_between_blocks():
    frame = clinics(30, 26)
    beds, age = frame.select("beds", "age").to_numpy().T
    columns = beds + 0.3 * age, np.where(beds > 0, age, np.nan), beds > 0, age + 0.3 * beds, age > 0
    test = at_root(frame, np.column_stack(columns), (0, 0, 2, 0, 2))
    assert [each.blocks for each in test.columns] == [30, 30, 30, 0, 0]


@pytest.mark.parametrize("room", [10_000, 1500])
def test_a_real_trait_is_found_and_an_idle_one_is_not_at_any_size(room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    options = {"block": "clinic", "estimator": "boosted"}
    assert rules(fit(clinics(20, 200), **options)) == ["all rows"]
    model = fit(clinics(20, 200, gap=3), **options)
    assert ([rule[:4] for rule in rules(model)], warnings_of(model)) == (["beds"] * 2, {})


def test_where_blocks_cannot_be_the_units_the_report_says_so():
    options = {"block": "clinic", "estimator": "boosted"}
    few = fit(clinics(7, 100, gap=3), **options)
    assert (grave(few), list(warnings_of(few))) == ([], ["rule_on_blocks"])
    held_out = fit(frame := clinics(30, 40, gap=3), holdout=0.5, **options)
    assert grave(held_out) == ["rule_on_blocks"]
    assert grave(mended(held_out, frame, "other blocks")) == []


@pytest.mark.parametrize("room", [10_000, 1000])
def test_crossed_blocks_do_not_pass_for_so_many_clinics(room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    frame = clinics(30, 48, gap=3).with_columns(stage=pl.int_range(pl.len()) // 2 % 2)
    options = {"block": ["clinic", "stage"], "estimator": "boosted"}
    model = fit(frame, **options)
    assert grave(model) == ["rule_on_blocks"]
    assert "whole groups of 'clinic'" in warnings_of(model)["rule_on_blocks"]
    again = mended(model, frame, "other groups")
    assert (grave(again), rules(again)[0][:4]) == ([], "beds")
    of_rows = frame.with_columns(y=pl.col("y") + 4 * pl.col("t") * (pl.col("age") > 0))
    model = fit(of_rows, features=["age"], **options)
    assert (rules(model)[0][:3], list(warnings_of(model))) == ("age", [])


def test_pairs_within_clinics_stay_blocks_when_the_clinic_becomes_the_cluster():
    frame = clinics(30, 20, gap=3).with_columns(pair=pl.int_range(pl.len()) // 2)
    model = fit(frame, block=["clinic", "pair"], estimator="boosted")
    assert grave(model) == ["rule_on_blocks"]
    again = mended(model, frame, "other groups")
    assert (grave(again), again.to_dict()["blocks"]["count"]) == ([], 300)
