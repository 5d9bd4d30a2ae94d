"""Other outcomes, measured in the main outcome's subgroups."""

import csv
import io
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import r2p_cli
from r2p_cli.study.passes import batches, sampling
from tests.experiments import fit, grave, rules, warnings_of
from tests.report.parsing import HOSTILE, parsed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"estimator": "boosted", "max_subgroups": 2}


def campaign(rows=3000, seed=0):
    """Mail sells more to the keen, of whom 15 in 100 then complain. It leaves `calls` alone."""
    rng = np.random.default_rng(seed)
    t, keen = rng.integers(2, size=rows), rng.random(rows) < 0.4
    return pl.DataFrame(
        {
            "keen": keen,
            "t": t,
            "y": t * keen + rng.normal(size=rows),
            "complained": np.where(rng.random(rows) < 0.05 + 0.15 * t * keen, "Yes", "No"),
            "calls": pl.Series(np.where(rng.random(rows) < 0.2, np.nan, rng.poisson(3, rows))),
        }
    ).fill_nan(None)


@pytest.fixture(scope="module")
def guarded():
    return fit(campaign(), also="complained,calls", **QUICK)


def covers(effect, truth):
    return effect["low"] < truth < effect["high"]


def assert_alike(ours, theirs):
    """The same effect, but for the folds of the models that adjust it."""
    assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=theirs["std_error"] / 4)
    assert ours["std_error"] == pytest.approx(theirs["std_error"], rel=0.03)


def test_each_is_the_difference_among_the_rows_that_have_it(guarded):
    document = guarded.to_dict()
    assert [column["name"] for column in document["columns"]] == ["keen"]
    frame = guarded.predict(campaign()).with_columns(pl.col("complained") == "Yes")
    for also in document["also"]:
        assert also["missing"] == frame[also["outcome"]].null_count()
        for number, effect in enumerate(also["subgroups"], 1):
            arms = [
                frame.filter(subgroup=number, t=t)[also["outcome"]].drop_nulls() for t in (0, 1)
            ]
            assert effect["estimate"] == pytest.approx(arms[1].mean() - arms[0].mean(), abs=1e-3)
            welch = np.sqrt(sum(arm.var() / len(arm) for arm in arms))
            assert effect["std_error"] == pytest.approx(welch, rel=0.03)


def test_the_main_result_is_as_if_they_were_excluded(guarded):
    without = fit(campaign(), exclude="complained,calls", **QUICK).to_dict()
    assert guarded.to_dict()["subgroups"] == without["subgroups"] and "also" not in without


def test_a_subgroup_that_gains_and_complains_is_flagged_in_every_format(guarded):
    keen = rules(guarded).index("keen = true") + 1
    assert [each["flagged"] for each in guarded.to_dict()["also"]] == [[keen], []]
    for result in (guarded, guarded.evaluate(campaign(seed=1))):
        for format in ("text", "markdown", "html"):
            text = " ".join(result.report(format).split())
            assert f"in subgroup {keen}, t = 1 raises y and also raises complained" in text
        lines = list(csv.DictReader(io.StringIO(result.report("csv"))))
        assert [line["subgroup"] for line in lines if line["also_1_flagged"] == "true"] == [
            str(keen)
        ]
        assert covers(result.to_dict()["also"][0]["subgroups"][keen - 1], 0.15)
    assert "Flag" not in guarded.report(lower_is_better=True)


def test_new_rows_may_lack_one(guarded):
    check = guarded.evaluate(campaign(seed=1).drop("calls")).to_dict()
    assert [each["outcome"] for each in check["also"]] == ["complained"]
    assert "also_unmeasured" in [each["code"] for each in check["warnings"]]


@pytest.mark.slow
def test_the_flags_allow_for_the_number_of_outcomes():
    rng = np.random.default_rng(0)
    noise = {f"z{at}": rng.normal(size=1000) for at in range(60)}
    frame = campaign(1000).select("keen", "t", "y").with_columns(**noise)
    found = fit(frame, also="z*", **QUICK).to_dict()["also"]
    assert sum(not covers(effect, 0) for each in found for effect in each["subgroups"]) >= 3
    assert not any(each["flagged"] for each in found)


def test_an_outcome_that_shares_the_searchs_luck_shares_its_correction():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=800), rng.integers(2, size=800)
    y = 0.3 * t * x + rng.normal(size=800)
    document = fit({"x": x, "t": t, "y": y, "z": -2 * y}, also="z", keep="x", **QUICK).to_dict()
    assert len(document["subgroups"]) == 2
    for main, other in zip(document["subgroups"], document["also"][0]["subgroups"], strict=True):
        luck = main["observed"]["estimate"] - main["effect"]["estimate"]
        assert abs(luck) > 0.005
        assert other["estimate"] == pytest.approx(
            -2 * main["effect"]["estimate"], abs=abs(luck) / 3
        )


def test_confounding_is_adjusted_for():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    t = rng.random(2000) < expit(x)
    frame = {"x": x, "t": t, "y": t + rng.normal(size=2000), "z": 3 * x + rng.normal(size=2000)}
    also = fit(frame, also="z", design="observational", **QUICK).to_dict()["also"][0]
    assert covers(also["overall"], 0) and also["overall"]["std_error"] < 0.08
    assert not also["flagged"]


