"""The bounds that hold in all large groups at once, and the rows for a new trial."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_ind
from statsmodels.stats.power import NormalIndPower

from benchmarks.accuracy.bounds import holds_where_tightest
from r2p_cli.search.bootstrap import Multipliers
from r2p_cli.search.buckets import BUCKETS
from r2p_cli.search.group_bounds import LEAST_SHARE, large_groups
from r2p_cli.study.passes import sampling
from tests.experiments import fit, mixed_trial, reads_true, with_effect
from tests.kinds.draws import draw, quick


def text(model, **terms):
    return " ".join(model.report(details=True, **terms).split())


def bounded(frame, **options):
    model = fit(frame, estimator="boosted", **options)
    return model, model.to_dict()["group_bounds"][0]


def test_every_large_range_is_listed_or_made_of_listed_ones():
    counts = np.append(np.random.default_rng(0).integers(0, 30, 20), 0) + 0.0
    listed = {tuple(np.flatnonzero(each)) for each in large_groups(counts, ordered=True)}

    def is_covered(bins):
        cuts = range(1, len(bins))
        return bins in listed or any(bins[:at] in listed and is_covered(bins[at:]) for at in cuts)

    filled = tuple(np.flatnonzero(counts))
    for first, last in combinations(range(len(filled) + 1), 2):
        bins = filled[first:last]
        assert is_covered(bins) == (counts[list(bins)].sum() >= LEAST_SHARE * counts.sum())


@pytest.mark.slow
@pytest.mark.parametrize("design", ["normal", "binary 2%"])
def test_the_bounds_hold_where_they_are_tightest_and_are_not_idle(design):
    signs = Multipliers(BUCKETS, rng := np.random.default_rng(0))
    assert 0.92 <= np.mean([holds_where_tightest(design, rng, signs) for _ in range(200)]) < 1


@pytest.mark.slow
def test_a_benefit_in_every_group_is_called_one_only_if_the_user_said_so():
    rng = np.random.default_rng(0)
    model, own = bounded(with_effect({"a": rng.random(900), "b": rng.random(900)}, [-1] * 900))
    assert -1.3 < own["lowest"]["bound"] < -1 < own["highest"]["bound"] < -0.7
    assert "one column defines, t = 1 lowers y by 0." in text(model)
    assert "t = 1 helps: it lowers y" in text(model, lower_is_better=True)
    assert "t = 1 harms: it lowers y" in text(model, higher_is_better=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spared", "room"), [("middle", 9000), ("middle", 1200), ("gaps", 9000), ("categories", 1200)]
)
def test_the_group_in_doubt_is_named_and_its_rule_reads_true(spared, room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    rng = np.random.default_rng(0)
    age, town = rng.integers(20, 80, 3000), rng.choice(list("abcdefg"), 3000)
    score = np.where(rng.random(3000) < 0.3, np.nan, rng.random(3000))
    inside = {"middle": abs(age - 50) < 10, "gaps": np.isnan(score), "categories": town < "c"}
    columns = {"age": age, "town": town, "score": pl.Series(score, nan_to_null=True)}
    model, own = bounded(frame := with_effect(columns, 1 - 1.1 * inside[spared]), max_depth=1)
    named = np.array([reads_true(own["lowest"]["rule"], row) for row in frame.to_dicts()])
    assert named.mean() == pytest.approx(own["lowest"]["share"], abs=0.002)
    assert inside[spared][named].mean() > 0.95
    assert -0.25 < own["lowest"]["bound"] < -0.05
    assert f"The most doubt is where {own['lowest']['rule']}" in text(model)


@pytest.mark.slow
def test_a_group_that_cuts_through_pairs_is_not_drawn_towards_the_rest():
    own = quick("pairs", draw("pairs", 6000).frame.drop("x1", "x3", "x4"), max_depth=0).to_dict()
    ends = own["group_bounds"][0]
    assert ends["lowest"]["estimate"] < 0.1 < 1.1 < ends["highest"]["estimate"]


@pytest.mark.slow
def test_the_bounds_are_of_the_difference_whatever_scale_is_searched():
    frame = mixed_trial(1200).select("age", "t", y=pl.col("y") > 0.5)
    scales = "absolute", "relative", "odds"
    plain, *others = (bounded(frame, scale=scale, max_depth=0)[1] for scale in scales)
    for own in others:
        assert own["lowest"]["bound"] == pytest.approx(plain["lowest"]["bound"], abs=0.02)


@pytest.mark.slow
def test_a_new_trial_of_the_size_given_has_the_power_promised():
    rng = np.random.default_rng(0)
    old = rng.random(20_000) < 0.3
    model, _ = bounded(with_effect({"old": old}, 0.1 + 0.3 * old, noise=1))
    (own,) = (each for each in model.to_dict()["subgroups"] if each["rule"] == "old = true")
    effect, trial = own["effect"]["estimate"], own["new_trial"]
    oracle = 2 * NormalIndPower().solve_power(effect, alpha=0.05, power=0.8)
    assert trial["rows_for_effect"] == pytest.approx(oracle, rel=0.1)
    rest = next(
        e["effect"]["estimate"] for e in model.to_dict()["subgroups"] if e["id"] != own["id"]
    )
    sizes = [round(trial["rows_for_difference"] * share / 2) for share in (0.3, 0.7)]
    gaps = [rng.normal(m, 2**0.5, (1000, n)) for m, n in zip((effect, rest), sizes, strict=True)]
    assert 0.75 < (ttest_ind(*gaps, axis=1).pvalue < 0.05).mean() < 0.87
    assert f"{trial['rows_for_difference']:,}" in text(model).partition("for a new trial")[2]


def test_a_groups_share_is_of_the_rows_whatever_they_weigh():
    row = np.arange(1000)
    z, t, noise = (row % 10 < 3) * 1, row // 10 % 2, np.random.default_rng(0).normal(size=1000)
    frame = pl.DataFrame({"z": z, "t": t, "w": 6 - 5 * z, "y": t * (1 - z) + noise})
    lowest = bounded(frame, weights="w")[1]["lowest"]
    assert (lowest["rule"], lowest["share"]) == ("z = 1", pytest.approx(0.3))
