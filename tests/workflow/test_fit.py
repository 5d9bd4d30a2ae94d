import json
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import polars as pl
import pytest

import r2p_cli
from r2p_cli.model.document import to_document
from r2p_cli.options import ESTIMATORS, FitOptions
from r2p_cli.study import passes, sampling
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.workflow.fit import fit_table
from r2p_cli.workflow.prepare import prepare
from tests.experiments import (
    assert_alike,
    fit,
    mixed_trial,
    reads_true,
    rules,
    warnings_of,
    with_effect,
)

SCHEMA = json.loads((Path(r2p_cli.__file__).parent / "model" / "schema.json").read_text())
TRUE_EFFECTS = {
    "age < 50 or missing": 0,
    "age >= 50 and region in {south, west}": 2,
    "age >= 50 and region in {east, north}": 5,
}


def discovery_rows(frame):
    return prepare(table_from_frame(frame), FitOptions("y", "t", holdout=0.5)).discovery


def test_it_finds_the_true_subgroups(model, trial):
    document = model.to_dict()
    jsonschema.validate(document, SCHEMA)
    found = {each["rule"]: each["effect"]["estimate"] for each in document["subgroups"]}
    assert found == pytest.approx(TRUE_EFFECTS, abs=0.5)  # four standard errors
    assert document["heterogeneity"]["confirmed"]
    for each in document["subgroups"]:
        assert each["effect"]["direction"] == (
            "raises" if TRUE_EFFECTS[each["rule"]] else "unclear"
        )
        assert each["individual"]["stated_coverage"] == 0.95
        assert each["individual"]["guaranteed_coverage"] is None
        assert each["n"] == sum(
            reads_true(each["rule"], row) for row in trial.iter_rows(named=True)
        )


