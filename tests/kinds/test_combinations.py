"""Types of outcome and designs are two axes. One table says what does not go together."""

import re
import shlex
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import r2p_cli
from r2p_cli.conflicts import CONFLICTS, CUSTOM, FACTORIAL, NEEDS
from r2p_cli.inference import sums
from r2p_cli.options import FitOptions
from r2p_cli.study.passes import sampling
from tests.experiments import covers, fit, grave
from tests.kinds.draws import bare, draw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_an_instrument_with_a_time_is_the_wald_ratio_of_restricted_means():
    """Each arm's mean joins those who took it and those who did not, who leave at other rates."""
    frame, means = draw("instrument, survival", 1400).frame, np.zeros((2, 2))
    for (offer, took), cell in frame.group_by("offer", "t"):
        curve = KaplanMeierFitter().fit(cell["y"].to_numpy(), cell["status"].to_numpy())
        share = len(cell) / len(frame.filter(offer=offer))
        means[offer] += share * np.array([restricted_mean_survival_time(curve, 2), took])
    gaps = means[1] - means[0]
    assert bare("instrument, survival", frame)["estimate"] == pytest.approx(gaps[0] / gaps[1], 2e-3)


def test_an_instrument_with_a_ratio_is_the_wald_ratio_of_weighted_means():
    frame = draw("instrument, ratio", 1500).frame
    sums = frame.group_by("offer").agg(pl.sum("y", "views"), took=pl.col("t").dot("views"))
    gaps = sums.sort("offer").select(pl.col("y", "took") / pl.col("views")).to_numpy()
    wald = np.divide(*np.diff(gaps, axis=0)[0])
    assert bare("instrument, ratio", frame)["estimate"] == pytest.approx(wald)


def test_an_offer_that_moves_the_denominator_is_warned_of():
    frame = draw("instrument, ratio", 1500).frame.select("offer", "t", "y", "views")
    more = frame.with_columns(pl.col("y", "views") * (1 + pl.col("t")))
    assert grave(fit(frame, instrument="offer", per="views")) == []
    assert grave(fit(more, instrument="offer", per="views")) == ["moved_denominator"]


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["time", "ratio"])
def test_a_dose_goes_with_a_time_or_a_ratio(outcome):
    """A unit of it spares a fifth, or adds 5 points to a rate. x raises the dose and both."""
    rng = np.random.default_rng(0)
    x, views = rng.random(3000), 1 + rng.poisson(5, 3000)
    t = x + rng.uniform(0, 2, 3000)
    event = np.where(rng.random(3000) < 0.2 * t + 0.3 * x, np.inf, rng.random(3000))
    leaves = np.minimum(rng.exponential(3, 3000), 2)
    columns, options, truth = {
        "time": (
            {"y": np.minimum(event, leaves), "d": event <= leaves},
            {"status": "d", "horizon": 1, "measure": "risk"},
            -0.2,
        ),
        "ratio": (
            {"y": rng.binomial(views, 0.1 + 0.05 * t + 0.5 * x), "n": views},
            {"per": "n"},
            0.05,
        ),
    }[outcome]
    model = fit({"x": x, "t": t} | columns, dose=True, design="observational", **options)
    assert covers(model.to_dict()["overall"], truth) and grave(model) == []
    assert not covers(model.to_dict()["unadjusted"], truth)
    assert model.to_dict()["format_version"] == 5


@pytest.mark.parametrize("name", ["instrument", "dose"])
def test_a_frequency_table_gives_what_its_rows_do(name):
    rows = draw(name, 1500).frame.select(pl.exclude("^x.*$").round())
    cells = rows.group_by(pl.all(), maintain_order=True).len("n")
    options = {"dose": True} if name == "dose" else {"instrument": "offer"}
    first, second = (
        fit(frame, **options, **own).to_dict()["overall"]
        for frame, own in ((rows, {}), (cells, {"count": "n"}))
    )
    assert (first["estimate"], first["low"]) == pytest.approx((second["estimate"], second["low"]))


VALUES = {
    "design": "randomized", "scale": "relative", "interval": "tight", "measure": "risk",
    "estimator": "forest", "propensity": "0.5", "lambda_": 0.5, "beta": 0.5, "holdout": 0.5,
    "horizon": 1, "estimand": "treated", "anticipation": 1,
}  # fmt: skip


def as_option(flag):
    name, *value = shlex.split(flag)
    name = name[2:].replace("-", "_").replace("lambda", "lambda_")
    is_switch = getattr(FitOptions, name) is False
    return {name: value[0] if value else VALUES.get(name, True if is_switch else name)}


def with_needs(flag):
    needed = next((needed for flags, needed in NEEDS if flag in flags), None)
    return as_option(flag) | (with_needs(needed) if needed else {})


