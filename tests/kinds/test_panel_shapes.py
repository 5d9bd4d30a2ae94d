"""Panels as they come: growing effects, gaps, units that act early, and people within places."""

import numpy as np
import polars as pl
import pytest

import r2p_cli
from tests.experiments import covers, fit, grave, rules, warnings_of
from tests.kinds.draws import draw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LONG = {"design": "did", "unit": "unit", "time": "period"}


def did(frame, **options):
    return fit(frame, **LONG, **{"estimator": "boosted"} | options)


def rollout(start, mean, periods=8, **traits):
    """`mean` gives the outcome from the period and the lag, as (units, periods)."""
    lag = np.arange(periods) - start[:, None]
    y = mean(np.arange(periods), lag) + np.random.default_rng([0, 1]).normal(size=lag.shape)
    unit, period = np.indices(lag.shape).reshape(2, -1)
    columns = {"unit": unit, "period": period, "t": 1 * (lag >= 0).ravel(), "y": y.ravel()}
    return pl.DataFrame(columns | {name: own[unit] for name, own in traits.items()})


def lags_of(record):
    return {each["periods"]: each["effect"] for each in record["lags"]}


@pytest.mark.slow
def test_an_effect_that_grows_is_no_sign_that_it_varies():
    rng = np.random.default_rng(0)
    start, x = rng.choice([2, 4, 6, 99, 99, 99], 300), rng.normal(size=300)
    frame = rollout(start, lambda t, lag: t + (lag >= 0) * (1 + lag), x=x)
    assert did(frame).to_dict()["heterogeneity"]["p_value"] > 0.05


def test_a_subgroup_that_began_early_is_measured_at_the_lags_of_all():
    rng = np.random.default_rng(0)
    g = rng.integers(2, size=1000)
    start = np.where(rng.random(1000) < 0.15 + 0.7 * g, 2, 6) + 99 * (np.arange(1000) % 2)
    frame = rollout(start, lambda t, lag: (lag >= 0) * (2 * g[:, None] + lag), g=g)
    model, lags = did(frame), np.arange(8) - start[:, None]
    first, second = (each["effect"] for each in model.to_dict()["subgroups"])
    assert covers(first, lags[lags >= 0].mean()) and covers(second, 2 + lags[lags >= 0].mean())
    assert grave(model) == ["different_starts"]


@pytest.mark.parametrize("drift", [0, 0.2])
def test_earlier_trends_are_tested_and_drawn_in_each_subgroup(drift):
    g, start = np.arange(600) % 2, np.where(np.arange(600) < 300, 4, 99)
    slope, effect = drift * (2 * g - 1) * (start == 4), 1 + g * (not drift)
    model = did(
        rollout(start, lambda t, lag: np.outer(slope, t) + (lag >= 0) * effect[:, None], g=g)
    )
    assert (len(rules(model)), grave(model)) == (2, ["subgroup_trends"] * bool(drift))
    for sign, own in zip((1, -1), model.to_dict()["treatment"]["panel"]["subgroups"], strict=True):
        assert lags_of(own)[-4]["estimate"] == pytest.approx(3 * sign * drift, abs=0.4)
    assert "<figcaption>#2 g = 1</figcaption>" in model.report("html")


def test_units_with_gaps_count_as_much_as_the_others():
    """Where g = 1, two rows in five are absent, the trend is steep, and there is no effect."""
    rng, g = np.random.default_rng(0), np.arange(1500) % 2
    start = rng.choice([3, 5, 99], 1500)
    frame = rollout(start, lambda t, lag: np.outer(g, t) + (lag >= 0) * 4 * (1 - g[:, None]), g=g)
    is_kept = (rng.random(len(frame)) > 0.4 * frame["g"].to_numpy()) | (
        frame["period"] % 7 == 0
    ).to_numpy()
    model = did(frame.filter(is_kept))
    document = model.to_dict()
    assert (document["rows"]["used"], grave(model)) == (1500, [])
    assert covers(document["overall"], 2)
    assert all(map(covers, (each["effect"] for each in document["subgroups"]), (4, 0)))


def test_with_gaps_it_is_least_squares_on_the_untreated():
    """The plain twin: each treated unit against a drift from dummies for units and periods."""
    rng = np.random.default_rng(0)
    start = rng.choice([2, 4, 99], 90)
    frame = rollout(start, lambda t, lag: t**2 + (lag >= 0), periods=6)
    frame = frame.filter((rng.random(540) > 0.3) | (frame["period"] % 5 == 0).to_numpy())
    frame = frame.with_columns(t=pl.Series(start % 99).gather(frame["unit"]) + 0)
    controls = frame.filter(t=0)
    dummies = np.hstack([np.eye(6)[controls["period"]], np.eye(90)[controls["unit"]]])
    root = controls.select((pl.len().over("unit") - 1) ** -0.5).to_numpy()
    drift = np.linalg.lstsq(root * dummies, root[:, 0] * controls["y"].to_numpy())[0][:6]
    effects, weights = [], []
    for own in frame.filter(pl.col("t") > 0).partition_by("unit"):
        left, is_on = (
            own["y"].to_numpy() - drift[own["period"]],
            (own["period"] >= own["t"]).to_numpy(),
        )
        effects.append(left[is_on].mean() - left[~is_on][-1])
        weights.append(6 - own["t"][0])
    overall = did(frame.with_columns(pl.col("period") + 1, pl.col("t").replace({2: 3, 4: 5})))
    assert overall.to_dict()["overall"]["estimate"] == pytest.approx(
        np.average(effects, 0, weights)
    )


