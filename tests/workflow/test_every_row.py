"""A table that is larger than its sample is searched whole."""

import os
import resource
import signal
import tempfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import r2p_cli
from benchmarks.designs import DESIGNS
from r2p_cli.inference import sums
from r2p_cli.scoring import on_disk
from r2p_cli.scoring.scorer import Scorer
from r2p_cli.study.passes import batches, sampling
from r2p_cli.tables.table import Table
from tests.experiments import covers, fit, reads_true, rules, with_effect

ROWS = 12_000
QUICK = {"estimator": "boosted", "design": "randomized"}


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 600)
    monkeypatch.setattr(batches, "BATCH_ROWS", 5_000)


def faint(seed=0, rows=ROWS):
    """A step of 8 standard errors in the table, and of under 2 in its sample."""
    x = np.random.default_rng(seed).normal(size=(3, rows))
    columns = {"a": x[0] > 0, "b": x[1], "c": x[2]}
    return with_effect(columns, 32 / rows**0.5 * columns["a"], seed, noise=1)


def test_a_step_too_faint_for_the_sample_is_found_and_drawn_from_all_rows():
    document = fit(faint(), stability=2, **QUICK).to_dict()
    assert [each["rule"] for each in document["subgroups"]] == ["a = false", "a = true"]
    assert (document["rows"]["discovery"], document["rows"]["held_out"]) == (ROWS, 0)
    assert document["rows"]["streamed"]
    first, *others = document["modifiers"]
    assert (first["column"], first["p_value"] < 0.001) == ("a", True)
    assert [sum(group["n"] for group in each["groups"]) for each in others] == [ROWS] * 2
    assert document["stability"]["columns"] == [{"name": "a", "share": 1.0}]


def _column(name, rng):
    normal, few = rng.normal(size=ROWS), rng.integers(40, size=ROWS)
    if name == "gaps":
        return pl.Series(np.where(few < 6, np.nan, normal), nan_to_null=True), few < 6
    if name == "categories":  # many are too rare to be in the sample
        codes = rng.zipf(1.4, ROWS) % 400
        return [f"c{code}" for code in codes], (codes == 1) | (codes > 100)
    if name == "bands":
        return [f"{10 * n}-{10 * n + 9}" for n in few // 5], few >= 25
    if name == "dates":
        days = rng.integers(-900, 900, ROWS)
        return [date(1970, 1, 1) + timedelta(int(day)) for day in days], days > -200
    if name == "times":
        return [datetime(2024, 1, 1) + timedelta(day) for day in 50 * normal], normal > 0.3
    if name == "widened":  # as a float32 holds them, just beside the round numbers
        return np.round(normal, 2).astype("f4").astype("f8"), normal > 0.695
    if name == "skewed":
        return np.exp(6 * normal), normal > -0.4
    return normal, normal > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["number", "gaps", "categories", "bands", "dates", "times", "widened", "skewed"]
)
def test_the_kept_codes_place_each_row_as_the_rules_do(name):
    values, helped = _column(name, np.random.default_rng(0))
    frame = with_effect({"x": values}, 2 * helped)
    model = fit(frame, features="x", **QUICK)
    document, subgroup = model.to_dict(), model.predict(frame)["subgroup"].to_numpy()
    assert len(document["subgroups"]) > 1
    assert [each["n"] for each in document["subgroups"]] == np.bincount(subgroup)[1:].tolist()
    assert all(
        covers(each["effect"], 2 * helped[subgroup == each["id"]].mean(), 4)
        for each in document["subgroups"]
    )
    if name in ("number", "dates"):
        for group in document["modifiers"][0]["groups"]:
            rows = frame.iter_rows(named=True)
            assert group["n"] == sum(reads_true(group["rule"], row) for row in rows)


def test_a_table_of_counts_has_the_power_of_its_units():
    rng = np.random.default_rng(0)
    cells = pl.DataFrame({"os": ["a", "b", "c"]}).join(pl.DataFrame({"t": [0, 1]}), how="cross")
    cells = cells.join(pl.DataFrame({"site": list("wxyz")}), how="cross")
    rate = 0.05 + 0.005 * (cells["t"] * (cells["os"] == "b")).to_numpy()
    frame = cells.with_columns(n=200_000, y=rng.binomial(200_000, rate))
    assert sorted(rules(fit(frame, count="n", **QUICK))) == ["os = b", "os in {a, c}"]


def test_with_rows_held_out_all_the_others_search_and_none_does_both():
    frame = faint(rows=30_000).with_columns(
        visits=1.0, y=pl.col("y") + 0.1 * pl.col("t") * pl.col("a")
    )
    document = fit(frame, per="visits").to_dict()
    rows = document["rows"]
    assert rows["discovery"] + rows["held_out"] == 30_000
    assert rows["held_out"] == pytest.approx(9_000, rel=0.03)
    assert document["heterogeneity"]["confirmed"]
    assert document["tree"][1]["condition"]["column"] == "a"


def test_held_out_outcomes_have_no_say_in_the_rules():
    frame, options = faint().with_columns(visits=1.0), {"per": "visits", "holdout": 0.4}
    is_held_out = sampling.uniform(np.arange(ROWS), 0) >= 0.6
    spoilt = frame.with_columns(y=pl.col("y") + 5 * pl.col("t") * (pl.col("b") > 0) * is_held_out)
    assert rules(fit(spoilt, **options)) == rules(fit(frame, **options)) != ["all rows"]


