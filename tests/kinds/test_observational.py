"""Observational studies: within small groups, on other populations, and their sensitivity."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import r2p_cli
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.basis import thinned
from r2p_cli.estimators.tilting import membership, tilting
from r2p_cli.estimators.within_groups import Odds
from r2p_cli.inference import sensitivity
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.study.assignment.strata import match_group_shares
from r2p_cli.study.passes import sampling
from tests.experiments import covers, fit, grave, mended, rules, warnings_of
from tests.kinds.draws import bare, draw, quick

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
(EFFECT,) = against_control(2)
QUICK = {"design": "observational", "estimator": "boosted"}


def sample_of(x, arm, y, chance, **more):
    return Sample(Features(x, (0,) * x.shape[1]), y, arm, 2, np.c_[1 - chance, chance], arm, **more)


def chosen(rows, seed=0):
    """The effect is 1 + x, and x raises the chance of treatment."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    arm = 1 * (rng.random(rows) < (chance := expit(x - 0.7)))
    return x, chance, arm, x + arm * (1 + x) + rng.normal(size=rows)


def test_within_groups_overlap_weights_give_the_regression_with_fixed_effects():
    frame = draw("null, villages", 2400).frame
    t, y = (frame.select(pl.col(n) - pl.col(n).mean().over("village"))[n].to_numpy() for n in "ty")
    slope, found = t @ y / (t @ t), bare("villages", frame, estimand="overlap")
    by_village = np.bincount(frame["village"], t * (y - slope * t))
    assert found["estimate"] == pytest.approx(slope)
    assert found["std_error"] == pytest.approx(np.linalg.norm(by_village) / (t @ t), rel=0.02)


def test_chances_in_pairs_are_those_given_that_one_was_treated():
    rng, pair = np.random.default_rng(0), np.arange(12_000) // 2
    level = rng.normal(size=6000)[pair]
    x = level + rng.normal(size=len(pair))
    arm = 1 * (rng.random(len(x)) < expit(0.8 * x - 2 * level))
    kept = np.bincount(pair, arm)[pair] == 1
    x, arm, pair = x[kept], arm[kept], np.arange(kept.sum()) // 2
    sample = sample_of(x[:, None], arm, x, 0 * x + 0.5)
    found = match_group_shares(Odds.fitted(sample, pair)(sample.features), arm, pair)[:, 1]
    other = x.reshape(-1, 2)[:, ::-1].ravel()
    assert np.abs(found - expit(0.8 * (x - other))).mean() < 0.02


@pytest.mark.slow
def test_many_categories_are_grave_and_the_line_offered_compares_within_them():
    frame = draw("null, villages", 1500).frame.with_columns(village=pl.format("v{}x", "village"))
    pooled = fit(frame, adjust="village", **QUICK)
    assert grave(pooled) == ["many_categories"]
    assert not covers(pooled.to_dict()["overall"], 0.8)
    within = mended(pooled, frame, "came before")
    assert covers(within.to_dict()["overall"], 0.8)
    assert (grave(within), rules(within)) == ([], ["all rows"])
    assert within.to_dict()["format_version"] == 5
    # The rows' own effects are not confounded by the villages either.
    assert within.predict(frame)["effect"].mean() == pytest.approx(0.8, abs=0.3)


@pytest.mark.slow
def test_numbered_groups_are_asked_about_only_if_they_confound():
    frame = draw("null, villages", 1500).frame.select("village", "x1", "x2", "t", "y")
    assert grave(fit(frame, **QUICK)) == ["many_categories"]
    idle = draw("null, in the overlap", 1500).frame.with_columns(frame["village"])
    assert grave(fit(idle, **QUICK)) == []


def test_thinning_keeps_small_groups_whole_and_some_rows_of_each_large_one():
    small, large = np.arange(120_000) // 4, np.arange(120_000) % 3
    assert set(np.bincount(small[thinned(small, 100)])) == {0, 4}
    assert np.bincount(large[thinned(large, 100)]) == pytest.approx([6667] * 3, rel=0.15)


@pytest.mark.parametrize("population", ["treated", "overlap"])
def test_membership_is_the_tilting_and_its_derivative_along_the_rows_own_arm(population):
    chances, arm = np.random.default_rng(0).dirichlet([2, 2, 2], 30), np.arange(30) % 3
    moved = tilting(population, chances + 1e-7 * (np.eye(3)[arm] - chances))
    here = tilting(population, chances)
    assert membership(population, chances, arm) == pytest.approx(
        here + (moved - here) / 1e-7, abs=1e-5
    )