def test_units_that_left_before_their_start_are_no_controls_for_later():
    frame = rollout(np.resize([3, 6], 300), lambda t, lag: 1.0 * (lag >= 0))
    document = did(frame.filter((pl.col("unit") >= 30) | (pl.col("period") < 2))).to_dict()
    assert covers(document["overall"], 1) and document["treatment"]["panel"]["last_start"] == "6"


def test_treated_units_that_leave_are_a_warning():
    frame = rollout(np.where(np.arange(400) % 2, 4, 99), lambda t, lag: 1.0 * (lag >= 0))
    leaves = (pl.col("unit") % 4 == 1) & (pl.col("period") > 5)
    assert grave(did(frame.filter(~leaves))) == ["uneven_missing"]


def test_acting_early_is_named_and_then_allowed_for():
    start = np.resize([4, 6, 99], 450)
    frame = rollout(start, lambda t, lag: t + (lag >= 0) + 2 * np.isin(lag, [-2, -1]))
    (question,) = did(frame).to_dict()["questions"]
    assert "anticipation=2" in str(question)
    model = did(frame, anticipation=2)
    document, y = model.to_dict(), frame["y"].to_numpy().reshape(-1, 8)
    changes = {g: y[:, g:] - y[:, [g - 3]] for g in (4, 6)}
    cells = [own[start == g].mean(0) - own[start == 99].mean(0) for g, own in changes.items()]
    assert document["overall"]["estimate"] == pytest.approx(np.concatenate(cells).mean())
    assert lags_of(document["treatment"]["panel"])[-1]["estimate"] == pytest.approx(2, abs=0.4)
    assert (grave(model), document["format_version"]) == ([], 5)
    assert covers(model.evaluate(frame.head(2400), threads=1).to_dict()["overall"]["new"], 1)


def test_a_steady_drift_is_not_taken_for_acting_early():
    start = np.resize([5, 99], 400)
    model = did(rollout(start, lambda t, lag: 0.15 * np.outer(start == 5, t)))
    assert "--anticipation" not in warnings_of(model)["diverging_trends"]


def test_those_that_stand_in_do_so_only_until_they_act():
    frame = rollout(np.resize([3, 6], 300), lambda t, lag: 5.0 * (lag == -1) + (lag >= 0))
    document = did(frame, anticipation=1).to_dict()
    assert covers(document["overall"], 1) and document["treatment"]["panel"]["last_start"] == "5"
    with pytest.raises(r2p_cli.InputError, match="--anticipation 3 may leave no period"):
        did(frame, anticipation=3)


@pytest.fixture(scope="module")
def people():
    return draw("cross-sections", 4000).frame.drop("x2", "x3", "x4")


def test_cross_sections_of_one_size_are_the_panel_of_their_means(people):
    even = people.group_by("unit", "period").head(5).select("unit", "period", "t", "y")
    means = even.group_by("unit", "period").agg(pl.col("t").first(), pl.col("y").mean())
    own, twin = (did(each).to_dict() for each in (even, means))
    assert own["overall"]["estimate"] == pytest.approx(twin["overall"]["estimate"])
    assert own["overall"]["std_error"] == pytest.approx(twin["overall"]["std_error"], rel=0.05)
    for lag, effect in lags_of(twin["treatment"]["panel"]).items():
        assert lags_of(own["treatment"]["panel"])[lag] == pytest.approx(effect, abs=0.02)
    assert (own["cluster"]["column"], own["format_version"]) == ("unit", 5)


@pytest.mark.slow
def test_subgroups_are_of_people(people, tmp_path):
    frame = people.with_columns(w=1.0 + pl.col("unit") % 3, z=2 * pl.col("y"))
    did(frame, weights="w", also=["z"], cluster="unit").save(tmp_path / "m.json")
    model = r2p_cli.load(tmp_path / "m.json")
    document = model.to_dict()
    assert ([rule[:2] for rule in rules(model)], grave(model)) == (["x0", "x0"], [])
    assert all(map(covers, (each["effect"] for each in document["subgroups"]), (0.4, 2.4)))
    assert covers(document["also"][0]["overall"], 2.8)
    assert covers(model.evaluate(frame.head(3000), threads=1).to_dict()["overall"]["new"], 1.4)


@pytest.mark.slow
def test_a_bare_fit_names_cross_sections(people):
    model = fit(people.head(1200).select("period", "unit", "t", "y"), estimator="boosted")
    assert "repeated cross-sections" in warnings_of(model)["panel"]
    assert "design='did', unit='unit', time='period'" in str(model.to_dict()["questions"])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda f: f.filter(pl.col("unit") % 4 > 0, pl.col("unit") < 30), {}, "takes 10 of each"),
        (lambda f: f.with_columns(t=pl.col("t") * (pl.col("x0") > 0)), {}, "in one period"),
        (lambda f: f, {"cluster": "x0"}, "more than one 'x0'"),
    ],
)
def test_people_who_cannot_be_compared_so_are_refused(people, change, options, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        did(change(people), **options)
