"""Difference in differences."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_ind

import r2p_cli
from r2p_cli.study.passes import sampling
from tests.experiments import covers, fit, grave, rules, warnings_of
from tests.kinds.draws import bare, draw, quick

START = pl.col("period").filter(pl.col("t") == 1).min().over("unit")


@pytest.fixture(scope="module")
def panel():
    return draw("panel", 600).frame.select("unit", "period", "t", "y")


def callaway_santanna(frame, lags):
    """The mean of the cohort-period effects at these lags, and its standard error."""
    y = frame["y"].to_numpy().reshape(-1, 4)
    start = 4 - frame["t"].to_numpy().reshape(-1, 4).sum(axis=1)
    never, top, bottom = start == 4, np.zeros(len(y)), np.zeros(len(y))
    for cohort in set(start) - {4}:
        for period in (cohort + lag for lag in lags if 0 <= cohort + lag < 4):
            change, own = y[:, period] - y[:, cohort - 1], start == cohort
            top += (change - change[never].mean()) * (own - never * own.sum() / never.sum())
            bottom += own
    effect = top.sum() / bottom.sum()
    return effect, np.linalg.norm(top - effect * bottom) / bottom.sum()


def test_without_covariates_it_is_callaway_and_santannas(panel):
    document = quick("panel", panel).to_dict()
    effect, error = callaway_santanna(panel, range(4))
    assert document["overall"]["estimate"] == pytest.approx(effect)
    assert document["overall"]["std_error"] == pytest.approx(error, rel=0.01)
    lags = {each["periods"]: each["effect"] for each in document["treatment"]["panel"]["lags"]}
    assert list(lags) == [-3, -2, -1, 0, 1]
    for lag in (-3, -2, 0, 1):
        effect, error = callaway_santanna(panel, [lag])
        assert lags[lag]["estimate"] == pytest.approx(effect)
        assert lags[lag]["high"] - effect == pytest.approx(1.96 * error, rel=0.03)


def test_the_ways_to_say_when_it_began_agree(panel):
    first = panel.with_columns(t=(START + 2000).fill_null(0), period=pl.col("period") + 2000)
    days = first.with_columns(
        pl.date(pl.col(n).replace(0, None), 1, 1).alias(n) for n in ("t", "period")
    )
    for other in (first, days, panel.sample(fraction=1, shuffle=True, seed=0)):
        assert bare("panel", other) == pytest.approx(bare("panel", panel))


def test_two_periods_as_a_long_table_or_with_a_baseline(panel, monkeypatch):
    long = panel.filter(pl.col("period").is_in([1, 3]))
    wide = long.filter(period=3).select("t", "y", before=long.filter(period=1)["y"])
    oracle = ttest_ind(
        *((own["y"] - own["before"]) for own in (wide.filter(t=1), wide.filter(t=0))),
        equal_var=False,
    )
    found = fit(wide, design="did", baseline="before").to_dict()["overall"]
    assert (found["low"], found["high"]) == pytest.approx(
        tuple(oracle.confidence_interval()), abs=0.002
    )
    for table in (long, long.with_columns(t=pl.col("t").max().over("unit"))):
        assert bare("panel", table) == pytest.approx(found)
    monkeypatch.setattr(sampling, "MOST_ROWS", 300)
    streamed = fit(wide, design="did", baseline="before").to_dict()
    assert streamed["rows"]["streamed"]
    assert streamed["overall"]["estimate"] == pytest.approx(found["estimate"])


@pytest.mark.slow
def test_trends_that_follow_a_covariate_diverge_only_without_it():
    frame = draw("null, panel", 2000).frame
    without = quick("panel", frame.drop("x1"))
    assert grave(without) == ["diverging_trends"]
    assert not covers(without.to_dict()["overall"], 0.6)
    model = quick("panel", frame, estimator="auto")
    assert (rules(model), "diverging_trends" in warnings_of(model)) == (["all rows"], False)
    assert covers(model.to_dict()["overall"], 0.6)
    assert "Effect over time" in model.report("html")


def test_subgroups_go_by_the_first_period():
    frame = draw("null, panel", 800).frame.select("unit", "period", "t", "y", "x1")
    model = quick("panel", frame.with_columns(mood=pl.col("y") * pl.col("period") + pl.col("x1")))
    assert (rules(model), grave(model)) == (["all rows"], [])


def test_units_that_cannot_be_used_are_counted(panel):
    always = panel.with_columns(t=pl.when(pl.col("unit") < 7).then(1).otherwise("t"))
    document = quick(
        "panel", always.filter((pl.col("unit") < 595) | (pl.col("period") == 0))
    ).to_dict()
    assert document["treatment"]["panel"]["always_treated"] == 7
    assert (document["rows"]["used"], document["rows"]["missing_outcome"]) == (588, 5)
    rest = bare("panel", panel.filter(pl.col("unit").is_between(7, 594)))
    assert document["overall"] == pytest.approx(rest)


def test_with_none_never_treated_the_last_to_start_stand_in(panel):
    treated = panel.filter(START.is_not_null())
    document = quick("panel", treated).to_dict()
    assert document["treatment"]["panel"]["last_start"] == "3"
    assert document["overall"] == pytest.approx(bare("panel", treated.filter(pl.col("period") < 3)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: pl.concat([f, f.head(1)]), "unit '0' has several rows for one 'period'"),
        (lambda f: f.with_columns(t=pl.col("period") == 1), "stops being treated, and so for 599"),
        (lambda f: f.with_columns(t=pl.col("t").max().over("unit")), "does not say when"),
        (lambda f: f.with_columns(t=pl.col("period") >= 2), "others are still untreated"),
        (
            lambda f: f.with_columns(period=pl.format("{} wave {}", "period", "period")),
            "Number the periods",
        ),
        (lambda f: f.filter(period=3), "only one period"),
        (lambda f: f.with_columns(period=pl.int_range(len(f))), "lack most of the"),
    ],
)
def test_a_table_that_is_no_such_panel_is_refused(panel, change, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        bare("panel", change(panel))


def early_and_late(effect):
    """Group 1 mostly starts early, and all share a steep trend."""
    rng, periods = np.random.default_rng(0), np.arange(6)
    group = rng.integers(2, size=1200)
    start = np.where(rng.random(1200) < 0.15 + 0.7 * group, 1, 5) + 9 * (np.arange(1200) % 2)
    lag = periods - start[:, None]
    y = 2 * periods + (lag >= 0) * effect(lag) + rng.normal(size=lag.shape)
    unit, period = np.indices(lag.shape).reshape(2, -1)
    columns = {"unit": unit, "period": period, "g": group[unit], "t": 1 * (lag >= 0).ravel()}
    return pl.DataFrame(columns | {"y": y.ravel(), "w": 1.0 + start[unit] % 9})


def test_a_common_trend_cancels_in_any_mix_of_cohorts():
    frame = early_and_late(lambda lag: 1)
    by = quick("panel", frame, by=["g"], exclude=["g", "w"]).to_dict()["by"][0]
    assert [each["effect"]["estimate"] for each in by["groups"]] == pytest.approx([1, 1], abs=0.3)
    weighted = quick("panel", frame.drop("g"), weights="w").to_dict()
    assert weighted["unadjusted"]["estimate"] == pytest.approx(1, abs=0.2)


def test_subgroups_that_differ_only_in_time_treated_are_not_found():
    model = quick("panel", early_and_late(lambda lag: lag + 1).drop("w"))
    assert (rules(model), grave(model)) == (["all rows"], [])


def test_a_start_in_period_zero_is_not_never(panel):
    first = panel.with_columns(t=START - 3, period=pl.col("period") - 3)
    assert (first["t"] == 0).any()
    assert bare("panel", first) == pytest.approx(bare("panel", panel))
    with pytest.raises(r2p_cli.InputError, match="may mean period 0 or never"):
        bare("panel", first.fill_null(0))