def test_gaps_that_follow_the_arm_are_reported():
    frame = campaign(1000).with_columns(
        calls=pl.when((pl.col("t") == 0) | (pl.col("calls") > 2)).then("calls"),
        complained=pl.when(pl.col("t") == 1).then("complained"),
    )
    model = fit(frame, also="calls,complained", **QUICK)
    assert {"also_uneven_missing", "also_unmeasured"} <= set(warnings_of(model))
    assert "more often in one arm" in " ".join(model.report().split())
    assert model.to_dict()["also"][1]["overall"] is None


def test_a_streamed_table_gives_the_same_overall_effects(guarded, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 700)
    streamed = fit(campaign(), also="complained,calls", **QUICK).to_dict()
    assert streamed["rows"]["streamed"]
    for ours, theirs in zip(streamed["also"], guarded.to_dict()["also"], strict=True):
        assert_alike(ours["overall"], theirs["overall"])
        assert (ours["missing"], ours["flagged"]) == (theirs["missing"], theirs["flagged"])


def test_a_frequency_table_gives_what_its_rows_do():
    rows = campaign(1000).with_columns(pl.col("y") > 0.5).drop("calls")
    cells = rows.group_by(pl.all(), maintain_order=True).len("n")
    first, second = (
        fit(frame, also="complained", **QUICK, **own).to_dict()["also"][0]["overall"]
        for frame, own in ((rows, {}), (cells, {"count": "n"}))
    )
    assert_alike(first, second)


def test_its_name_stays_text():
    name = HOSTILE[0]
    frame = campaign(600).drop("calls").rename({"complained": name})
    model = fit(frame, also=[name], **QUICK)
    for format in ("html", "markdown"):
        assert "script" not in parsed(model.report(format), format).tags
    assert name not in model.report("csv").splitlines()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"also": "y"}, "in --also and in --outcome"),
        ({"also": "calls", "by": "calls"}, "in --also and in --by"),
        ({"also": "calls", "features": "keen,calls"}, "in --also and in --features"),
        ({"also": "cals"}, "calls"),
        ({"also": "mood"}, "numbers, or yes and no"),
        ({"also": "day"}, "holds dates"),
        ({"also": "huge"}, "infinite"),
        ({"also": "calls", "design": "did", "baseline": "huge"}, "its own earlier values"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, message):
    frame = campaign(200).with_columns(
        mood=pl.Series(["glad", "sad"] * 100), day=date(2024, 1, 1), huge=pl.col("calls") / 0
    )
    with pytest.raises(r2p_cli.InputError, match=message):
        fit(frame, **QUICK, **options)


def drawn(rows=3000):
    rng = np.random.default_rng(5)
    x, t = rng.integers(2, size=(2, rows))
    return rng, pl.DataFrame({"x": x, "t": t, "y": 2 * t * x + rng.normal(size=rows)})


def test_rows_that_lack_the_main_outcome_are_held_out_like_the_rest():
    rng, frame = drawn()
    left = pl.Series(rng.random(len(frame))) < 0.1 + 0.3 * frame["t"]
    frame = frame.with_columns(left=left, y=pl.when(~left).then("y"))
    also = fit(frame, also="left", holdout=0.5, design="randomized", **QUICK).to_dict()["also"][0]
    assert [effect["estimate"] for effect in also["subgroups"]] == pytest.approx([0.3] * 2, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["randomized", "auto"])
def test_it_is_not_adjusted_for_a_column_that_restates_it(design):
    rng, frame = drawn(2000)
    noise = pl.Series(rng.normal(size=len(frame)))
    frame = frame.with_columns(z=noise - pl.lit(noise).mean().over("t") + 0.11 * pl.col("t"))
    frame = frame.with_columns(refund=3 * pl.col("z") + rng.normal(0, 0.2, len(frame)))
    model = fit(frame, also="z", design=design, **QUICK)
    for result in (model, model.evaluate(frame)):
        assert result.to_dict()["also"][0]["overall"]["estimate"] == pytest.approx(0.11, abs=0.02)


def test_a_column_that_steers_the_arm_and_moves_only_it_is_asked_about():
    rng, frame = drawn()
    site = rng.integers(2, size=len(frame))
    frame = frame.with_columns(t=rng.random(len(frame)) < 0.3 + 0.4 * site, site=site)
    frame = frame.with_columns(y=rng.normal(size=len(frame)), z=site + rng.normal(size=len(frame)))
    assert grave(fit(frame.drop("z"), design="randomized", **QUICK)) == []
    assert grave(fit(frame, also="z", design="randomized", **QUICK)) == ["presumed_strata"]


def test_a_code_for_no_answer_in_it_is_warned_of():
    rng, frame = drawn(1000)
    scale = np.where(rng.random(1000) < 0.05, 99, rng.integers(1, 6, 1000))
    model = fit(frame.with_columns(z=scale), also="z", **QUICK)
    assert grave(model) == ["missing_code"] and "'z'" in model.to_dict()["warnings"][0]["message"]


def test_a_category_with_one_arm_is_set_aside_whichever_rows_have_it():
    rng, frame = drawn()
    site = rng.choice(list("abc"), len(frame), p=[0.45, 0.45, 0.1])
    z = pl.Series(rng.normal(size=len(frame)) + 2 * (site == "c"))
    frame = frame.with_columns(site=site, t=frame["t"] * pl.Series(site != "c"), z=z)
    frame = frame.with_columns(gappy=z.clone().scatter(0, None))
    found = fit(frame, also="z,gappy", propensity=0.45, keep="site", **QUICK).to_dict()["also"]
    assert_alike(found[1]["overall"], found[0]["overall"])
