"""Whole fits against known truth. The benchmarks measure the same with many more runs."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.methods import run
from benchmarks.designs import DESIGNS, Design
from tests.experiments import fit, rules
from tests.workflow.test_null_rate import LeastSquares

pytestmark = pytest.mark.slow


def quickly(frame, **options):
    share = round(frame["t"].mean(), 3)
    return fit(frame, estimator=LeastSquares(), propensity=share, max_subgroups=2, **options)


def test_real_subgroups_are_found():
    results = [run("r2p", "step", 4000, 10_000 + number) for number in range(2)]
    assert np.mean([each["recovered"] for each in results]) > 0.82
    assert all(each["confirmed"] for each in results)


@pytest.mark.parametrize("name", ["90/10", "clustered"])
def test_both_kinds_of_interval_cover(name):
    design, covered, individuals = replace(DESIGNS[name], columns=6), [], []
    for seed in range(20):
        data, new = (design.draw(1600, np.random.default_rng([seed, part])) for part in (0, 1))
        model = quickly(data.frame, **design.options)
        rows = model.predict(new.frame).with_columns(truth=new.effect, own=new.difference)
        for each in model.to_dict()["subgroups"]:
            truth = rows.filter(subgroup=each["id"])["truth"].mean()
            covered.append(each["effect"]["low"] <= truth <= each["effect"]["high"])
        individuals.append(rows["own"].is_between(rows["effect_low"], rows["effect_high"]).mean())
    assert np.mean(covered) >= 0.85
    assert np.mean(individuals) >= 0.95


def test_confounding_is_adjusted_for():
    frame = DESIGNS["null, confounded"].draw(8000, np.random.default_rng(0)).frame
    means = frame.group_by("t").mean().sort("t")["y"]
    assert means[1] - means[0] > 0.8
    document = fit(frame).to_dict()
    assert document["overall"]["estimate"] == pytest.approx(0.3, abs=0.07)
    assert document["subgroups"][0]["individual"]["guaranteed_coverage"] is None


def test_the_stated_detectable_difference_is_detected_most_of_the_time():
    rng = np.random.default_rng(0)
    test = quickly(DESIGNS["null"].draw(600, rng).frame).to_dict()["heterogeneity"]
    design = Design(lambda x: test["detectable_difference"] * (x[:, 0] > 0))
    found = [len(rules(quickly(design.draw(600, rng).frame))) > 1 for _ in range(30)]
    assert 0.6 <= np.mean(found) < 1
