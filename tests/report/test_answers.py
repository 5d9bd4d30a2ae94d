"""What analysts ask of a report: named subgroups, rates, the number needed to treat, a notebook."""

import csv
import io
from datetime import date
from html import unescape

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import r2p_cli
from benchmarks.kinds import KINDS
from r2p_cli.inference.decisions.allocation import optimism
from r2p_cli.model.records import Effect
from r2p_cli.report.content.effects import needed_to_treat
from r2p_cli.study.groupings import group_by
from tests.experiments import fit, mixed_trial
from tests.report.parsing import HOSTILE, parsed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_by_is_a_regression_with_interactions(trial):
    by = fit(trial, by="region,member", exclude="member", estimator="boosted").to_dict()["by"]
    data = pd.DataFrame(trial.to_dict(as_series=False))
    for found in by:
        oracle = smf.ols(f"y ~ 0 + C({found['column']}) / t", data).fit(cov_type="HC2")
        levels = len(found["groups"])
        effects = [group["effect"] for group in found["groups"]]
        assert [each["estimate"] for each in effects] == pytest.approx(
            oracle.params.iloc[levels:].tolist()
        )
        assert [each["std_error"] for each in effects] == pytest.approx(
            oracle.bse.iloc[levels:].tolist(), rel=0.01
        )
        gaps = np.hstack([np.zeros((levels - 1, levels)), np.diff(np.eye(levels), axis=0)])
        assert np.log(found["p_value"]) == pytest.approx(
            np.log(oracle.f_test(gaps).pvalue), rel=0.03
        )


@pytest.mark.slow
def test_numbers_are_cut_where_the_user_says(trial):
    groups = fit(trial, by="age=40:65", estimator="boosted").to_dict()["by"][0]["groups"]
    assert [each["rule"] for each in groups] == [
        "age < 40",
        "40 <= age < 65",
        "age >= 65",
        "age is missing",
    ]
    for by, words in (("age=old", "cannot read"), ("region=2", "categories"), ("y", "before the")):
        with pytest.raises(r2p_cli.InputError, match=words):
            fit(trial, by=by)


