import json
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import ndtr, ndtri

import r2p_cli
from r2p_cli.model.document import to_document
from r2p_cli.options import ESTIMATORS, FitOptions
from r2p_cli.study.passes import batches, sampling
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.workflow.fit import fit_table
from r2p_cli.workflow.stages.read import read_study
from tests.experiments import (
    assert_alike,
    covers,
    fit,
    mixed_trial,
    reads_true,
    rules,
    warnings_of,
    with_effect,
)

pytestmark = pytest.mark.slow

SCHEMA = json.loads((Path(r2p_cli.__file__).parent / "model" / "schema.json").read_text())
TRUE_EFFECTS = {
    "age < 50 or missing": 0,
    "age >= 50 and region in {south, west}": 2,
    "age >= 50 and region in {east, north}": 5,
}


def discovery_rows(frame):
    return read_study(table_from_frame(frame), FitOptions("y", "t", holdout=0.5)).discovery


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


@pytest.mark.parametrize(
    "options", [{}, {"criterion": "paper", "gamma": 0.01}, {"estimator": "forest"}]
)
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
    frame = mixed_trial(300)
    for name in ("a.json", "b.json"):
        model = fit(frame, estimator=estimator, threads=2)
        model.save(tmp_path / name)
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    loaded = r2p_cli.load(tmp_path / "a.json")
    assert loaded.to_dict() == model.to_dict()
    assert loaded.predict(frame).equals(model.predict(frame))


def large_trial(design, sites):
    """Sorted, so that no batch is like the whole."""
    frame, rng = mixed_trial(6000), np.random.default_rng(0)
    if design == "clustered":
        frame = frame.with_columns(site=rng.integers(sites, size=6000))
    if design == "confounded":
        frame = frame.filter((pl.col("t") == 1) | (pl.col("dose") < rng.normal(1, 1, 6000)))
    return frame.sort("t", "joined"), {"cluster": "site"} if design == "clustered" else {}


def fit_in_batches(frame, options, monkeypatch, tmp_path):
    frame.write_csv(tmp_path / "big.csv")
    monkeypatch.setattr(batches, "BATCH_ROWS", 371)
    with open_table(tmp_path / "big.csv") as table:
        return to_document(fit_table(table, FitOptions("y", "t", threads=1, **options))[0])


class Guess:
    """A fitted model that is a little wrong, and the same whichever rows are in memory."""

    def predict_outcomes(self, X):
        age, dose = X.T
        return 0.8 * dose, dose + 3 * (age >= 50)


@pytest.mark.parametrize("design", ["plain", "clustered", "confounded"])
def test_streaming_gives_what_memory_does(design, monkeypatch, tmp_path):
    frame, options = large_trial(design, sites=600)
    frame = frame.drop_nulls("age").drop("region", "member", "joined")
    if design == "confounded":  # the true chances, kept from 1 so that no row is set aside
        frame = frame.with_columns(p=1 / (1 + ndtr(1 - frame["dose"].to_numpy()).clip(0.2)))
        options |= {"propensity": "p"}
    options |= {"estimator": Guess(), "prefit": True, "holdout": 0.75, "min_size": 50}
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "MOST_ROWS", 1500)
        sample = read_study(table_from_frame(frame), FitOptions("y", "t", **options)).units.row
        streamed = fit_in_batches(frame, options, patch, tmp_path)
    # The fit in memory must search the rows that the other one drew.
    monkeypatch.setattr(sampling, "draw", lambda *_: np.isin(np.arange(len(frame)), sample))
    whole = fit(frame, **options).to_dict()
    assert (streamed["rows"].pop("streamed"), whole["rows"].pop("streamed")) == (True, False)
    assert streamed["rows"] == whole["rows"] | {"files": 1}
    assert [each["rule"] for each in streamed["subgroups"]] == ["age < 50", "age >= 50"]
    for name in ("overall", "unadjusted"):
        assert_same_effect(streamed[name], whole[name])
    for ours, theirs in zip(streamed["subgroups"], whole["subgroups"], strict=True):
        assert (ours["rule"], ours["n"]) == (theirs["rule"], theirs["n"])
        assert_same_effect(ours["effect"], theirs["effect"])
        # Streamed residuals are rounded away from zero.
        assert 1 <= ours["individual"]["half_width"] / theirs["individual"]["half_width"] <= 1.001


