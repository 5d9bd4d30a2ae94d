"""Censored times, several arms, weights, counts and ratios: against oracles."""

import csv
import io
import json

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import r2p_cli
from r2p_cli.options import FitOptions
from r2p_cli.study.passes import sampling
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.stages.read import read_study
from tests.experiments import assert_alike, covers, fit, mixed_trial, rules, with_effect
from tests.kinds.draws import bare, draw, quick

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["restricted mean", "risk"])
@pytest.mark.parametrize("ties", [False, True])
def test_without_covariates_a_censored_time_gives_kaplan_meier(name, ties):
    frame = draw(name, 1200).frame
    frame = frame.with_columns((pl.col("y") * 4).ceil() / 4) if ties else frame
    values, variance = [], 0.0
    for arm in (0, 1):
        own = frame.filter(t=arm)
        curve = KaplanMeierFitter().fit(own["y"].to_numpy(), own["status"].to_numpy())
        table = curve.event_table.loc[:2.0]
        area = restricted_mean_survival_time(curve, 2.0)
        left = (
            [
                area - restricted_mean_survival_time(curve, time)
                for time in table.index[table.observed > 0]
            ]
            if name != "risk"
            else curve.predict(2.0)
        )
        events = table[table.observed > 0]
        greenwood = events.observed / (events.at_risk * (events.at_risk - events.observed))
        variance += (np.square(left) * greenwood).sum()
        values.append(1 - curve.predict(2.0) if name == "risk" else area)
    found = bare(name, frame)
    assert found["estimate"] == pytest.approx(values[1] - values[0], abs=1e-9)
    assert found["std_error"] == pytest.approx(np.sqrt(variance), rel=0.005)


def test_censoring_that_follows_a_covariate_biases_only_the_plain_difference():
    rng = np.random.default_rng(0)
    old, t = rng.integers(2, size=(2, 8000))
    death = rng.exponential(np.where(old, 0.7, 6))
    leaves = rng.exponential(np.where(old & t, 0.7, 9))
    frame = {"old": old, "t": t, "y": np.minimum(death, leaves), "status": death <= leaves}
    document = quick("restricted mean", frame).to_dict()
    assert covers(document["overall"], 0)
    assert not covers(document["unadjusted"], 0)