def test_the_effect_on_the_treated_is_hahns_with_its_influence():
    x, chance, arm, y = chosen(4000)
    predicted = np.c_[0.8 * x, 1 + 1.5 * x]
    sample = sample_of(x[:, None], arm, y, chance, is_weighted=True, population="treated")
    scores = Scores.of(sample, y, predicted)
    left, odds = y - predicted[:, 0], (1 - arm) * chance / (1 - chance)
    means = [np.average(left, weights=each) for each in (arm, odds)]
    influence = arm * (left - means[0]) / arm.sum() - odds * (left - means[1]) / odds.sum()
    found = ArmMeans.of([Sums.of(scores)]).effect(0, EFFECT)
    assert found.value == pytest.approx(means[0] - means[1])
    assert found.std_error == pytest.approx(np.linalg.norm(influence), rel=0.01)
    assert EFFECT.influence(scores, scores.centre()) == pytest.approx(influence * arm.sum())


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ["treated", "overlap"])
def test_each_estimand_gets_its_own_effect_in_each_group_and_in_evaluate(estimand):
    x, chance, arm, y = chosen(6000)
    frame = pl.DataFrame({"x": x, "t": arm, "y": y})
    model = fit(frame, estimand=estimand, by="x=0", max_depth=0, **QUICK)
    document, weight = model.to_dict(), chance * (1 if estimand == "treated" else 1 - chance)
    assert not covers(document["overall"], 1)
    for effect in document["overall"], model.evaluate(frame).to_dict()["overall"]["new"]:
        assert covers(effect, np.average(1 + x, weights=weight))
    for group, inside in zip(document["by"][0]["groups"], (x < 0, x >= 0), strict=True):
        assert covers(group["effect"], np.average(1 + x, weights=weight * inside))
    words = "among the treated" if estimand == "treated" else "could have had either arm"
    assert words in " ".join(model.report().split())
    assert (document["format_version"], "gains" in document) == (5, False)
    with pytest.raises(r2p_cli.InputError, match="not those of treating all rows"):
        model.report(budget=0.5)


@pytest.mark.slow
def test_several_arms_within_blocks_on_the_treated_of_a_large_table(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 3000)
    rng, site = np.random.default_rng(0), np.arange(9000) % 30
    x, level = rng.normal(size=9000), rng.normal(size=30)[site]
    arm = (np.c_[0 * x, x + level, 0.5 * x] + rng.gumbel(size=(9000, 3))).argmax(axis=1)
    y = 2 * level + x + arm * (1 + x) + rng.normal(size=9000)
    frame = pl.DataFrame({"x": x, "site": site, "t": arm, "y": y})
    found = fit(frame, control=0, block="site", estimand="treated", max_depth=0, **QUICK).to_dict()
    assert found["rows"]["streamed"]
    for label in "12":
        assert covers(found["overall"]["effects"][label], int(label) * (1 + x[arm > 0].mean()))
    assert list(found["sensitivity"]["arms"]) == ["1", "2"]


@pytest.mark.slow
def test_poor_overlap_offers_the_estimands_that_need_less_of_it():
    frame = draw("null, on the treated", 1500).frame.select("x1", "t", "y")
    message = warnings_of(fit(frame, **QUICK))["poor_overlap"]
    assert "--estimand treated" in message
    assert "--estimand overlap" in message
    assert "poor_overlap" not in warnings_of(fit(frame, estimand="overlap", **QUICK))
    never = frame.with_columns(t=pl.col("t") * (pl.col("x1") > -0.5)).filter(pl.col("x1") < 1.5)
    assert "poor_overlap" not in warnings_of(fit(never, estimand="treated", **QUICK))


@pytest.mark.slow
@pytest.mark.parametrize("estimand", ["all", "treated", "overlap"])
def test_no_estimand_measures_arms_that_do_not_overlap(estimand):
    x = np.random.default_rng(0).normal(size=(2, 400))
    frame = pl.DataFrame({"a": x[0], "b": x[1], "t": x.sum(axis=0) > 0, "y": x[0] ** 3})
    found = fit(frame.filter(np.abs(x.sum(axis=0)) > 0.5), estimand=estimand, **QUICK)
    assert "poor_overlap" in grave(found)
    assert "hidden confounder" not in found.report()


