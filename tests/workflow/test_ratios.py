"""Hazard and odds ratios in a fit and its report, and the effect by baseline risk."""

import csv
import io

import numpy as np
import polars as pl
import pytest

import r2p_cli
from benchmarks.ratios import RISKS, halved, in_halves, trial
from r2p_cli.inference.ratios.estimates import ratio_interval
from r2p_cli.model.document import dumps
from r2p_cli.study.passes import batches, sampling
from tests.experiments import fit, rules
from tests.inference.test_ratios import figures, lines
from tests.model.documents import render_model

pytestmark = pytest.mark.slow
LINEAR = RISKS["linear"]


def fitted(frame, **options):
    status = {"status": "died", "event": 1} if "died" in frame.columns else {}
    return fit(frame, "arm", **{"estimator": "boosted", "design": "randomized"} | status | options)


def text(model, format="text"):
    return " ".join(model.report(format).split())


def ends(ratio):
    return [ratio["estimate"], ratio["low"], ratio["high"]]


def direct(frame, **more):
    if "died" in frame.columns:
        more |= {"time": frame["y"].to_numpy()}
    event = frame["died" if "died" in frame.columns else "y"].to_numpy() == 1
    return figures(ratio_interval(lines(frame["arm"].to_numpy(), event, **more).pair(1), 0.05))


def test_each_group_has_its_own_stratified_and_cause_specific_ratio():
    frame = trial("hazard", 0, LINEAR, halved, 900).with_columns(
        site=pl.int_range(900) % 3,
        start=(pl.col("y") * pl.col("x3").abs().clip(0, 0.5)).floor(),
        died=pl.when(pl.col("x2") > 1.5).then(2).otherwise("died"),
    )
    model = fitted(frame, block="site", entry="start", competing=["2"], by=["x4=0"])
    document = model.to_dict()
    low, high = document["by"][0]["groups"]
    for counts, effect, own in (
        (document["overall"], document["overall"], frame),
        (high, high["effect"], frame.filter(pl.col("x4") >= 0)),
    ):
        expected = direct(own, stratum=own["site"].to_numpy(), entry=own["start"].to_numpy())
        assert ends(effect["hazard_ratio"]) == pytest.approx(expected)
        by_arm = own.sort("arm").partition_by("arm")
        assert counts["rows"] == list(map(len, by_arm))
        assert counts["events"] == [(each["died"] == 1).sum() for each in by_arm]
    assert "The cause-specific hazard ratio is" in text(model)
    assert "Hazard ratio" in text(model, "markdown") and "stratified by site" in text(model, "html")
    last = list(csv.DictReader(io.StringIO(model.report("csv"))))[-1]
    assert float(last["hazard_ratio_high"]) == high["effect"]["hazard_ratio"]["high"]
    assert int(last["control_events"]) == high["events"][0] != low["events"][0]


def test_a_group_without_events_in_an_arm_is_saved_and_shown_as_one_sided(r2p, tmp_path):
    frame = trial("odds", 0, LINEAR, halved, 400).with_columns(young=pl.col("x4") > 1)
    frame = frame.with_columns(
        y=pl.when(pl.col("young") & (pl.col("arm") == 0)).then(0).otherwise("y")
    )
    document = fitted(frame, by=["young"], max_depth=0).to_dict()
    ratio = document["by"][0]["groups"][1]["effect"]["odds_ratio"]
    assert (ratio["estimate"], ratio["high"]) == (None, None)
    (tmp_path / "m.json").write_text(dumps(document))
    assert f"at least {ratio['low']:.2f}" in r2p("report", "m.json", "--format", "markdown").out


@pytest.mark.parametrize("scale", ["hazard", "odds"])
def test_a_confounded_ratio_is_weighted(scale):
    frame = trial(scale, 1, LINEAR, lambda x: 0 * x[:, 0], 2_000, steering=0.7)
    document = fitted(frame, design="observational").to_dict()
    ratio = document["overall"][f"{scale}_ratio"]
    assert ratio["low"] < 1 < ratio["high"] < direct(frame)[1]
    assert f"{scale}_ratio" not in document["unadjusted"]


def test_subgroups_of_one_hazard_ratio_are_said_to_be_so():
    frame = trial("hazard", 2, LINEAR, halved, 5_000).drop("x2", "x3")
    model = fitted(frame)
    assert len(rules(model)) > 1
    assert "only as their baseline risks do: no difference shows in the hazard ratio" in text(model)
    assert "The hazard ratios do not allow for that." in text(model)
    on_ratio = fitted(frame, scale="hazard")
    assert rules(on_ratio) == ["all rows"] and on_ratio.to_dict()["format_version"] == 5
    assert "no evidence that the hazard ratio of died = 1 varies" in text(on_ratio)