def test_a_clear_gap_that_is_tiny_beside_the_effect_gets_no_rule():
    model = fit(faint().with_columns(y=pl.col("y") + 40 * pl.col("t")), **QUICK)
    test = model.to_dict()["heterogeneity"]
    assert (rules(model), test["p_value"] < 0.001, test["too_small"]) == (["all rows"], True, True)
    assert test["detectable_difference"] == pytest.approx(0.8, rel=0.02)
    assert "too little of itself" in " ".join(model.report().split())


def _codes(document):
    return {each["code"]: each["grave"] for each in document["warnings"]}


@pytest.mark.slow
def test_the_error_of_a_samples_propensities_is_raked_away_or_owned_up_to(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 100_000)
    design, options = DESIGNS["null, confounded"], {"design": "observational"}
    frames = [design.draw(150_000, np.random.default_rng(seed)).frame for seed in range(4)]
    raked = [fit(frame, **options).to_dict() for frame in frames]
    monkeypatch.setattr(on_disk, "_can_rake", lambda study: False)
    plain = [fit(frame, **options).to_dict() for frame in frames]
    errors = [[each["overall"]["estimate"] - 0.3 for each in own] for own in (raked, plain)]
    assert np.linalg.norm(errors[0]) < np.linalg.norm(errors[1]) / 2
    assert sum(each["heterogeneity"]["confirmed"] for each in raked) <= 1
    assert all("model_error" in _codes(each) for each in raked)
    assert any(_codes(each)["model_error"] for each in plain)
    assert "model_error" not in _codes(fit(faint(), **QUICK).to_dict())


@pytest.mark.slow
def test_a_cluster_that_is_partly_in_the_sample_is_not_ranked_by_its_own_noise():
    areas = []
    for rng in map(np.random.default_rng, range(10)):
        site, traits = rng.integers(60, size=6_000), rng.normal(size=(5, 60))
        frame = pl.DataFrame({f"x{at}": own[site] for at, own in enumerate(traits)})
        y = rng.normal(size=60)[site] + 0.3 * rng.normal(size=6_000)
        frame = frame.with_columns(site=site, t=site % 2, y=y)
        model = fit(frame, cluster="site", propensity=0.5, estimator="xgboost")
        areas.append(model.to_dict()["gains"][0]["ranking_area"]["estimate"])
    assert np.mean(areas) < 0.05


@pytest.mark.slow
def test_buckets_stand_in_for_very_many_clusters(monkeypatch):
    rng = np.random.default_rng(0)
    user = rng.integers(4_000, size=ROWS)
    frame = faint().with_columns(user=user, t=user % 2)
    frame = frame.with_columns(y=3 * pl.col("a") * pl.col("t") + rng.normal(size=4_000)[user])
    exact = fit(frame, cluster="user", max_depth=1, **QUICK).to_dict()
    monkeypatch.setattr(sums, "BUCKETS_FROM", 1_000)
    monkeypatch.setattr(sums, "CLUSTER_BUCKETS", 2_048)
    pooled = fit(frame, cluster="user", max_depth=1, **QUICK).to_dict()
    assert (pooled["cluster"].pop("estimated"), "estimated" in exact["cluster"]) == (True, False)
    for name in ("count", "effective_count"):
        assert pooled["cluster"][name] == pytest.approx(exact["cluster"][name], rel=0.1)
    for ours, theirs in zip(pooled["subgroups"], exact["subgroups"], strict=True):
        assert ours["effect"]["estimate"] == pytest.approx(theirs["effect"]["estimate"], abs=1e-3)
        assert ours["effect"]["std_error"] == pytest.approx(theirs["effect"]["std_error"], rel=0.05)


def test_the_levels_of_the_tree_neither_read_nor_predict(monkeypatch):
    seen = {"passes": 0, "predicted": 0}
    read, predict = Table.batches, Scorer.predict

    def counted_read(table, wanted, rows):
        seen["passes"] += "b" in wanted
        return read(table, wanted, rows)

    def counted_predict(scorer, features):
        seen["predicted"] += len(features)
        return predict(scorer, features)

    monkeypatch.setattr(Table, "batches", counted_read)
    monkeypatch.setattr(Scorer, "predict", counted_predict)
    frame = faint().with_columns(y=pl.col("y") + pl.col("t") * pl.col("b"))
    assert len(rules(fit(frame, **QUICK))) > 3
    assert seen["passes"] == 2
    assert seen["predicted"] == pytest.approx(ROWS - 600, rel=0.01)


def _scratch_files(folder):
    links = (os.path.realpath(each) for each in Path("/proc/self/fd").iterdir())
    return [link for link in links if link.startswith(str(folder))]


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs Linux's list of open files")
@pytest.mark.parametrize("ending", [None, KeyboardInterrupt, RuntimeError])
def test_the_scratch_file_has_no_name_and_is_freed_however_the_fit_ends(
    ending, monkeypatch, tmp_path
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    during, choose = [], Scorer.choose

    def watched(scorer, batch, start):
        during.append((len(_scratch_files(tmp_path)), os.listdir(tmp_path)))
        if ending and start:
            raise ending
        return choose(scorer, batch, start)

    monkeypatch.setattr(Scorer, "choose", watched)
    if ending:
        with pytest.raises(ending):
            fit(faint(), **QUICK)
    else:
        fit(faint(), **QUICK)
    assert (during[-1], _scratch_files(tmp_path)) == ((1, []), [])


def test_a_full_disk_is_a_clear_error():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        with pytest.raises(r2p_cli.InputError, match="Cannot keep the rows' scores.*set TMPDIR"):
            fit(faint(), **QUICK)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
