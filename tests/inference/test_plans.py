"""Plans by the rules, under costs and a budget."""

import csv
import io
import json
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from r2p_cli import InputError
from r2p_cli.inference.decisions import allocation
from r2p_cli.inference.decisions.policy import decide
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.study.passes import batches
from tests.experiments import fit, with_effect
from tests.model import documents

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
FACE_VALUES = {2: 2, 10: 10, 30: 30}


def policy_of(model, **terms):
    return json.loads(model.report("json", **terms))["policy"]


def words(model, **terms):
    return " ".join(model.report(**terms).split())


@pytest.fixture(scope="module")
def coupons():
    """Net of its face value, 10 pays 6 in the city, 2 pays 2 in town, and none in the country."""
    rng = np.random.default_rng(0)
    place, arm = rng.integers(3, size=2400), rng.integers(4, size=2400)
    lift = np.array([[0, 3, 16, 20], [0, 4, 6, 8], [0, 0, 1, 2]])
    frame = pl.DataFrame(
        {
            "place": np.array(["city", "town", "country"])[place],
            "t": np.array([0, *FACE_VALUES])[arm],
            "y": lift[place, arm] + rng.normal(0, 3, 2400),
        }
    )
    return frame, fit(frame, control=0, estimator="boosted")


def plans_by_place(predicted):
    return dict(predicted.group_by("place").agg(pl.col("plan").unique().sort()).rows())


def test_arms_that_are_numbers_sort_as_numbers(coupons):
    frame, model = coupons
    assert model.to_dict()["treatment"]["arms"] == ["0", "2", "10", "30"]
    both = frame.select("y", "t", mail=pl.int_range(pl.len()) % 2)
    arms = fit(both, "t,mail", control="10,0").to_dict()["treatment"]["arms"]
    assert arms[:5] == ["none", "mail", "t=0", "t=2", "t=30"]


def test_each_subgroup_gets_the_arm_that_pays_best(coupons):
    frame, model = coupons
    predicted = model.predict(frame, cost=FACE_VALUES)
    assert plans_by_place(predicted) == {"city": ["10"], "town": ["2"], "country": ["0"]}
    assert predicted["best_arm"].equals(predicted["plan"])
    worth = policy_of(model, cost="2=2,10=10,30.0=30")["by_rules"]
    assert worth["best_single_arm"] == "2"
    assert worth["net_gain"]["low"] < (6 + 2) / 3 - (1 + 2 - 2) / 3 < worth["net_gain"]["high"]
    assert "best single arm, t = 2 for all" in words(model, cost=FACE_VALUES)
    lines = csv.DictReader(io.StringIO(model.report("csv", cost=FACE_VALUES)))
    assert {line["plan"] for line in lines} == {"0", "2", "10"}


def test_the_least_effect_adds_to_every_treatments_cost(coupons):
    frame, model = coupons
    predicted = model.predict(frame, cost=FACE_VALUES, min_effect=4)
    assert plans_by_place(predicted) == {"city": ["10"], "town": ["0"], "country": ["0"]}
    alone = model.predict(frame, min_effect=4)
    assert plans_by_place(alone) == {"city": ["30"], "town": ["30"], "country": ["0"]}


def test_a_cost_for_every_arm_changes_nothing(coupons):
    dearer = {arm: cost + 7 for arm, cost in ({0: 0} | FACE_VALUES).items()}
    first, second = (policy_of(coupons[1], cost=each) for each in (FACE_VALUES, dearer))
    assert first["by_rules"] == second["by_rules"]


def test_a_budget_is_spent_on_the_best_rows_first_in_any_batches(coupons, monkeypatch):
    frame, model = coupons
    predicted = model.predict(frame, cost=FACE_VALUES, budget=0.5)
    assert plans_by_place(predicted) == {"city": ["10"], "town": ["0", "2"], "country": ["0"]}
    assert (predicted["plan"] != "0").mean() == pytest.approx(0.5, abs=0.02)
    monkeypatch.setattr(batches, "BATCH_ROWS", 700)
    assert model.predict(frame, cost=FACE_VALUES, budget=0.5).equals(predicted)


def test_a_row_that_fits_no_rule_gets_no_arm(coupons):
    assert coupons[1].predict({"place": ["city", None]}, budget=1)["plan"].to_list() == ["30", None]