@pytest.mark.parametrize(
    ("values", "kind", "cuts"),
    [
        (np.linspace(0, 1234, 999), "number", [300, 620, 920]),
        ([20 + at // 25 for at in range(1025)], "number", [30, 40, 51]),
        ([0] * 20 + [1] * 29 + list(range(2, 53)), "number", [1, 2, 27]),
        ([0] * 900 + list(range(5, 105)), "number", [5]),
        (
            [date(2024, 1, day) for day in range(1, 30)],
            "date",
            ["2024-01-08", "2024-01-15", "2024-01-22"],
        ),
    ],
)
def test_or_else_at_round_quantiles(values, kind, cuts):
    assert [each.low for each in group_by(pl.Series("x", values), kind).groups[1:]] == cuts


@pytest.mark.parametrize(
    ("effect", "text"),
    [
        ((0.1, 0.05, 0.2, "raises"), "10 (5 to 20)"),
        ((-0.1, -0.2, -0.05, "lowers"), "10 (5 to 20)"),
        ((0.02, -0.01, 0.05, "unclear"), "-"),
        ((0.02, 0.001, 0.05, "unclear"), "-"),
    ],
)
def test_the_number_needed_to_treat(effect, text):
    *interval, direction = effect
    assert needed_to_treat(Effect(*interval, 0.01, 100, direction)) == text


def test_an_unclear_effect_has_no_number_needed_to_treat():
    frame = {"t": np.arange(2000) % 2, "y": np.arange(2000) // 2 < np.tile([200, 210], 1000)}
    assert "needed to treat" not in fit(frame).report("markdown")


def test_a_rate_comes_with_each_arm_the_points_the_ratio_and_the_number_needed():
    frame = {"t": np.arange(2000) % 2, "y": np.arange(2000) // 2 < np.tile([200, 300], 1000)}
    text = " ".join(fit(frame).report().split())
    for words in (
        "+10.0 percentage points",
        "30.0% for t = 1 against 20.0% for t = 0",
        "change of +50% (",
        "one more event: 10 (",
    ):
        assert words in text


@pytest.mark.slow
def test_four_subgroups_fit_forty_lines_and_method_waits_behind_a_flag():
    frame = mixed_trial(6000).with_columns(
        pl.col("y") + 2 * pl.col("t") * pl.col("member") * (pl.col("age") < 50).fill_null(True)
    )
    model = fit(frame.with_columns(y=pl.col("y") > 1.5), estimator="boosted", max_subgroups=4)
    assert len(model.subgroups) == 4
    assert len(model.report().splitlines()) <= 40
    assert " ".join(model.report().split()).split("covariates")[1].startswith(" (the rows' traits)")
    assert "Estimator" not in model.report()
    assert "Estimator" in model.report(details=True)


def test_released_csv_columns_keep_their_names_and_order(model):
    released = (
        "subgroup,rule,n,effect,effect_low,effect_high,std_error,direction,confirmed,treated_n,"
        "treated_mean,control_n,control_mean,individual_half_width,individual_stated_coverage,"
        "individual_guaranteed_coverage,"
    )
    assert model.report("csv").startswith(released)
    assert model.report("csv", min_effect=1).startswith(
        f"{released}min_effect,lower_is_better,status,treat,gain_vs_none,"
    )
    assert model.subgroups["rule"].to_list() == [
        row["rule"] for row in csv.DictReader(io.StringIO(model.report("csv")))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("text", HOSTILE[:3])
def test_names_stay_text_in_every_new_part(text):
    def named(word):
        frame = KINDS["three arms"].draw(2400, np.random.default_rng(0)).frame
        frame = frame.select(
            pl.when(pl.col("x0") > 0).then(pl.lit(word)).otherwise(pl.lit("other")).alias(word),
            t=pl.col("t").replace({"a": word}),
            y=pl.col("y").exp(),
            status=pl.col("x1") < 1,
        )
        return fit(frame, control="control", by=[word], status="status", estimator="boosted")

    model, harmless = named(text), named("harmless")
    for format in ("html", "markdown"):
        page, plain = (parsed(each.report(format), format) for each in (model, harmless))
        assert set(page.tags) == set(plain.tags)
        assert page.attributes <= plain.attributes | {"colspan", "transform"}
        assert text in [each.strip() for each in page.texts]


def test_a_notebook_shows_the_page_in_a_frame(model):
    shown = model._repr_html_()
    assert shown.startswith("<iframe") and shown.count("<") == 2
    assert model.report("html") in unescape(shown)
    assert "polygon" in model.report("html") and "Balance at baseline" in model.report("html")
    assert "holds" in model.evaluate(mixed_trial(500, 1))._repr_html_()


@pytest.mark.slow
def test_picking_the_best_of_equal_arms_gains_nothing(monkeypatch):
    monkeypatch.setattr("r2p_cli.inference.decisions.allocation.DRAWS", 200)
    rng, covariance = np.random.default_rng(0), [[2.0, 1.0], [1.0, 2.0]]
    draws = rng.multivariate_normal([0, 0], covariance, 300).tolist()
    naive = np.array([max(0, *each) for each in draws])
    corrected = naive - [optimism([[0, *each]], [covariance], [1]) for each in draws]
    assert naive.mean() > 0.7
    assert abs(corrected.mean()) < 0.2
    assert optimism([[0, 9.0, 1.0]], [covariance], [1]) == pytest.approx(0, abs=0.01)


def test_an_effect_that_nothing_adjusts_is_given_once():
    arm = np.repeat([0, 0, 1, 1], [255, 52, 268, 27])
    event = np.repeat([0, 1, 0, 1], [255, 52, 268, 27])
    frame = pl.DataFrame({"t": arm, "y": event}).sample(fraction=1, shuffle=True, seed=0)
    text = " ".join(fit(frame).report().split())
    assert "is the plain difference between the arms" in text
    assert "is not adjusted" not in text
