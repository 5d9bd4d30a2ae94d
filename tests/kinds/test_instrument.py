"""The effect among compliers."""

import numpy as np
import polars as pl
import pytest

import r2p_cli
from tests.experiments import covers, grave, rules
from tests.kinds.draws import bare, draw, quick


def test_without_covariates_it_is_two_stage_least_squares():
    frame = draw("null, instrument").frame
    z, x = (np.column_stack([np.ones(len(frame)), frame[name]]) for name in ("offer", "t"))
    bread, y = np.linalg.inv(z.T @ x), frame["y"].to_numpy()
    slopes = bread @ z.T @ y
    meat = z * (y - x @ slopes)[:, None]
    found = bare("instrument", frame)
    assert found["estimate"] == pytest.approx(slopes[1])
    assert found["std_error"] == pytest.approx(
        (bread @ meat.T @ meat @ bread.T)[1, 1] ** 0.5, rel=0.005
    )
    assert found["offer"]["estimate"] == pytest.approx(slopes[1] * found["take_up"]["estimate"])


@pytest.mark.slow
def test_subgroups_that_differ_only_in_take_up_are_no_subgroups():
    frame = draw("null, instrument", 12_000).frame.select("x2", "x3", "offer", "t", "y")
    offer = quick("weights", frame.drop("t"), treatment="offer", weights=None)
    assert "x3" in rules(offer)[0]
    model = quick("instrument", frame, by="x3=0")
    assert rules(model) == ["all rows"]
    groups = [each["effect"] for each in model.to_dict()["by"][0]["groups"]]
    assert [each["take_up"]["estimate"] for each in groups] == pytest.approx([0.35, 0.75], abs=0.04)
    assert all(covers(each, 0.8) for each in groups)
    assert "take_up_low" in model.subgroups.columns


def test_the_offer_is_the_arm_with_more_take_up_where_its_labels_do_not_say():
    frame = draw("null, instrument", 400).frame.select("offer", "t", "y")
    named = frame.with_columns(offer=pl.Series(["tails", "heads"]).gather(frame["offer"]))
    assert quick("instrument", named).to_dict()["treatment"]["treated"] == "heads"
    assert bare("instrument", named) == bare("instrument", frame)


def weak(rng):
    offer, keen = rng.integers(2, size=300), rng.normal(size=300)
    t = keen + 0.15 * offer > 0
    return pl.DataFrame({"offer": offer, "t": t, "y": 3 * keen + t + rng.normal(0, 0.3, 300)})


@pytest.mark.slow
def test_a_weak_first_stage_gets_an_honest_interval_and_a_warning():
    rng = np.random.default_rng(0)
    models = [quick("instrument", weak(rng)) for _ in range(100)]
    effects = [each.to_dict()["overall"] for each in models]
    assert np.mean([each["low"] <= 1 <= each["high"] for each in effects]) >= 0.91
    assert np.mean(["weak_instrument" in grave(each) for each in models]) >= 0.9


def test_no_plan_is_valued():
    model = quick("instrument", draw("instrument", 200).frame.select("offer", "t", "y"))
    with pytest.raises(r2p_cli.InputError, match="not those of treating all rows"):
        model.report(min_effect=1)