def test_the_allocation_is_the_linear_programs():
    rng = np.random.default_rng(0)
    for budget in rng.random(20):
        net, shares = rng.normal(size=(5, 4)) * [0, 1, 1, 1], rng.dirichlet(np.ones(5))
        limits = np.vstack([np.kron(np.eye(5), np.ones(3)), np.repeat(shares, 3)])
        best = linprog(-(net[:, 1:] * shares[:, None]).ravel(), limits, [1] * 5 + [budget])
        plan = allocation.allocate(net.tolist(), shares, budget)
        assert allocation.value(plan, net.tolist(), shares) == pytest.approx(-best.fun)


@pytest.mark.parametrize("effects", [[1.0] * 4, [1.3, 1.1, 1.0, 0.6]], ids=["equal", "near"])
def test_the_gain_within_a_budget_is_free_of_the_winners_curse(effects, monkeypatch):
    monkeypatch.setattr(allocation, "DRAWS", 100)
    rng, errors, covered = np.random.default_rng(0), [], []
    for _ in range(150):
        document = documents.model(4, estimates=rng.normal(effects, 0.2).tolist(), error=0.2)
        document["settings"]["holdout"] = 0
        policy = decide(documents.typed(document), Terms(budget=0.3))
        parts = [each.part * each.treat for each in policy.subgroups]
        truth = np.mean((np.array(parts) - 0.3) * effects)
        gain = policy.by_rules.against["Womens E-Mail"].net
        errors.append(gain.estimate - truth)
        covered.append(gain.low <= truth <= gain.high)
    assert abs(np.mean(errors)) < 0.015  # without the correction it is 0.04 to 0.06
    assert np.mean(covered) > 0.93


def test_a_good_event_is_sought_with_higher_is_better():
    rng = np.random.default_rng(0)
    t, mild = rng.integers(2, size=1200), rng.random(1200) < 0.5
    day = rng.exponential(np.where(t * mild, 5, 20))
    frame = pl.DataFrame({"mild": mild, "t": t, "y": np.minimum(day, 12), "home": day <= 12})
    model = fit(frame, status="home", measure="risk", horizon=10, estimator="boosted")
    terms = {"min_effect": 0.15, "higher_is_better": True}
    assert (model.predict(frame, rules_only=True, **terms)["plan"] == "1").to_list() == [*mild]
    assert "must raise the risk of home" in words(model, **terms)
    assert "the benefit. If a rise is, add --higher-is-better" in words(model, min_effect=0.15)


@pytest.fixture(scope="module")
def slope():
    """The effect is 4x, for x from 0 to 1."""
    rng = np.random.default_rng(0)
    frame = with_effect({"x": (x := rng.random(2000)), "z": rng.random(2000)}, 4 * x, noise=1)
    return frame, fit(frame, estimator="boosted")


@pytest.mark.parametrize("budget", [0.03, 0.2, 0.55])
def test_a_budget_goes_to_the_highest_effects_and_gains_what_the_report_says(slope, budget):
    frame, model = slope
    plan, predicted = (
        policy_of(model, budget=budget)["by_effect"],
        model.predict(frame, budget=budget),
    )
    treated = (predicted["plan"] == "1").to_numpy()
    assert treated.mean() == pytest.approx(budget, abs=0.005)
    assert predicted["effect"].filter(treated).min() >= plan["threshold"] - 1e-6
    assert predicted["effect"].filter(~treated).max() <= plan["threshold"] + 1e-6
    truth = np.mean((treated - budget) * 4 * frame["x"].to_numpy())
    assert plan["best_single_arm"] == "1"
    assert plan["net_gain"]["low"] < truth < plan["net_gain"]["high"]
    assert "The plan by effect, which predict follows" in words(model, budget=budget)


def test_a_cost_is_the_threshold_where_the_budget_is_not_spent(slope):
    model = fit(frame := slope[0], estimator="boosted", max_subgroups=2)  # too coarse for this bar
    predicted = model.predict(frame, cost={1: 3}, budget=0.5)
    assert (predicted["plan"] == "1").equals(predicted["effect"] > 3)
    plan = policy_of(model, cost={1: 3}, budget=0.5)["by_effect"]
    assert plan["treated_share"] == pytest.approx((predicted["effect"] > 3).mean(), abs=0.005)
    assert plan["net_gain"]["low"] < 1 / 8 < plan["net_gain"]["high"]
    assert set(model.predict(frame, budget=0)["plan"]) == {"0"}


def test_the_plan_by_effect_mirrors_a_fall(slope):
    frame, model = slope
    mirrored = fit(frame.with_columns(-pl.col("y")), estimator="boosted")
    up = policy_of(model, budget=0.25)["by_effect"]
    down = policy_of(mirrored, budget=0.25, lower_is_better=True)["by_effect"]
    assert down["threshold"] == pytest.approx(-up["threshold"], rel=0.02)
    assert down["net_gain"] == pytest.approx(up["net_gain"], rel=0.05)
    plan = mirrored.predict(frame, budget=0.25, lower_is_better=True)
    assert plan.filter(plan="1")["x"].min() > 0.6 and len(plan.filter(plan="1")) > 480


