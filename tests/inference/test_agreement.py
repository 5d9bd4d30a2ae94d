"""Figures that are read together must not contradict each other."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import Design
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.decisions import policy
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Interval
from r2p_cli.report.content.figures import Precision
from tests.experiments import fit
from tests.model.documents import effect, model, render_model, typed


def means_of(outcome, arm, predicted=0.0):
    by_arm = np.zeros((len(arm), arm.max() + 1)) + np.reshape(predicted, (-1, 1))
    return ArmMeans.of([Sums.of(Scores(by_arm, outcome[:, None] - by_arm[:, :1], arm))], 0.5)


def rates(means, labels):
    return Measure(labels, against_control(len(labels) or 1), 0.05, True, True).effects(means)


@pytest.fixture(scope="module")
def uneven():
    """Unequal noise and chances make both the shrinkage and the weights pull on the average."""
    design = Design(
        lambda x: 1.2 * (x[:, 0] > 0),
        noise_size=lambda x: np.where(x[:, 0] > 0, 2.5, 0.5),
        chance=lambda x: np.where(x[:, 2] > 0, 0.7, 0.3),
    )
    return fit(design.draw(700, np.random.default_rng(0)).frame, design="observational")


@pytest.mark.slow
def test_the_subgroups_average_to_the_overall_effect(uneven):
    document = uneven.to_dict()
    subgroups, sizes = document["subgroups"], [each["n"] for each in document["subgroups"]]
    assert len(subgroups) > 1
    for kind in ("effect", "observed"):
        for field in ("estimate", "control_mean"):
            average = np.average([each[kind][field] for each in subgroups], weights=sizes)
            assert average == pytest.approx(document["overall"][field])


def test_observed_is_the_effect_before_shrinking(uneven):
    subgroups = uneven.to_dict()["subgroups"]
    observed = [each["observed"]["estimate"] for each in subgroups]
    assert observed == pytest.approx([each["discovery_estimate"] for each in subgroups])
    assert np.ptp(observed) > np.ptp([each["effect"]["estimate"] for each in subgroups])


def test_observed_keeps_its_place_in_csv(uneven):
    lines = list(csv.DictReader(uneven.report("csv").splitlines()))
    header = list(lines[0])
    at = header.index("observed")
    assert header[at : at + 3] == ["observed", "observed_low", "observed_high"]
    # Newer columns follow it, so that a program which counts the columns keeps working.
    assert all(name.startswith(("overall", "shrunken", "search")) for name in header[at + 3 :])
    assert float(lines[1]["observed"]) == uneven.to_dict()["subgroups"][1]["observed"]["estimate"]


@pytest.mark.parametrize("format", ["text", "markdown", "html"])
@pytest.mark.parametrize(("observed", "is_shown"), [(0.101, False), (0.123, True)])
def test_observed_is_shown_where_it_differs_much(format, observed, is_shown):
    document = model(2, estimates=[0.1, 0.02])
    for subgroup, value in zip(document["subgroups"], (observed, 0.02), strict=True):
        subgroup["observed"] = effect(value)
    text = render_model(document, format)
    assert ("Observed" in text, f"+{100 * observed:.1f}" in text) == (is_shown, is_shown)
    assert format != "text" or max(map(len, text.splitlines())) <= 80


@pytest.mark.slow
@pytest.mark.parametrize("arms", [2, 3])
def test_rates_directions_and_ratios_agree_with_the_interval(arms):
    rng, arm = np.random.default_rng(0), np.arange(90) % arms
    for _ in range(300):
        outcome = 1.0 * (rng.random(90) < np.where(arm, 0.25, 0.05))
        means = means_of(outcome, arm, rng.random(90) / 2)
        labels = tuple("abc"[:arms])
        for own in rates(means, labels)[0].by_arm(labels):
            assert 0 <= own.control_mean <= 1
            assert own.estimate == pytest.approx(own.treated_mean - own.control_mean)
            assert (own.direction == "unclear") == (own.low <= 0 <= own.high)
            if own.relative:
                assert (own.relative.low > 1, own.relative.high < 1) == (own.low > 0, own.high < 0)


def test_the_interval_of_a_rate_stays_within_its_range():
    means = means_of(1.0 * (np.arange(20) == 0), np.zeros(20, int))
    assert rates(means, ())[0].low == 0
    near_all = replace(means, value=1 - means.value)
    assert rates(near_all, ())[0].high == 1


def test_a_mean_beside_a_minute_effect_keeps_its_own_scale():
    precision = Precision.of_intervals([Interval(1e-6, 0.5e-6, 1.5e-6)])
    assert precision.number(1e-6) == "1.00e-6"
    assert precision.number(-3.98810389) == "-3.988104"


@pytest.mark.slow
@pytest.mark.parametrize("truth", [[0, 0, 0, 0], [0.02, 0.01, 0, -0.01], [0.05, 0, 0, -0.04]])
def test_no_plan_is_valued_below_treating_all_or_none_and_its_gain_is_covered(truth):
    rng, document, covered = np.random.default_rng(0), model(4), []
    document["settings"]["holdout"] = 0
    for _ in range(150):
        for subgroup, value in zip(document["subgroups"], rng.normal(truth, 0.01), strict=True):
            subgroup["effect"] = effect(float(value))
        plan = policy.decide(typed(document), Terms(min_effect=0))
        assert min(plan.against_all.net.estimate, plan.against_none.net.estimate) >= 0
        assert all(each.treat for each in plan.subgroups if each.status == "clears")
        assert not any(each.treat for each in plan.subgroups if each.status == "falls short")
        treats = np.array([each.treat for each in plan.subgroups])
        for gain, changes in ((plan.against_none, treats), (plan.against_all, treats - 1)):
            covered.append(gain.net.low <= np.mean(changes * truth) <= gain.net.high)
    assert np.mean(covered) >= 0.93
