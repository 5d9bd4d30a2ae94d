"""The effect of one more unit."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from tests.experiments import covers, grave, rules, warnings_of
from tests.kinds.draws import bare, draw, quick


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, 0), (1, 1e6)])
def test_without_covariates_it_is_least_squares(scale, shift):
    frame = draw("null, dose", 1000).frame
    oracle = sm.OLS(frame["y"].to_numpy(), sm.add_constant(frame["t"].to_numpy())).fit(
        "pinv", "HC0"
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