@pytest.mark.parametrize("options", [{"scale": "odds"}, {"scale": "odds", "holdout": 0.5}, {}])
def test_odds_ratios_that_differ_are_found(options):
    model = fitted(trial("odds", 3, LINEAR, lambda x: -1.2 * (x[:, 4] > 0), 4_000), **options)
    document = model.to_dict()
    assert rules(model)[0].startswith("x4 <") and document["heterogeneity"]["ratio_p_value"] < 0.01
    phrase = "subgroups differ in the odds ratio" if options else "differ in the odds ratio too"
    assert phrase in text(model)
    document["scope"]["not_adjusted"] = ["x4"]
    doubt = "model of risk was kept from x4" if options else "seem to differ in the odds ratio"
    assert doubt in " ".join(render_model(document, "text").split())


def test_ratios_far_apart_are_never_put_down_to_baseline_risk():
    """The correction for a weak split leaves little of its gap, which is no sign that it is 0."""
    model = fitted(trial("odds", 1, LINEAR, lambda x: -1.6 * (x[:, 4] > 0), 1_500))
    assert "differ in the odds ratio" in text(model) and "only as their" not in text(model)


def test_a_large_table_has_the_ratios_of_all_its_rows(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1_500)
    monkeypatch.setattr(batches, "BATCH_ROWS", 4_000)
    frame = trial("hazard", 4, LINEAR, in_halves, 12_000).with_columns(
        site=pl.int_range(12_000) % 4
    )
    model = fitted(frame, scale="hazard", block="site")
    document = model.to_dict()
    assert document["rows"]["streamed"] and rules(model)[0].startswith("x4 <")
    expected = direct(frame, stratum=frame["site"].to_numpy())
    assert ends(document["overall"]["hazard_ratio"]) == pytest.approx(expected, rel=2e-3)
    quarters = document["by_risk"]["groups"]
    assert [each["n"] for each in quarters] == pytest.approx([3_000] * 4, rel=0.15)
    assert (np.diff([each["events"][0] for each in quarters]) > 0).all()


def test_a_table_of_counts_and_new_rows_have_the_ratio_of_their_units():
    frame = trial("odds", 5, LINEAR, halved, 1_500).select("arm", "y", old=pl.col("x0") > 0)
    model = fitted(frame.group_by(pl.all(), maintain_order=True).len("n"), count="n")
    assert ends(model.to_dict()["overall"]["odds_ratio"]) == pytest.approx(direct(frame))
    assert [g["rule"] for g in model.to_dict()["by_risk"]["groups"]] == [
        "lower risk",
        "higher risk",
    ]
    new = frame.head(900)
    result = model.evaluate(new.with_columns(n=1), threads=1).to_dict()
    assert ends(result["overall"]["new"]["odds_ratio"]) == pytest.approx(direct(new))


def test_risks_that_are_only_noise_show_no_effect():
    noise = trial("odds", 6, lambda x: 0 * x[:, 0], halved, 1_500)
    assert fitted(noise, estimator="xgboost").to_dict()["by_risk"]["p_value"] > 0.01
    assert fitted(noise.select("arm", "y")).to_dict().get("by_risk") is None


def test_the_headline_does_not_deny_an_effect_along_risk():
    document = fitted(trial("odds", 7, LINEAR, halved, 500), max_depth=0).to_dict()
    document["heterogeneity"]["p_value"], document["warnings"] = 0.3, []
    for p_value, is_told in ((0.01, True), (0.5, False)):
        document["by_risk"]["p_value"] = document["by_risk"]["ratio_p_value"] = p_value
        report = " ".join(render_model(document, "text").split())
        assert ("may vary with baseline risk" in report) == ("highest risk" in report) == is_told
        assert ("no evidence that the effect on y varies" in report) != is_told


@pytest.mark.parametrize(
    ("options", "message"),
    [({"scale": "hazard"}, "only with --status"), ({"scale": "odds"}, "needs a yes/no outcome")],
)
def test_a_scale_needs_its_kind_of_outcome(options, message):
    with pytest.raises(r2p_cli.InputError, match=message):
        fitted(trial("hazard", 0, LINEAR, halved, 200).drop("died"), **options)