def test_rows_with_one_effect_share_what_is_left_of_the_budget():
    kind = np.arange(3000) % 3
    frame = with_effect({"kind": np.array(list("abc"))[kind]}, 3 - kind)
    predicted = fit(frame, estimator="boosted").predict(frame, budget=0.5)
    shares = [(predicted.filter(kind=each)["plan"] == "1").mean() for each in "abc"]
    assert shares == pytest.approx([1, 0.5, 0], abs=0.04)


def test_rules_that_do_as_well_are_followed_until_a_budget_runs_out():
    x = np.random.default_rng(0).random(2000)
    model = fit(frame := with_effect({"x": x}, 2.0 * (x > 0.5), noise=1), estimator="forest")
    predicted = model.predict(frame, min_effect=0.2)
    assert predicted.filter(subgroup=1)["effect"].max() > 0.2
    assert (predicted["plan"] == "1").equals(predicted["subgroup"] == 2)
    assert "does no clearly better" in words(model, min_effect=0.2)
    assert policy_of(model, min_effect=0.2)["follows"] == "rules"
    assert policy_of(model, min_effect=0.2, budget=0.2)["follows"] == "effect"


@pytest.mark.parametrize(("few", "rest", "bar"), [(10, 0, 5), (-5, 5, 0)])
def test_a_few_rows_that_hold_all_of_the_gain_are_not_lost_in_their_tenth(few, rest, bar):
    x = np.random.default_rng(0).random(12_000)
    frame = with_effect({"x": x}, np.where(x > 0.97, few, rest), noise=1)
    gain = policy_of(fit(frame, estimator="boosted"), min_effect=bar)["by_effect"]["net_gain"]
    assert 0.05 < gain["estimate"] < 0.25
    assert gain["low"] < 0.15 < gain["high"]


def test_a_ranking_that_may_be_noise_denies_no_one():
    frame = with_effect({"x": np.random.default_rng(0).random(400)}, np.ones(400), noise=1)
    model = fit(frame, estimator="forest")
    assert model.predict(frame)["effect"].min() < 0.5
    assert set(model.predict(frame, cost={1: 0.5})["plan"]) == {"1"}
    assert "by the rules, which predict and SQL follow" in words(model, cost={1: 0.5})


def test_sql_gives_the_plan(engine):
    arms = {"column": "segment", "treated": "O'Hara", "control": "none"}
    document = documents.model(2, estimates=[0.1, 0.05], treatment=arms)
    frame = pl.DataFrame({"age": [30.0, 70.0, None] * 600})
    for terms, shares in (({"cost": "O'Hara=0.07"}, [1, 0]), ({"budget": 0.7}, [1, 0.4])):
        sql = documents.render_model(document, "sql", dialect=engine.dialect, **terms)
        plan = np.array(engine.run(frame, sql)).reshape(-1, 3)
        assert (plan[:, :2] == "O'Hara").mean(axis=0) == pytest.approx(shares, abs=0.12)
        assert set(plan[:, 0]) == {"O'Hara"} and set(plan[:, 2]) == {None}


REFUSED = [
    (["--cost", "2=-1"], "0 or more"),
    (["--cost", "2=nan"], "0 or more"),
    (["--cost", "3=1"], "Its arms are '0', '2', '10', '30'"),
    (["--cost", "2"], "ARM=X"),
    (["--cost", "2=1", "--cost", "2.0=3"], "twice"),
    (["--budget", "20"], "from 0 to 1"),
    (["--budget", "-0.1"], "from 0 to 1"),
    (["--budget", "nan"], "from 0 to 1"),
    (["--lower-is-better", "--higher-is-better"], "contradict"),
]


def test_terms_that_make_no_sense_are_refused(coupons, r2p):
    coupons[1].save("m.json")
    coupons[0].write_csv("d.csv")
    commands = (["report", "m.json"], ["predict", "m.json", "d.csv", "--rules-only"])
    for command, (flags, message) in product(commands, REFUSED):
        done = r2p(*command, *flags)
        assert (done.code, done.out) == (2, "") and message in " ".join(done.err.split())
    with pytest.raises(InputError, match="what one event is worth"):
        documents.render_model(documents.model(), "text", cost={"Womens E-Mail": 2})
