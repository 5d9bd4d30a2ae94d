"""Codes, caps, blanks and labels that would turn the answer round, and sound values like them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from r2p_cli.diagnostics.outcome_values import missing_code
from r2p_cli.errors import InputError
from tests.experiments import covers, fit, grave, mended, warnings_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def survey(codes, rows=1_500, seed=0):
    """The treatment adds 0.29 on a scale of 1 to 5, and makes fewer people unsure."""
    rng = np.random.default_rng(seed)
    t = rng.integers(2, size=rows)
    y = np.clip(np.round(3 + 0.3 * t + rng.normal(size=rows)), 1, 5).astype(int)
    unsure = rng.random(rows) < np.where(t, 0.04, 0.15)
    return pl.DataFrame({"t": t, "y": np.where(unsure, rng.choice(codes, rows), y)})


@pytest.mark.parametrize("codes", [(8, 9), (7, 9), (-8, -1), (77, 88, 99), (998, 999)])
def test_codes_apart_from_a_scale_are_asked_about(codes):
    model = fit(frame := survey(codes))
    assert grave(model) == ["missing_code"]
    right = mended(model, frame, "missing")
    assert covers(right.to_dict()["overall"], 0.29)
    assert grave(right) == ["uneven_missing"]  # which is so: more of the controls are unsure


def codes_in(values):
    ends = SimpleNamespace(low=float(values.min()), high=float(values.max()))
    study = SimpleNamespace(
        coding=SimpleNamespace(
            outcome=SimpleNamespace(binary=False, is_amount=True), keys=(), arms=1
        ),
        roles=SimpleNamespace(outcome="y"),
        units=SimpleNamespace(values=values + 0.0, arm=None),
        tally=SimpleNamespace(pooled=lambda keys: ends),
    )
    return [code for found in missing_code(study) for code in found.readings[0].fix.na]


def test_several_codes_beyond_a_measurement_are_all_named():
    values = np.append(np.linspace(15, 45, 200), [997, 998, 999])
    assert codes_in(values) == ["997", "998", "999"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.poisson(1.5, n),
        lambda rng, n: rng.negative_binomial(1, 0.45, n),
        lambda rng, n: rng.choice([1, 2, 3, 5, 8], n),
        lambda rng, n: rng.choice([-2, -1, 1, 2], n, p=[0.15, 0.15, 0.4, 0.3]),
        lambda rng, n: rng.choice([0, 1, 2, 3, 4, 6], n),
        lambda rng, n: rng.choice([0, 1, 2, 3, 4, 5, 7], n),
        lambda rng, n: rng.choice([0, 25, 50, 75, 100], n),
        lambda rng, n: rng.choice([1, 3, 5, 7, 9], n),
        lambda rng, n: rng.binomial(10, 0.8, n),
        lambda rng, n: rng.binomial(99, 0.95, n),
    ],
)
def test_counts_and_scales_with_gaps_are_left_alone(draw):
    rng = np.random.default_rng(0)
    assert not any(codes_in(draw(rng, rows)) for rows in [60, 300, 3_000] * 40)


def shop(rows=12_000, seed=0):
    """Few buy. The treatment brings fewer and larger orders, and 1.24 more for each user."""
    rng = np.random.default_rng(seed)
    t = rng.integers(2, size=rows)
    buys = rng.random(rows) < np.where(t, 0.046, 0.06)
    return pl.DataFrame({"t": t, "y": buys * rng.gamma(4, np.where(t, 25, 14))})


def test_a_cap_that_makes_the_answer_is_grave():
    model = fit(frame := shop(), cap="96%")
    document, y = model.to_dict(), frame["y"].to_numpy()
    over = np.maximum(y - document["outcome"]["cap"], 0)
    expected = {"rows": np.mean(over > 0), "total": over.sum() / y.sum()}
    assert document["capped"] == pytest.approx(expected)
    assert grave(model) == ["heavy_cap"]
    assert covers(mended(model, frame, "real").to_dict()["overall"], 1.24)


def test_a_harmless_cap_is_stated_and_no_more():
    rng = np.random.default_rng(0)
    t = rng.integers(2, size=3_000)
    model = fit({"t": t, "y": rng.lognormal(0.1 * t, 1.5)}, cap="99%")
    assert not grave(model)
    assert "of the rows and cuts" in " ".join(model.report().split())


def test_rows_with_no_denominator_are_not_lost_but_a_cap_tilts_the_ratio():
    rng = np.random.default_rng(1)
    t = rng.integers(2, size=8_000)
    orders = rng.poisson(rng.gamma(0.3, 3, 8_000) * np.where(t, 1.6, 1))
    frame = {"t": t, "orders": orders, "y": rng.gamma(orders * 8, 2.5)}
    model = fit(frame, per="orders")
    assert covers(model.to_dict()["overall"], 0) and not grave(model)
    assert "Only the numerator" in warnings_of(fit(frame, per="orders", cap="99%"))["heavy_cap"]


def blank_revenue(seed):
    """A coupon adds small orders: 1.2 for each user."""
    rng = np.random.default_rng(seed)
    t = rng.integers(2, size=8_000)
    usual, drawn_in = rng.random(8_000) < 0.05, (t == 1) & (rng.random(8_000) < 0.063)
    y = np.where(usual, rng.gamma(4, 15, 8_000), np.where(drawn_in, rng.gamma(4, 5, 8_000), np.nan))
    return pl.DataFrame({"t": t, "y": y}).fill_nan(None)


def test_blanks_that_mean_zero_are_filled_in_new_rows_too():
    model = fit(frame := blank_revenue(0))
    assert grave(model)[0] == "blank_outcome"
    filled = mended(model, frame, "blank means 0")
    document = filled.to_dict()
    assert covers(document["overall"], 1.2) and not grave(filled)
    assert (document["format_version"], document["rows"]["filled"]) == (5, frame["y"].null_count())
    check = filled.evaluate(blank_revenue(1), threads=1).to_dict()
    assert check["rows"]["used"] == 8_000 and covers(check["overall"]["new"], 1.2)


def test_blanks_are_asked_about_wherever_the_verdict_hangs_on_them():
    """The treated have 20 more small orders: too few to show in the share of blanks."""
    usual, blanks = np.linspace(10, 110, 100).tolist(), [None] * 900
    frame = {"t": [0] * 1_000 + [1] * 1_000, "y": usual + blanks + usual + [2.0] * 20 + blanks[20:]}
    assert grave(model := fit(frame)) == ["blank_outcome"]
    for premise, difference in (("means 0", 0.04), ("unknown", 6_040 / 120 - 60)):
        settled = mended(model, frame, premise)
        assert settled.to_dict()["unadjusted"]["estimate"] == pytest.approx(difference)
        assert not grave(settled)


@pytest.mark.parametrize(("cell", "fill"), [(1, 0), ("yes", "no"), (True, False)])
def test_a_blank_may_mean_no(cell, fill):
    """The third arm is not compared, so its blanks are not counted."""
    arms = ["a"] * 100 + ["b"] * 100 + ["c"] * 100
    y = [cell] * 30 + [None] * 70 + [cell] * 50 + [None] * 150
    document = fit({"t": arms, "y": y}, treated="b", control="a", fill=fill).to_dict()
    assert document["unadjusted"]["estimate"] == pytest.approx(0.2)
    assert document["rows"]["filled"] == 120


def test_a_fill_of_the_wrong_kind_is_refused():
    with pytest.raises(InputError, match="--fill must be a number"):
        fit(blank_revenue(0), fill="zero")


LABELS = {1: "Hate", 2: "Oppose", 3: "Neither", 4: "Support", 5: "Love", 8: "Unsure"}


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_labelled_scale_is_read_by_its_codes(tmp_path, suffix):
    path, frame = tmp_path / f"a.{suffix}", pd.DataFrame(survey([8]).to_dict(as_series=False))
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), variable_value_labels={"y": LABELS})
    assert grave(fit(path)) == ["missing_code"]
    model = fit(path, na="Unsure")
    assert covers(model.to_dict()["overall"], 0.29) and "missing_code" not in grave(model)
    assert "4 = 'Support', 5 = 'Love'." in warnings_of(model)["labelled_scale"]
    assert covers(model.evaluate(path, threads=1).to_dict()["overall"]["new"], 0.29)
    assert fit(path, event="Love").to_dict()["outcome"]["binary"]


def test_several_reasons_for_censoring():
    rng = np.random.default_rng(0)
    t = rng.integers(2, size=600)
    ends = np.c_[rng.exponential(400 + 400 * t), rng.uniform(500, 900, 600)]
    ends = np.c_[ends, rng.exponential(2_500, (600, 2))]
    frame = pl.DataFrame({"t": t, "AVAL": np.ceil(ends.min(axis=1)), "CNSR": ends.argmin(axis=1)})
    assert "censored_outcome" in grave(fit(frame, outcome="AVAL"))
    model = fit(frame, outcome="AVAL", status="CNSR", event=0, horizon=500)
    assert grave(model) == ["competing_events"]
    settled = mended(model, frame, "kind of censoring")
    truth = 800 * (1 - np.exp(-500 / 800)) - 400 * (1 - np.exp(-500 / 400))
    assert covers(settled.to_dict()["overall"], truth) and not grave(settled)
    with pytest.raises(InputError, match="The model's horizon, 500") as error:
        settled.evaluate(frame, where="AVAL < 300", threads=1)
    assert "--" not in str(error.value)


def test_too_many_arms_state_the_limit_and_a_way_round_it():
    rng = np.random.default_rng(0)
    arm = rng.integers(25, size=2_500)
    frame = {"t": [f"e{each:02}" for each in arm], "y": (arm == 2) + rng.normal(size=2_500)}
    with pytest.raises(InputError, match="--where: r2p compares at most 12 arms"):
        fit(frame, control="e00")
    model = fit(frame, control="e00", where="t < 'e03'")
    assert covers(model.to_dict()["overall"]["effects"]["e02"], 1) and not warnings_of(model)
