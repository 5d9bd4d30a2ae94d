"""Whole fits, whose rules are read word by word."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.designs import DESIGNS
from r2p_cli.study.passes import sampling
from tests.experiments import covers, fit, rules, with_effect

pytestmark = pytest.mark.slow

ROWS = 4_000


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(sampling, "MOST_ROWS", 2_000)


def experiment(column, effect, seed=0, **others):
    idle = np.random.default_rng([seed, 1]).normal(size=len(effect))
    return with_effect({"x": column, "idle": idle, **others}, effect, seed, noise=1).fill_nan(None)


def splits(model):
    return [node for node in model.to_dict()["tree"] if node["children"]]


def text_of(model):
    return " ".join(model.report().split())


@pytest.mark.parametrize("options", [{}, {"splits": "useful"}, {"holdout": 0.5}], ids=str)
def test_an_effect_of_missingness_draws_no_threshold(size, options):
    rng = np.random.default_rng(0)
    gap = rng.random(ROWS) < 0.25
    frame = experiment(np.where(gap, np.nan, rng.gamma(2, 50, ROWS)), 0.8 * gap)
    model = fit(frame, design="randomized", **options)
    assert rules(model) == ["x is not missing", "x is missing"]
    assert "cut_range" not in splits(model)[0]


def test_missing_text_is_said_to_be_missing(size):
    rng = np.random.default_rng(0)
    cells = pl.Series(rng.choice(["a", "b", "c", ""], ROWS)).replace("", None)
    model = fit(experiment(cells, 0.8 * cells.is_null().to_numpy()))
    assert rules(model) == ["x is not missing", "x is missing"]


@pytest.mark.parametrize("options", [{"splits": "useful"}, {"holdout": 0.5}], ids=str)
def test_a_split_below_missing_text_is_made_on_the_right_side(options):
    rng = np.random.default_rng(0)
    cells = pl.Series(rng.choice(["a", "b", "c", ""], ROWS)).replace("", None)
    keen = rng.random(ROWS) < 0.5
    model = fit(experiment(cells, cells.is_null().to_numpy() * (3 + keen), keen=keen), **options)
    assert rules(model)[-2:] == [f"x is missing and keen = {each}" for each in ("false", "true")]


def shops(seed=0, effect=-1.5):
    """Shop 140 is among the smallest of 180, with about 55 rows."""
    rng = np.random.default_rng(seed)
    shop = rng.choice(180, 16_000, p=(sizes := np.linspace(3, 0.5, 180)) / sizes.sum())
    return experiment([f"S{each}" for each in shop], 0.3 + 2 * effect * (shop == 140), seed)


def test_one_small_category_is_named_and_keeps_its_effect():
    model = fit(shops(), by="x", estimator="boosted")
    found = {each["rule"]: each for each in model.to_dict()["subgroups"]}
    assert set(found) == {"x = S140", "x != S140"}
    effect, observed = (found["x = S140"][key] for key in ("effect", "observed"))
    assert effect["direction"] == "lowers" and covers(effect, -2.7)
    assert effect["estimate"] == pytest.approx(observed["estimate"], rel=0.02)
    (by,) = model.to_dict()["by"]
    assert [each["rule"] for each in by["groups"] if each.get("stands_out")] == ["x = S140"]
    assert (len(by["groups"]), sum(each["n"] for each in by["groups"])) == (14, 16_000)
    assert by["p_value"] < 0.001
    assert "S140 !" in text_of(model)


def test_by_finds_what_stands_out_in_a_large_table_too(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 8_000)
    frame = shops().with_columns(pl.col("x").replace("S3", None))
    (by,) = fit(frame, by="x", exclude="x", estimator="boosted").to_dict()["by"]
    assert [each["rule"] for each in by["groups"] if each.get("stands_out")] == ["x = S140"]
    counts = {each["rule"]: each["n"] for each in by["groups"]}
    assert counts["x = S140"] == (frame["x"] == "S140").sum()
    assert counts["x is missing"] == frame["x"].null_count()
    assert sum(counts.values()) == len(frame)


def test_nothing_stands_out_among_categories_that_are_alike():
    (by,) = fit(shops(effect=0), by="x", features="idle", estimator="boosted").to_dict()["by"]
    assert (len(by["groups"]), any("stands_out" in each for each in by["groups"])) == (13, False)


def test_the_last_few_rows_of_a_column_get_their_own_rule():
    x = np.random.default_rng(0).permutation(ROWS) // 20
    assert rules(fit(experiment(x, 4.0 * (x >= 199)))) == ["x < 199", "x >= 199"]


def test_a_segment_at_the_end_of_a_long_tail_is_not_diluted():
    x = np.random.default_rng(0).lognormal(4, 1, 30_000)
    model = fit(experiment(x, 10.0 * (x > np.sort(x)[-41])), estimator="boosted", max_subgroups=2)
    assert 30 <= model.to_dict()["subgroups"][1]["n"] <= 60


@pytest.mark.parametrize("options", [{}, {"by": "idle", "also": "z", "stability": 2}], ids=str)
def test_a_large_tables_segment_needs_hardly_any_rows_in_memory(monkeypatch, options):
    monkeypatch.setattr(sampling, "MOST_ROWS", 500)
    x, z = np.random.default_rng(0).normal(size=(2, 30_000))
    x[:60] = np.nan
    model = fit(experiment(x, 4.0 * np.isnan(x), z=z), estimator="boosted", max_depth=1, **options)
    assert rules(model) == ["x is not missing", "x is missing"]
    assert covers(model.to_dict()["subgroups"][1]["effect"], 4)
    assert model.report("html")


def test_a_cut_between_a_few_values_is_clear(size):
    x = np.random.default_rng(0).choice([0.25, 0.5, 0.75, 1, 2.5], ROWS)
    model = fit(experiment(x, 1.0 * (x >= 1)), max_subgroups=2)
    assert splits(model)[0]["cut_range"] == {"low": 1, "high": 1}


def test_many_idle_categories_do_not_win_the_resamples():
    rng = np.random.default_rng(0)
    x, place = rng.random(ROWS), [f"c{each}" for each in rng.integers(200, size=ROWS)]
    model = fit(experiment(x, 0.5 * (x > 0.6), place=place), estimator="boosted")
    assert splits(model)[0]["column_evidence"]["share"] >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_two_columns_that_matter_only_together_lead_the_report(seed):
    x, other = np.random.default_rng(seed).random((2, ROWS))
    text = text_of(fit(experiment(x, 2.0 * ((x > 0.5) ^ (other > 0.5)), seed, other=other)))
    assert text.startswith("Where ") and "idle" not in text.partition("The subgroups differ")[0]


def test_categories_are_listed_in_natural_order():
    place = np.random.default_rng(0).integers(1, 14, ROWS)
    model = fit(experiment([f"R{each}" for each in place], 1.5 * np.isin(place, [4, 10])), by="x")
    assert "x in {R4, R10}" in rules(model)
    shown = [each["rule"] for each in model.to_dict()["by"][0]["groups"][:-1]]
    assert shown == sorted(shown, key=lambda rule: int(rule.removeprefix("x = R")))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_version_is_no_number(tmp_path, suffix):
    version = np.random.default_rng(0).choice(["2.1", "2.9", "2.10", "2.11", "3.0"], ROWS)
    frame, path = experiment(version, -1.0 * (version == "2.10")), tmp_path / f"rows.{suffix}"
    getattr(frame, f"write_{suffix}")(path)
    assert sorted(rules(model := fit(path))) == ["x = 2.10", "x in {2.1, 2.9, 2.11, 3}"]
    assert "would merge some values: x (2.1 and 2.10)" in text_of(model)
    assert "/* load this column as text */" in model.report("sql")


DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(100)]
BANDS = ["0-19", "20-39", "40-59", "60-79", "80+"]


@pytest.mark.parametrize(
    ("cells", "cut"),
    [
        (lambda rank: rank, 60),
        (lambda rank: (rank + np.linspace(0, 1, ROWS, endpoint=False)) / 7, 60 / 7),
        (lambda rank: [DAYS[each] for each in rank], "2024-03-01"),
        (lambda rank: [BANDS[each // 20] for each in rank], "60-79"),
    ],
    ids=["whole", "continuous", "dates", "bands"],
)
def test_each_cut_has_a_range_in_its_columns_own_terms(size, cells, cut):
    rank = np.random.default_rng(0).integers(100, size=ROWS)
    model = fit(experiment(cells(rank), 0.6 * (rank >= 60)), max_subgroups=2)
    (node,) = splits(model)
    assert node["cut_range"]["low"] <= cut <= node["cut_range"]["high"]
    lowest, *_, highest = sorted(pl.Series(cells(rank))[np.flatnonzero(abs(rank - 60) < 21)])
    ends = [each.isoformat() if isinstance(each, date) else each for each in (lowest, highest)]
    assert ends[0] <= node["cut_range"]["low"] and node["cut_range"]["high"] <= ends[1]
    assert "x is chosen again in 100% of resamples. Its cut " in text_of(model)


def test_two_cuts_of_one_column_do_not_blur_each_others_range():
    x = np.random.default_rng(0).integers(100, size=ROWS)
    model = fit(experiment(x, 1.0 * (x >= 30) + 1.0 * (x >= 70)), max_subgroups=3)
    ranges = sorted((node["cut_range"]["low"], node["cut_range"]["high"]) for node in splits(model))
    for (low, high), cut in zip(ranges, (30, 70), strict=True):
        assert cut - 8 <= low <= cut <= high <= cut + 8


def test_a_twin_is_named_beside_the_column_and_another_true_modifier_is_not(size):
    rng = np.random.default_rng(0)
    x, other = rng.normal(size=(2, ROWS))
    twin = x + 0.01 * rng.normal(size=ROWS)
    frame = experiment(x, 0.7 * (x > 0) + 0.7 * (other > 0), twin=twin, other=other)
    model, tree = (found := fit(frame, max_subgroups=3)), found.to_dict()["tree"]
    by_column = {tree[n["children"][0]]["condition"]["column"]: n for n in splits(model)[::-1]}
    (used,) = by_column.keys() & {"x", "twin"}
    evidence = by_column[used]["column_evidence"]
    assert [each["name"] for each in evidence["alternatives"]] == list({"x", "twin"} - {used})
    assert evidence["share"] + evidence["alternatives"][0]["share"] == pytest.approx(1)
    assert by_column["other"]["column_evidence"]["alternatives"] == []
    assert "Nearly as good: " in text_of(model)


def test_a_column_and_its_copy_are_chosen_equally_often():
    x = np.random.default_rng(0).integers(2, size=1_000)
    (node,) = splits(fit(experiment(x, 1.0 * x, copy=1 - x), max_subgroups=2))
    assert node["column_evidence"]["share"] == 0.5


def test_a_rule_on_a_column_without_evidence_is_never_the_headline():
    seen = set()
    for seed in range(10):
        frame = DESIGNS["many weak, 20 columns"].draw(1_000, np.random.default_rng(seed)).frame
        model = fit(frame, design="randomized", estimator="boosted")
        if len(rules(model)) > 1:
            document = model.to_dict()
            p_values = {each["column"]: each["p_value"] for each in document["modifiers"]}
            is_clear = p_values[document["tree"][1]["condition"]["column"]] <= 0.05
            assert text_of(model).startswith("Where " if is_clear else "No clear rule")
            seen.add(is_clear)
    assert seen == {True, False}


def test_stability_draws_on_the_same_scores_at_every_size(size, monkeypatch):
    from r2p_cli.search.plan import Plan

    fits, plain = [], Plan.fit
    monkeypatch.setattr(Plan, "fit", lambda *given: fits.append(1) or plain(*given))
    x = np.random.default_rng(0).normal(size=ROWS)
    frame, options = experiment(x, 1.0 * (x > 0)), {"estimator": "boosted"}
    fit(frame, **options)
    alone = len(fits)
    stability = fit(frame, stability=5, **options).to_dict()["stability"]
    assert len(fits) == 2 * alone
    assert stability["columns"][0] == {"name": "x", "share": 1}
    assert all(each["recurrence"] > 0.8 for each in stability["subgroups"])