@pytest.mark.parametrize("name", ["weights", "ratio"])
@pytest.mark.parametrize("clustered", [False, True])
def test_weights_and_ratios_give_what_weighted_least_squares_does(name, clustered):
    frame = draw(name).frame.with_columns(site=pl.int_range(3000) // 10)
    y, weight = (
        (frame["y"], frame["w"])
        if name == "weights"
        else (frame["y"] / frame["views"], frame["views"])
    )
    model = sm.WLS(y.to_numpy(), sm.add_constant(frame["t"].to_numpy()), weight.to_numpy())
    oracle = (
        model.fit(cov_type="cluster", cov_kwds={"groups": frame["site"].to_numpy()})
        if clustered
        else model.fit(cov_type="HC2")
    )
    found = bare(name, frame, **{"cluster" if clustered else "exclude": "site"})
    assert found["estimate"] == pytest.approx(oracle.params[1])
    assert found["std_error"] == pytest.approx(oracle.bse[1], rel=0.01)


def test_with_weights_the_held_out_rows_alone_give_weighted_least_squares():
    frame = draw("weights", 6000).frame.with_columns(pl.col("x0").sign())
    options = {"weights": "w", "holdout": 0.4}
    # Each predicts one number in each subgroup, so that nothing is adjusted for.
    pair = [DecisionTreeRegressor().fit(np.diag([1, 0, 0, 0, 0])[:2], [y, 0]) for y in (0, 1)]
    model = fit(frame, estimator=tuple(pair), prefit=True, **options)
    held_out = ~read_study(table_from_frame(frame), FitOptions("y", "t", **options)).discovery
    document, subgroup = model.to_dict(), model.predict(frame)["subgroup"].to_numpy()
    assert document["rows"]["held_out"] == pytest.approx(2400, abs=1)
    assert document["tree"][1]["condition"]["column"] == "x0"
    for each in document["subgroups"]:
        own = frame.filter(held_out & (subgroup == each["id"]))
        y, t, weight = own.select("y", "t", "w").to_numpy().T
        oracle = sm.WLS(y, sm.add_constant(t), weight).fit(cov_type="HC2")
        assert each["effect"]["estimate"] == pytest.approx(oracle.params[1])
        assert each["effect"]["std_error"] == pytest.approx(oracle.bse[1], rel=0.01)


def test_with_weights_the_held_out_effects_are_the_populations():
    rng = np.random.default_rng(0)
    x, oversampled = rng.integers(2, size=(2, 3000))
    frame = with_effect({"x": x, "w": np.where(oversampled, 1, 9)}, 2 * x + 2 * oversampled)
    model = quick("weights", frame, holdout=0.5)
    document = model.to_dict()
    assert rules(model) == ["x = 0", "x = 1"] and document["heterogeneity"]["confirmed"]
    for each, truth in zip(document["subgroups"], (0.2, 2.2), strict=True):
        assert covers(each["effect"], truth)
        assert not covers(each["effect"], truth + 0.8)  # the effect among the rows, unweighted
        assert each["individual"]["guaranteed_coverage"] is None
    assert document["settings"]["grower"] == "estimator"


@pytest.mark.slow
def test_counts_give_what_the_expanded_file_gives():
    cells = draw("counts").frame
    lines = pl.concat(
        [
            cells.with_columns(y=1, users="y"),
            cells.with_columns(y=0, users=pl.col("users") - pl.col("y")),
        ],
        how="vertical_relaxed",
    )
    expanded = lines[np.repeat(np.arange(len(lines)), lines["users"])].drop("users")
    whole = fit(expanded, estimator="boosted").to_dict()
    assert quick("counts", lines).to_dict()["subgroups"] == whole["subgroups"]
    from_cells = quick("counts", cells).to_dict()
    assert from_cells["unadjusted"]["estimate"] == pytest.approx(whole["unadjusted"]["estimate"])
    assert from_cells["overall"]["estimate"] == pytest.approx(
        whole["overall"]["estimate"], abs=0.005
    )
    assert from_cells["rows"]["used"] == 3000


def test_a_billion_units_in_a_few_cells(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 5000)
    cells = pl.DataFrame({"x": [0, 0, 1, 1], "t": [0, 1, 0, 1], "users": [250_000_000] * 4})
    document = quick(
        "counts", cells.with_columns(y=25_000_000 * (1 + 2 * pl.col("x") * pl.col("t")))
    ).to_dict()
    assert [each["effect"]["estimate"] for each in document["subgroups"]] == pytest.approx(
        [0, 0.2], abs=1e-5
    )
    assert document["unadjusted"]["std_error"] == pytest.approx(np.sqrt((0.09 + 0.16) / 5e8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "empty"), [("risk", ["effect_low"]), ("ratio", ["effect", "effect_low"])]
)
def test_what_a_kind_cannot_give_is_null(name, empty):
    model = quick(name, frame := draw(name, 600).frame)
    assert model.to_dict()["subgroups"][0]["individual"] is None
    assert model.predict(frame).select(empty).null_count().row(0) == (600,) * len(empty)


@pytest.mark.slow
def test_several_arms_have_an_effect_each_and_a_best_one():
    model = quick("three arms", frame := draw("three arms", 9000).frame)
    low, high = model.to_dict()["subgroups"]
    assert covers(high["effects"]["a"], 0.8) and covers(high["effects"]["b"], 0.3)
    assert (low["best_arm"], high["best_arm"]) == ("b", "a")
    predicted = model.predict(frame)
    assert predicted["subgroup_effect"].null_count() == len(frame)
    assert predicted.filter(subgroup=2).select("best_arm", "subgroup_effect_b").unique().rows() == [
        ("a", high["effects"]["b"]["estimate"])
    ]
    worst = (
        model.predict(frame, lower_is_better=True)
        .group_by("subgroup")
        .agg(pl.col("best_arm").first())
    )
    assert worst.sort("subgroup")["best_arm"].to_list() == [None, "control"]
    gain = json.loads(model.report("json"))["policy"]["against"]["a"]
    assert gain["low"] < 0.15 < gain["high"]
    assert [row["arm"] for row in csv.DictReader(io.StringIO(model.report("csv")))] == [
        "a",
        "b",
    ] * 2
    pair = fit(frame, treated="a", control="control", estimator="boosted").to_dict()["overall"]
    both = model.to_dict()["overall"]["effects"]["a"]
    assert both["estimate"] == pytest.approx(pair["estimate"], abs=pair["std_error"] / 2)
    assert both["high"] - both["low"] > 1.1 * (pair["high"] - pair["low"])


@pytest.mark.parametrize(
    ("values", "options", "event"),
    [
        ((0, 1), {}, "1"),
        ((1, 2), {}, "2"),
        ((False, True), {}, "true"),
        (("alive", "dead"), {}, "dead"),
        (("x", "z"), {"event": "z"}, "z"),
    ],
)
def test_status_as_people_code_it(values, options, event):
    frame = draw("risk", 300).frame.select("t", "y", "status")
    coded = frame.with_columns(status=pl.Series([values[each] for each in frame["status"]]))
    model = quick("risk", coded, **options)
    assert model.to_dict()["overall"] == quick("risk", frame).to_dict()["overall"]
    assert f"status = {event} is taken as the event" in model.report()


def test_a_horizon_is_chosen_and_said():
    model = fit(draw("risk", 600).frame.select("t", "y", "status"), status="status")
    assert 2 <= model.to_dict()["outcome"]["survival"]["horizon"] <= 3
    assert "--horizon sets another" in " ".join(model.report().split())


def first_row(name, value):
    return lambda f: f.with_columns(
        pl.when(pl.int_range(len(f)) == 0).then(value).otherwise(name).alias(name)
    )


@pytest.mark.parametrize(
    ("name", "change", "options", "words"),
    [
        ("risk", first_row("y", -1), {}, "times of 0 or more.*row 1"),
        ("risk", lambda f: f, {"horizon": 9}, "past the follow-up"),
        ("risk", lambda f: f.with_columns(status=pl.int_range(len(f)) % 3), {}, "--event"),
        (
            "risk",
            lambda f: f.with_columns(censored=pl.int_range(len(f)) % 2),
            {"status": "censored"},
            "--event",
        ),
        ("risk", lambda f: f, {"cap": 1}, "does not apply"),
        ("weights", first_row("w", -1), {}, "--weights needs"),
        ("risk", lambda f: f, {"criterion": "paper"}, "plain difference"),
        ("weights", lambda f: f, {"scale": "relative"}, "never negative"),
        ("ratio", lambda f: first_row("y", 3)(first_row("views", 0)(f)), {}, "denominator above 0"),
        ("counts", first_row("users", 1.5), {}, "whole numbers"),
        (
            "counts",
            lambda f: f.with_columns(y=pl.col("y") / 7, users=pl.col("users") + 9),
            {},
            "looks like a mean",
        ),
        ("cap", lambda f: f, {"cap": "high"}, "--cap must be"),
        ("three arms", first_row("t", pl.lit("c")), {}, "'c' has too few"),
        ("three arms", lambda f: f, {"estimator": Ridge()}, "compares two arms"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(name, change, options, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        quick(name, change(draw(name, 300).frame), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("weights", first_row("w", None)),
        ("weights", first_row("w", 0)),
        ("ratio", lambda f: first_row("y", 0)(first_row("views", 0)(f))),
    ],
)
def test_a_row_with_no_weight_or_denominator_is_counted_out(name, change):
    rows = quick(name, change(draw(name, 300).frame)).to_dict()["rows"]
    assert (rows["used"], rows["missing_design"]) == (299, 1)


@pytest.mark.slow
def test_the_same_lift_on_different_baselines():
    rng = np.random.default_rng(0)
    member, t, other = rng.integers(2, size=(3, 20_000))
    lift = 1 + 0.4 * t
    frame = pl.DataFrame(
        {
            "member": member,
            "other": other,
            "t": t,
            "y": rng.random(20_000) < (0.06 + 0.4 * member) * lift,
        }
    )
    absolute = fit(frame, estimator="boosted")
    assert rules(absolute) == ["member = 0", "member = 1"]
    for each in (subgroup["effect"]["relative"] for subgroup in absolute.to_dict()["subgroups"]):
        assert abs(each["estimate"] - 1.4) < 0.75 * (each["high"] - each["low"])  # three errors
    assert "may differ only as their baselines do" in " ".join(absolute.report().split())
    assert rules(fit(frame, estimator="boosted", scale="relative")) == ["all rows"]
    same_gap = frame.with_columns(y=rng.random(20_000) < 0.06 + 0.4 * member + 0.08 * t)
    assert rules(fit(same_gap, estimator="boosted", scale="relative")) == rules(absolute)


@pytest.mark.slow
def test_a_frequency_table_of_no_effect_shows_no_subgroups():
    rng, confirmed = np.random.default_rng(0), 0
    cells = pl.DataFrame(
        {"a": np.arange(24) // 8, "b": np.arange(24) // 2 % 4, "t": np.arange(24) % 2}
    )
    for _ in range(12):
        events = rng.binomial(500, 0.3, 24)
        lines = pl.concat(
            [cells.with_columns(y=y, users=n) for y, n in ((0, 500 - events), (1, events))]
        )
        confirmed += (
            quick("counts", lines, propensity=0.5).to_dict()["heterogeneity"]["p_value"] <= 0.05
        )
    assert confirmed <= 2


@pytest.mark.parametrize("has_id", [False, True])
def test_a_frequency_table_of_small_numbers_is_not_taken_for_successes(has_id):
    rng = np.random.default_rng(0)
    x, t = rng.integers(2, size=(2, 20_000))
    units = pl.DataFrame({"x": x, "t": t, "y": np.minimum(rng.integers(15, size=20_000) + t, 14)})
    lines = units.group_by(pl.all(), maintain_order=True).len("users")
    found = quick(
        "counts", lines.with_row_index("line") if has_id else lines, features="x"
    ).to_dict()
    assert found["unadjusted"]["estimate"] == pytest.approx(
        fit(units.drop("x")).to_dict()["overall"]["estimate"]
    )


def test_a_treatment_that_moves_only_the_denominators_confirms_nothing():
    confirmed = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        heavy, t = rng.random(2000) < 0.2, rng.integers(2, size=2000)
        views = 1 + rng.poisson(10 * (1 + heavy * t))
        frame = {
            "heavy": heavy,
            "t": t,
            "views": views,
            "y": rng.binomial(views, 0.05 + 0.25 * heavy),
        }
        confirmed += quick("ratio", frame).to_dict()["heterogeneity"]["confirmed"]
    assert confirmed <= 2


def test_the_chance_of_a_rows_own_arm_sets_no_row_aside():
    rng = np.random.default_rng(0)
    chances = np.array([[0.96, 0.02, 0.02], [0.1, 0.1, 0.8]])[stratum := np.arange(6000) % 2]
    t = (rng.random((6000, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    frame = {
        "x": rng.normal(size=6000),
        "t": t,
        "p": chances[np.arange(6000), t],
        "y": stratum + rng.normal(size=6000),
    }
    document = fit(frame, control=0, propensity="p", estimator="boosted").to_dict()
    assert document["rows"]["used"] == 6000
    assert all(covers(each, 0) for each in document["overall"]["effects"].values())


@pytest.mark.slow
def test_a_group_that_was_never_followed_to_the_horizon_gets_no_effect():
    frame = draw("restricted mean", 1500).frame.with_columns(late=pl.col("x4") > 0.5)
    ended = pl.col("late") & (pl.col("y") > 0.5)
    frame = frame.with_columns(
        y=pl.when(ended).then(0.5).otherwise("y"), status=pl.col("status") & ~ended
    )
    early, late = quick("restricted mean", frame, by="late").to_dict()["by"][0]["groups"]
    assert early["effect"] and late["effect"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"holdout": 0.5}, {"criterion": "paper"}, {"treatment": None, "no_treatment": True}],
)
def test_a_column_of_ones_as_weights_changes_nothing(options):
    frame, options = mixed_trial(600), options | {"estimator": "boosted"}
    plain = fit(frame, **options).to_dict()
    weighted = fit(frame.with_columns(w=1), weights="w", **options).to_dict()
    for subgroup in weighted["subgroups"]:
        assert subgroup.pop("share") == pytest.approx(subgroup["n"] / 600)
    for part in ("overall", "subgroups", "heterogeneity", "settings", "estimator", "intervals"):
        assert_alike(weighted[part], plain[part], 1e-9)
