"""The effect of one more unit."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from r2p_cli.study.passes import sampling
from tests.experiments import covers, grave, mended, rules, warnings_of
from tests.kinds.draws import bare, draw, quick

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, 0), (1, 1e6)])
def test_without_covariates_it_is_least_squares(scale, shift):
    frame = draw("null, dose", 1000).frame
    oracle = sm.OLS(frame["y"].to_numpy(), sm.add_constant(frame["t"].to_numpy())).fit(
        "pinv", "HC2"
    )
    found = bare("dose", frame.with_columns(t=pl.col("t") * scale + shift, y=pl.col("y") + shift))
    assert found["estimate"] * scale == pytest.approx(oracle.params[1])
    assert found["std_error"] * scale == pytest.approx(oracle.bse[1], rel=0.005)


def test_an_observed_dose_is_asked_about_and_adjusted_for():
    frame = draw("null, dose", 2000).frame
    assert grave(quick("dose", frame, design="auto")) == ["possible_post_treatment"]
    document = (model := quick("dose", frame, estimator="auto")).to_dict()
    assert (rules(model), warnings_of(model)) == (["all rows"], {})
    assert covers(document["overall"], 0.25)
    assert not covers(document["unadjusted"], 0.25)
    assert model.predict(frame.head(3))["effect"].null_count() == 3


def test_a_bend_that_passes_for_subgroups_is_a_grave_warning():
    rng = np.random.default_rng(0)
    severe = rng.random(2000) < 0.5
    t = rng.uniform(0, 4, 2000) + 3 * severe
    frame = pl.DataFrame({"severe": severe, "t": t, "y": 4 * np.sqrt(t) + rng.normal(size=2000)})
    model = quick("dose", frame)
    assert (len(rules(model)), grave(model)) == (2, ["curved_response"])
    line = quick("dose", frame.with_columns(y=t * (1 + severe) + rng.normal(size=2000)))
    assert list(warnings_of(line)) == ["different_doses"]


@pytest.mark.parametrize("room", [10_000, 1500])
def test_subgroups_that_lie_on_one_curve_are_in_doubt(room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    frame = draw("null, curved dose", 2500).frame.select("x1", "x2", "t", "y")
    model = quick("curved dose", frame)
    assert model.report().startswith("One curve for all could explain the gap")
    assert model.to_dict()["treatment"]["doses"]["explained"] == ["x1"]
    settled = mended(model, frame, "one curve")
    assert (rules(settled), grave(settled)) == (["all rows"], [])


def test_a_real_modifier_stands_beside_a_curve():
    model = quick("curved dose", draw("curved dose", 2500).frame.drop("x3", "x4"))
    assert (rules(model)[0][:2], grave(model)) == ("x0", [])
    assert "The splits on x1 are in doubt" in " ".join(model.report().split())


def test_the_models_errors_do_not_flatten_a_strong_slope():
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(x := rng.normal(size=(1500, 3)))
    t = 2 * np.sin(x[:, 0]) + x[:, 1] * x[:, 2] + rng.normal(size=1500)
    found = quick("dose", frame.with_columns(t=t, y=5 * t + rng.normal(size=1500)), max_depth=0)
    assert found.to_dict()["overall"]["estimate"] == pytest.approx(5, abs=0.06)


@pytest.mark.parametrize("room", [10_000, 1500])
def test_sites_that_give_different_doses_are_compared_within(room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    rng = np.random.default_rng(0)
    level = rng.normal(size=80)[site := rng.integers(80, size=4000)]
    t, noise = level + rng.normal(size=4000), rng.normal(size=4000)
    frame = pl.DataFrame({"site": site, "t": t, "y": 0.5 * t + 2 * level + noise})
    document = quick("dose", frame, cluster="site").to_dict()
    assert covers(document["overall"], 0.5)
    assert document["overall"]["std_error"] < 0.03
    assert document["unadjusted"]["low"] > 1
