"""Which value of a status is the event, in a fit and in new rows."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import r2p_cli
from r2p_cli import InputError
from tests.experiments import covers, fit

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-2"


def early_dropouts(seed=0):
    """A fifth leave early. The rest reach the event, 2 sooner if they were treated."""
    rng = np.random.default_rng(seed)
    t, left = rng.integers(2, size=600), rng.random(600) < 0.2
    y = np.where(left, rng.uniform(0, 2, 600), rng.uniform(4, 10, 600) - 2 * t)
    return pl.DataFrame({"t": t, "y": y, "censored": 1 * left, "died": 1 - left})


def test_a_name_that_is_used_both_ways_is_not_settled_by_the_times():
    frame = early_dropouts().drop("died")
    with pytest.raises(InputError, match="--event"):
        fit(frame, status="censored")
    overall = fit(frame, status="censored", event=0, horizon=7).to_dict()["overall"]
    assert covers(overall, (7 - 25 / 12) - (7 - 9 / 12))


@pytest.mark.parametrize(
    "recoded",
    [pl.col("died") + 1, pl.col("died") * 2 - 1, pl.col("died") * 2],
    ids=["1/2", "-1/1", "0/2"],
)
def test_new_rows_must_code_the_status_as_the_fit_did(recoded):
    model, new = fit(early_dropouts().drop("censored"), status="died"), early_dropouts(1)
    assert model.evaluate(new.cast({"died": pl.Boolean})).holds
    with pytest.raises(InputError, match="'1' for the event and '0' for censoring"):
        model.evaluate(new.with_columns(recoded))


def test_a_fit_with_1_for_the_event_and_2_for_censoring_takes_such_rows():
    old, new = (early_dropouts(n).select("t", "y", died=2 - pl.col("died")) for n in range(2))
    assert fit(old, status="died", event=1).evaluate(new).holds


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_that_recorded_only_its_event_refuses_1_and_2():
    model, rows = r2p_cli.load(RELEASED / "survival.json"), pl.read_csv(RELEASED / "rows.csv")
    rng, size = np.random.default_rng(0), 600
    new = rows.sample(size, with_replacement=True, seed=0).with_columns(
        pl.Series(model.to_dict()["treatment"]["column"], rng.choice(model._fitted.labels, size)),
        days=rng.uniform(0, 700, size),
        died=rng.integers(2, size=size),
        w=1.0,
    )
    assert model.evaluate(new).holds is not None
    with pytest.raises(InputError, match="with 0 for censoring"):
        model.evaluate(new.with_columns(pl.col("died") + 1))
