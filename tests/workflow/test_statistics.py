"""Whole fits against known truth. The benchmarks measure the same with many more runs."""

import numpy as np
import pytest

from benchmarks.accuracy.methods import run
from benchmarks.designs import DESIGNS, Design
from tests.experiments import fit


def runs(design, rows, count):
    return [run("r2p", design, rows, 10_000 + number) for number in range(count)]


def test_real_subgroups_are_found():
    results = runs("step", 4000, 6)
    assert np.mean([each["recovered"] for each in results]) > 0.82
    assert all(each["confirmed"] for each in results)


@pytest.mark.parametrize("design", ["90/10", "clustered", "confounded"])
def test_both_kinds_of_interval_cover(design):
    results = runs(design, 2400, 15)
    assert np.mean([covers for each in results for covers in each["covers"]]) >= 0.87
    reached, stated = np.mean([pair for each in results for pair in each["individual"]], axis=0)
    assert reached >= stated


def test_confounding_is_adjusted_for():
    frame = DESIGNS["null, confounded"].draw(8000, np.random.default_rng(0)).frame
    means = frame.group_by("t").mean().sort("t")["y"]
    assert means[1] - means[0] > 0.8
    document = fit(frame).to_dict()
    assert document["overall"]["estimate"] == pytest.approx(0.3, abs=0.07)
    assert document["subgroups"][0]["individual"]["guaranteed_coverage"] is None


def test_the_stated_detectable_difference_is_detected_most_of_the_time():
    rng = np.random.default_rng(0)
    gap = fit(DESIGNS["null"].draw(1200, rng).frame).to_dict()["heterogeneity"][
        "detectable_difference"
    ]
    design = Design(lambda x: gap * (x[:, 0] > 0))
    found = [
        fit(design.draw(1200, rng).frame).to_dict()["heterogeneity"]["confirmed"] for _ in range(30)
    ]
    assert 0.6 <= np.mean(found) < 1