def test_the_robustness_value_of_a_regression_is_cinelli_and_hazletts():
    frame = draw("null, villages", 1200).frame.select("village", "t", "y")
    mixed = frame.filter(pl.col("t").n_unique().over("village") == 2)
    t, y = (mixed.select(pl.col(n) - pl.col(n).mean().over("village"))[n].to_numpy() for n in "ty")
    f_squared = 1 / (1 - np.corrcoef(t, y)[0, 1] ** 2) - 1
    found = quick("villages", frame, estimand="overlap").to_dict()["sensitivity"]
    expected = (np.sqrt(f_squared**2 + 4 * f_squared) - f_squared) / 2
    assert found == {"robustness_value": pytest.approx(expected), "gap": None, "benchmark": None}


@pytest.mark.slow
@pytest.mark.parametrize("is_dose", [False, True])
def test_a_confounder_that_makes_the_whole_effect_is_as_strong_as_was_said(is_dose):
    rng = np.random.default_rng(0)
    x, hidden, noise, luck = rng.normal(size=(4, 4000))
    t = 0.3 * x + 0.5 * hidden + luck
    frame = pl.DataFrame({"x": x, "t": t if is_dose else t > 0, "y": x + 0.5 * hidden + noise})
    without = fit(frame, dose=is_dose, **QUICK).to_dict()["sensitivity"]
    model = fit(frame.with_columns(u=hidden), dose=is_dose, **QUICK)
    known = model.to_dict()["sensitivity"]["benchmark"]
    assert known["column"] == "u"
    assert known["strength"] == pytest.approx(without["robustness_value"], rel=0.15)
    assert "strongest measured covariate, u," in " ".join(model.report().split())


@pytest.mark.slow
def test_a_confounder_that_makes_the_whole_gap_is_as_strong_as_was_said():
    """It steers the two halves in opposite ways, with a partial R squared of 0.2 for both."""
    rng = np.random.default_rng(0)
    side, hidden = rng.choice([-1, 1], (2, 6000))
    t = rng.random(6000) < 0.5 + 0.5 * 0.2**0.5 * side * hidden
    y = hidden / (4 * 0.8) ** 0.5 + rng.normal(size=6000)
    model = fit(pl.DataFrame({"side": side, "t": t, "y": y}), **QUICK)
    gap = model.to_dict()["sensitivity"]["gap"]
    assert gap == {"robustness_value": pytest.approx(0.2, abs=0.03), "subgroups": [1, 2]}
    assert "the gap between subgroups 1 and 2" in " ".join(model.report().split())


def test_partial_shares_match_dropping_each_column_in_turn():
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.normal(size=(5000, 3)) + rng.normal(size=(5000, 1)) > 0)
    t = x @ [1, 0.5, 0] + rng.normal(size=5000)
    y = t + x @ [0.3, 2, 1] + rng.normal(size=5000)

    def left(target, *terms):
        return np.linalg.lstsq(np.column_stack([t * 0 + 1, *terms]), target)[1][0]

    found = sensitivity.partial_shares(Features(x, (0, 0, 0)), t, y, None)
    for shares, target, given in zip(found, (t, y), ([], [t]), strict=True):
        slow = [
            1 - left(target, x, *given) / left(target, np.delete(x, at, 1), *given)
            for at in range(3)
        ]
        assert shares == pytest.approx(slow, abs=3e-4)


def test_a_trial_has_no_sensitivity():
    frame = draw("null, pairs", 120).frame.select("block", "t", "y")
    assert "sensitivity" not in quick("pairs", frame).to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["relative", "odds"])
def test_ratios_are_of_the_same_population_and_their_gap_has_a_robustness_value(scale):
    rng = np.random.default_rng(0)
    side = rng.integers(2, size=6000)
    t = rng.random(6000) < np.where(side, 0.7, 0.15)
    risks = 0.2 + 0 * side, 0.2 + 0.4 * side
    frame = pl.DataFrame({"side": side, "t": t, "y": rng.random(6000) < np.choose(t, risks)})
    found = fit(frame, estimand="treated", scale=scale, **QUICK).to_dict()
    ratio, risk = found["overall"]["odds_ratio"], risks[1][t].mean()
    assert 2.7 < ratio["low"] < risk / (1 - risk) * 4 < ratio["high"]  # of all rows, it is 2.67
    # With noise alike in all rows, a robustness value is about z over the root of their number.
    assert 0.05 < found["sensitivity"]["gap"]["robustness_value"] < 0.2
