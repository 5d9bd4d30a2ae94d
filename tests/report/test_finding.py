"""The top of a report, and the premise of which way is the benefit."""

import json
import re

import numpy as np
import polars as pl
import pytest

import r2p_cli
from tests.experiments import fit, with_effect
from tests.model.documents import effect as effect_of
from tests.model.documents import model as document_of
from tests.model.documents import render_model

ASSUMED = "This assumes that a rise in y is the benefit. If a fall is, add --lower-is-better."


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def frame():
    age = np.random.default_rng(0).integers(20, 80, 1_500)
    return with_effect({"age": age, "id": np.arange(1_500)}, -2.0 * (age >= 50), noise=1)


@pytest.fixture(scope="module")
def untold(frame):
    return fit(frame)


@pytest.fixture(scope="module")
def told(frame):
    return fit(frame, lower_is_better=True)


def test_the_report_leads_with_the_rule_and_its_effect(untold):
    text, effect = flat(untold.report()), untold.to_dict()["subgroups"][1]["effect"]
    lead = f"Where age >= 50, t = 1 lowers y compared with t = 0: effect {effect['estimate']:.2f} "
    assert text.startswith(lead)
    assert text.index("Where age < 50, the direction is unclear") < text.index("The subgroups diff")
    assert text.index("Rows Control Treated") < text.index("adjusted")
    assert "Searched 1 of the table's 4 columns: age." in text


@pytest.mark.slow
def test_under_untested_splits_the_headline_has_the_confirmed_rules():
    x = np.random.default_rng(0).normal(size=(2, 1_500))
    frame = with_effect({"a": x[0], "b": x[1]}, 0.35 * x[0], noise=1)
    confirmed, useful = (fit(frame, splits=each) for each in ("confirmed", "useful"))
    assert len(useful.subgroups) > len(confirmed.subgroups)
    pattern = r"Where (.*?), .*?([-+]\d\.\d+) \("
    first, second = (re.findall(pattern, flat(each.report()))[:2] for each in (confirmed, useful))
    assert [rule for rule, _ in second] == [rule for rule, _ in first]
    assert [float(e) for _, e in second] == pytest.approx([float(e) for _, e in first], abs=0.05)


def test_the_headline_has_the_subgroups_that_were_seen_furthest_apart():
    document = document_of(3, estimates=[0.03, 0.04, -0.02])
    for node in document["tree"]:
        node["confirmed"] = bool(node["children"])
    first, middle, last = document["subgroups"]
    first["observed"] = effect_of(0.08)
    top = flat(render_model(document, "text")).partition("The subgroups differ")[0]
    assert [f"Where {each['rule']}," in top for each in (first, middle, last)] == [
        True,
        False,
        True,
    ]


def test_an_older_model_is_not_headlined_by_a_column_without_evidence():
    document = document_of(2)
    document["settings"]["holdout"] = 0
    column = document["tree"][1]["condition"]["column"]
    for p_value, start in ((0.24, "No clear rule"), (0.01, "Where ")):
        document["modifiers"] = [{"column": column, "p_value": p_value}]
        assert render_model(document, "text").startswith(start)


def test_until_told_a_page_says_what_it_assumed(untold):
    page = flat(untold.report("markdown"))
    assert f"## Whom to treat first, if higher is better {ASSUMED}" in page
    assert ASSUMED in flat(untold.report(min_effect=0))
    assert untold.report("sql", min_effect=0).startswith("CASE /* if higher is better */")
    assert "lower_is_better" not in untold.to_dict()
    assert "This assumes" not in untold.report("markdown", higher_is_better=True)


def test_the_direction_is_saved_and_then_followed(frame, untold, told, tmp_path):
    told.save(tmp_path / "model.json")
    saved = r2p_cli.load(tmp_path / "model.json")
    assert saved.to_dict()["lower_is_better"] is True
    for format in ("markdown", "sql", "csv"):
        as_flag = untold.report(format, min_effect=1, lower_is_better=True)
        assert saved.report(format, min_effect=1) == as_flag
    curve = json.loads(untold.report("json", lower_is_better=True))["gain_curve"]
    assert saved.to_dict()["gain_curve"] == curve
    plans = saved.predict(frame, min_effect=1, rules_only=True)["plan"]
    assert (plans == "1").to_list() == (frame["age"] >= 50).to_list()


def test_a_flag_outranks_the_saved_direction(untold, told):
    given = {"min_effect": 0, "higher_is_better": True}
    assert told.report(**given) == untold.report(**given)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_evaluate_follows_the_saved_direction_or_says_what_it_assumed(frame, untold, told):
    assert told.evaluate(frame).to_dict()["lower_is_better"] is True
    assert "This assumes" not in told.evaluate(frame).report("markdown")
    assert ASSUMED in flat(untold.evaluate(frame).report("markdown"))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"higher_is_better": True}, "contradict"), ({"no_treatment": True}, "needs a treatment")],
)
def test_a_direction_that_cannot_hold_is_refused(frame, options, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        fit(frame, lower_is_better=True, **options)


def survival(hazard_ratio):
    rng = np.random.default_rng(0)
    old, t = rng.random(2_000) < 0.5, rng.integers(2, size=2_000)
    times = rng.exponential([[1.0], [8.0]], (2, 2_000))
    times[0] /= np.where(old & (t == 1), hazard_ratio, 1)
    status = np.where(times.min(axis=0) > 3, 0, times.argmin(axis=0) + 1)
    return pl.DataFrame({"old": old, "t": t, "y": times.min(axis=0).clip(0, 3), "end": status})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("hazard_ratio", "verb", "verdict", "change"),
    [(0.3, "delays", "a benefit", "longer"), (3, "hastens", "a harm", "shorter")],
)
def test_a_survival_headline_reads_the_same_with_competing_events(
    hazard_ratio, verb, verdict, change
):
    options = {"status": "end", "event": 1, "horizon": 2, "estimator": "boosted"}
    frame = survival(hazard_ratio)
    censored = frame.with_columns(pl.col("end").replace(2, 0))
    pattern = (
        f"Where old = true, t = 1 {verb} end = 1 compared with t = 0, {verdict} if that event is "
        rf"bad: up to y 2, the mean time free of it is (0\.\d+) {change} \("
    )
    models = fit(censored, **options), fit(frame, competing=[2], **options)
    first, second = (float(re.match(pattern, flat(each.report()))[1]) for each in models)
    assert first == pytest.approx(second, abs=0.08)
    again = flat(models[1].evaluate(frame).report())
    assert re.search(rf"free of it is \S+ {change} .* Before, it was \S+ {change} ", again)
    other = "a harm" if verdict == "a benefit" else "a benefit"
    assert f"with t = 0, {other}: " in flat(models[0].report(lower_is_better=True))
