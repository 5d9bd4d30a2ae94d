"""Several treatments at once."""

import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import r2p_cli
from tests.experiments import fit
from tests.kinds.draws import bare, draw


@pytest.fixture(scope="module")
def frame():
    return draw("null, factorial", 800).frame.select("a", "b", "y")


def test_the_interaction_is_that_of_least_squares(frame):
    oracle = smf.ols("y ~ a * b", pd.DataFrame(frame.to_dict(as_series=False))).fit(cov_type="HC2")
    effects = bare("factorial", frame)["effects"]
    assert list(effects) == ["a", "b", "a+b"]
    assert [effects[n]["estimate"] for n in "ab"] == pytest.approx(
        oracle.params[["a", "b"]].tolist()
    )
    found = effects["a+b"]["interaction"]
    assert found["estimate"] == pytest.approx(oracle.params["a:b"])
    assert found["high"] - found["estimate"] == pytest.approx(1.96 * oracle.bse["a:b"], rel=0.01)


def test_a_columns_exact_name_wins(frame):
    document = fit(frame.with_columns(pl.col("a").alias("a,b")).drop("a", "b"), "a,b").to_dict()
    assert document["treatment"] == {"column": "a,b", "treated": "1", "control": "0"}


def test_factors_of_several_values_need_their_controls(frame):
    frame = frame.with_columns(
        a=pl.Series(["off", "low", "high"]).gather(pl.int_range(800, eager=True) % 3)
    )
    with pytest.raises(r2p_cli.InputError, match="as in --control high,0"):
        fit(frame, "a,b")
    model = fit(frame, "a,b", control="off,0")
    assert model.to_dict()["treatment"]["combines"]["a=low+b"] == ["a=low", "b"]
    with pytest.warns(UserWarning, match="the rows that the model was fitted on"):
        model.evaluate(frame)


def test_a_combination_that_no_row_has_is_refused(frame):
    with pytest.raises(r2p_cli.InputError, match=r"No row is in the arm 'a\+b'"):
        fit(frame.filter(pl.col("a") + pl.col("b") < 2), "a,b")