def assert_same_effect(ours, theirs):
    for name in ("estimate", "control_mean", "treated_mean"):
        assert ours[name] == pytest.approx(theirs[name], rel=1e-9)
    # The allowance for one large residual is sized from the rows in memory.
    assert ours["std_error"] == pytest.approx(theirs["std_error"], rel=2e-3)


@pytest.mark.parametrize("design", ["clustered", "confounded"])
def test_a_streamed_fit_is_the_same_in_any_batches(design, monkeypatch, tmp_path):
    frame, options = large_trial(design, sites=200)
    monkeypatch.setattr(sampling, "MOST_ROWS", 1500)
    at_once = fit(frame, **options).to_dict()
    streamed = fit_in_batches(frame, options, monkeypatch, tmp_path)
    assert streamed["rows"]["streamed"]
    assert streamed["rows"]["discovery"] == streamed["rows"]["used"]
    assert streamed["assignment"]["method"] == ("estimated" if design == "confounded" else "random")
    assert len(streamed["subgroups"]) >= 3
    assert streamed["rows"].pop("files") == 1
    assert_alike(streamed, at_once, rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "column", "effects", "noise"),
    [
        ("--lambda 0 --criterion paper", "helped", [0, 6], None),
        ("--lambda 1 --criterion paper", "noisy", [3, 3], [0.2, 1]),
        ("--lambda 0", "helped", [0, 6], None),
    ],
)
def test_lambda_weighs_the_intervals_width_against_the_effects_spread(
    r2p, flags, column, effects, noise
):
    helped, noisy = np.random.default_rng(0).integers(2, size=(2, 4000))
    columns = {"helped": helped, "noisy": noisy}
    with_effect(columns, 6 * helped, noise=0.2 + 0.8 * noisy).write_csv("trial.csv")
    command = f"fit trial.csv --treatment t --outcome y --estimator xgboost --threads 1 {flags}"
    assert r2p(*command.split()).code == 0
    document = json.loads(Path("model.json").read_text())
    assert document["settings"]["lambda"] == float(flags.split()[1])
    assert document["settings"]["beta"] == (0.8 if "paper" in flags else 1)
    assert document["rows"]["held_out"] == pytest.approx(1200, abs=1)
    assert [each["rule"] for each in document["subgroups"]] == [f"{column} = 0", f"{column} = 1"]
    for each, effect in zip(document["subgroups"], effects, strict=True):
        assert covers(each["effect"], effect)
    if noise:  # each of the two arms misses 2.5% of the time
        widths = [each["individual"]["half_width"] for each in document["subgroups"]]
        assert widths == pytest.approx(2 * ndtri(1 - 0.025 / 2) * np.array(noise), rel=0.15)


def test_the_sample_of_a_sorted_file_is_spread_over_it(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
    table = table_from_frame(mixed_trial(10_000).sort("t", "joined"))
    assert np.bincount(read_study(table, FitOptions("y", "t")).units.row // 1000) == pytest.approx(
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
    model = fit(trial.head(600), estimator="boosted", **options)
    assert model.to_dict()["heterogeneity"]["detectable_difference"] is None
    assert next(iter(options)).replace("_", "-") in warnings_of(model)["limited_search"]


def test_pandas_habits(trial):
    frame = pd.DataFrame(trial.to_dict(as_series=False)).set_index("age")
    frame["dose"] = pd.cut(frame["dose"], 3)
    model = fit(frame, exclude=frame.columns[2:4], estimator="boosted")
    assert [column["name"] for column in model.to_dict()["columns"]] == ["age", "dose", "region"]
    with pytest.raises(r2p_cli.InputError, match="name of a column"):
        fit(frame, treatment=frame["t"])


def test_unknown_options_are_named(trial):
    with pytest.raises(r2p_cli.InputError, match="'max_leaves'.*max_subgroups"):
        fit(trial, max_leaves=3)