def test_each_conflict_is_refused_with_a_reason():
    for flags, others, _ in CONFLICTS:
        for flag, other in product(set(flags) - {FACTORIAL}, others):
            given = {"outcome": "y"} | ({} if other == "--no-treatment" else {"treatment": "t"})
            with pytest.raises(r2p_cli.InputError, match=r"does not apply with .*: \S"):
                FitOptions(**given | as_option(flag) | as_option(other))
    for flags, needed in NEEDS:
        for flag in flags:
            with pytest.raises(r2p_cli.InputError, match=f"only with {needed}"):
                FitOptions("y", "t", **as_option(flag))
            assert needed == CUSTOM or FitOptions("y", "t", **as_option(flag), **with_needs(needed))


def test_the_manual_has_that_table():
    page = (Path(__file__).parents[2] / "docs/outcomes.md").read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| (`--.*) \| (`--.*) \| (.*) \|$", page.partition("## Which flags")[2], re.M
    )
    found = [(*(tuple(re.findall("`(.*?)`", cell)) for cell in row[:2]), row[2]) for row in rows]
    assert found == [(*each[:2], each.reason[0].upper() + each.reason[1:]) for each in CONFLICTS]


def test_decliners_whose_follow_up_ends_early_are_warned_of():
    rng = np.random.default_rng(3)
    offer, complies, time = (
        rng.integers(2, size=1500),
        rng.random(1500) < 0.6,
        rng.exponential(300, 1500),
    )
    for last, expected in ((800, []), (120, ["short_follow_up"])):
        end = rng.uniform(20, np.where((offer == 1) & ~complies, last, 800))
        frame = {"z": offer, "t": offer * complies, "y": np.minimum(time, end), "d": time <= end}
        assert grave(fit(frame, instrument="z", status="d", horizon=365)) == expected


@pytest.mark.slow
def test_censoring_may_depend_on_the_dose():
    rng = np.random.default_rng(4)
    dose = rng.uniform(0, 4, 20_000)
    time, end = (
        rng.exponential(0.4 * np.exp(dose / 2)),
        rng.exponential(1.5 * np.exp(0.8 * (2 - dose))),
    )
    frame = {"t": dose, "y": np.minimum(time, end), "d": time <= end}
    found = fit(frame, dose=True, status="d", horizon=1, measure="risk").to_dict()["overall"]
    assert found["estimate"] == pytest.approx(np.polyfit(dose, time <= 1, 1)[0], abs=0.008)


def test_doses_are_compared_within_their_own_cluster_however_many_there_are(monkeypatch):
    rng, site = np.random.default_rng(5), np.repeat(np.arange(1500), 6)
    level = rng.normal(size=1500)[site]
    frame = {"site": site, "t": level + rng.normal(size=9000), "y": level + rng.normal(size=9000)}
    monkeypatch.setattr(sampling, "MOST_ROWS", 3000)
    monkeypatch.setattr(sums, "BUCKETS_FROM", 1000)
    monkeypatch.setattr(sums, "CLUSTER_BUCKETS", 256)
    assert covers(fit(frame, dose=True, cluster="site").to_dict()["overall"], 0)


def test_counted_doses_are_compared_within_their_cluster_when_streamed(monkeypatch):
    site, dose, y = np.indices((60, 4, 2)).reshape(3, -1)
    is_high = site % 2
    count = np.array([20, 40, 100, 300])[np.where(is_high, dose, 3 - dose)]
    count = count * np.where(is_high, np.where(y, 3, 2), np.where(y, 1, 4)) // 5
    monkeypatch.setattr(sampling, "MOST_ROWS", 5000)
    frame = {"site": site, "t": dose, "y": y, "n": count}
    found = fit(frame, dose=True, cluster="site", count="n").to_dict()["overall"]
    assert found["estimate"] == pytest.approx(0, abs=0.01)


def test_new_rows_get_the_instruments_checks():
    frame = draw("instrument, ratio", 1500).frame.select("offer", "t", "y", "views")
    model = fit(frame, instrument="offer", per="views")
    moved = frame.with_columns(pl.col("y", "views") * (1 + pl.col("t")))
    weak = frame.with_columns(pl.col("t").shuffle(0))
    for rows, code in ((moved, "moved_denominator"), (weak, "weak_instrument")):
        assert code in [each["code"] for each in model.evaluate(rows).to_dict()["warnings"]]


def test_new_rows_whose_denominator_the_treatment_moves_are_not_reweighted():
    def rows(seed):
        rng = np.random.default_rng(seed)
        t, x = rng.integers(2, size=(2, 4000))
        per = rng.poisson(np.where(x, 0.2 + 2 * t, 2))
        return pl.DataFrame({"x": x, "t": t, "per": per, "y": rng.binomial(per, 0.1 + x / 2)})

    new = fit(rows(0), per="per").evaluate(rows(1)).to_dict()["overall"]["new"]
    refitted = fit(rows(1), per="per").to_dict()["overall"]
    assert new["estimate"] == pytest.approx(refitted["estimate"], abs=0.02)