@pytest.mark.parametrize("options", [{}, {"criterion": "paper"}, {"estimator": "forest"}])
def test_held_out_outcomes_never_change_the_tree(trial, options):
    noise = np.random.default_rng(1).normal(0, 9, len(trial))
    other = trial.with_columns(y=np.where(discovery_rows(trial), trial["y"], noise))
    first, second = (fit(frame, holdout=0.5, **options).to_dict() for frame in (trial, other))
    assert len(first["subgroups"]) > 1
    assert [n["condition"] for n in first["tree"]] == [n["condition"] for n in second["tree"]]
    assert first["estimator"] == second["estimator"]
    assert first["subgroups"][0]["effect"] != second["subgroups"][0]["effect"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_fits_repeat_byte_for_byte_and_reload_exactly(estimator, tmp_path):
    frame = mixed_trial(500)
    for name in ("a.json", "b.json"):
        model = fit(frame, estimator=estimator, threads=2)
        model.save(tmp_path / name)
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    loaded = r2p_cli.load(tmp_path / "a.json")
    assert loaded.to_dict() == model.to_dict()
    assert loaded.predict(frame).equals(model.predict(frame))


@pytest.mark.parametrize("design", ["plain", "clustered", "confounded"])
def test_streaming_gives_what_memory_does(design, monkeypatch, tmp_path):
    frame, rng = mixed_trial(6000), np.random.default_rng(0)
    options = {"cluster": "site"} if design == "clustered" else {}
    if options:
        frame = frame.with_columns(site=rng.integers(200, size=6000))
    if design == "confounded":
        frame = frame.filter((pl.col("t") == 1) | (pl.col("dose") < rng.normal(1, 1, 6000)))
    frame = frame.sort("t", "joined")
    frame.write_csv(tmp_path / "big.csv")
    monkeypatch.setattr(sampling, "MOST_ROWS", 1500)
    whole = fit(frame, **options).to_dict()
    monkeypatch.setattr(passes, "BATCH_ROWS", 371)
    with open_table(tmp_path / "big.csv") as table:
        streamed = to_document(fit_table(table, FitOptions("y", "t", threads=1, **options))[0])
    assert streamed["rows"]["streamed"]
    assert streamed["rows"]["discovery"] == pytest.approx(1500, rel=0.1)
    assert streamed["assignment"]["method"] == ("estimated" if design == "confounded" else "random")
    assert len(streamed["subgroups"]) == 3
    assert streamed["rows"].pop("files") == 1
    assert_alike(streamed, whole, rel=1e-9)


def test_the_sample_of_a_sorted_file_is_spread_over_it(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
    table = table_from_frame(mixed_trial(10_000).sort("t", "joined"))
    assert np.bincount(prepare(table, FitOptions("y", "t")).units.row // 1000) == pytest.approx(
        np.full(10, 100), abs=30
    )


def test_a_leaf_with_too_few_held_out_rows_is_merged_back():
    x = np.arange(600) % 2
    frame = with_effect({"x": x, "rare": np.zeros(600)}, 3 * x)
    rare = discovery_rows(frame) & (np.arange(600) < 120)
    frame = frame.with_columns(rare=rare, y=pl.col("y") + 30 * pl.col("t") * rare)
    model = fit(frame, estimator="boosted", gamma=0.001, holdout=0.5)
    assert rules(model)[:2] == ["x = 0", "x = 1"]
    assert sum(each["n"] for each in model.to_dict()["subgroups"]) == 600


def test_small_leaves_state_their_lower_guarantee():
    for each in fit(mixed_trial(240), holdout=0.5).to_dict()["subgroups"]:
        misses = [max(1 / (arm["held_out"] + 1), 0.025) for arm in each["arms"].values()]
        assert each["individual"]["guaranteed_coverage"] == pytest.approx(1 - sum(misses), abs=1e-4)
        assert each["individual"]["guaranteed_coverage"] < 0.95


def test_tight_intervals_are_narrower_and_promise_nothing(model, trial):
    tight = fit(trial, interval="tight").to_dict()
    assert "negatively correlated" in tight["intervals"]["caveats"][0]["message"]
    for narrow, wide in zip(tight["subgroups"], model.to_dict()["subgroups"], strict=True):
        assert narrow["individual"]["half_width"] < 0.8 * wide["individual"]["half_width"]
        assert narrow["individual"]["guaranteed_coverage"] is None


@pytest.mark.parametrize("options", [{}, {"criterion": "paper", "estimator": "forest"}])
def test_without_a_treatment_it_groups_the_outcome(options):
    rng = np.random.default_rng(0)
    frame = pl.DataFrame({"x": rng.integers(100, size=6000), "z": rng.normal(size=6000)})
    frame = frame.with_columns(y=10 + 5 * (pl.col("x") >= 30) + rng.normal(size=6000))
    model = fit(frame.head(2000), None, no_treatment=True, **options)
    assert rules(model) == ["x < 30", "x >= 30"]
    fresh = model.predict(frame.tail(4000))
    assert fresh["subgroup_effect"].unique().sort().to_list() == pytest.approx([10, 15], abs=0.2)
    assert fresh["y"].is_between(fresh["effect_low"], fresh["effect_high"]).mean() == pytest.approx(
        0.95, abs=0.02
    )


def test_stability_changes_nothing_else(model, trial):
    document = fit(trial, stability=3).to_dict()
    stability = document["stability"]
    assert {c["name"]: c["share"] for c in stability["columns"]} == {"age": 1.0, "region": 1.0}
    assert all(each["recurrence"] > 0.95 for each in stability["subgroups"])
    assert {**document, "stability": None, "checksum": ""} == {**model.to_dict(), "checksum": ""}


def test_thousands_of_categories_are_pooled_with_a_warning():
    rng = np.random.default_rng(0)
    shop, x = rng.integers(2000, size=12_000), rng.integers(2, size=12_000)
    model = fit(
        with_effect({"shop": np.char.add("s", shop.astype(str)), "x": x}, x), estimator="boosted"
    )
    assert rules(model) == ["x = 0", "x = 1"]
    assert "'shop'" in warnings_of(model)["pooled_categories"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("outcome", ["one event", "the arm itself", "noise"])
def test_the_smallest_tables_give_a_valid_model(estimator, outcome, tmp_path):
    t, rng = np.arange(20) % 2, np.random.default_rng(0)
    y = {"one event": np.arange(20) == 3, "the arm itself": t, "noise": rng.normal(size=20)}[
        outcome
    ]
    model = fit({"x": rng.normal(size=20), "t": t, "y": y}, estimator=estimator)
    model.save(tmp_path / "m.json")
    assert r2p_cli.load(tmp_path / "m.json").predict({"x": [0.0]})["effect"].is_finite().all()
    assert "few_rows" in warnings_of(model)


@pytest.mark.parametrize(
    "options", [{"max_subgroups": 1}, {"min_size": 5000}, {"gamma": 0.99, "holdout": 0.5}]
)
def test_a_search_with_its_hands_tied_claims_no_power(trial, options):
    model = fit(trial, estimator="boosted", **options)
    assert model.to_dict()["heterogeneity"]["detectable_difference"] is None
    assert next(iter(options)).replace("_", "-") in warnings_of(model)["limited_search"]


def test_pandas_habits(trial):
    frame = pd.DataFrame(trial.to_dict(as_series=False)).set_index("age")
    frame["dose"] = pd.cut(frame["dose"], 3)
    model = fit(frame, exclude=frame.columns[2:4], estimator="boosted")
    assert [column["name"] for column in model.to_dict()["columns"]] == ["age", "region", "dose"]
    with pytest.raises(r2p_cli.InputError, match="name of a column"):
        fit(frame, treatment=frame["t"])


def test_unknown_options_are_named(trial):
    with pytest.raises(r2p_cli.InputError, match="'max_leaves'.*max_subgroups"):
        fit(trial, max_leaves=3)
