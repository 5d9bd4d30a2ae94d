"""Clear evidence gives a rule, and an estimator's error does not."""

import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace

from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.scores import Scores
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.grower import TopDown
from r2p_cli.search.in_memory import Values
from tests.experiments import fit, rules, with_effect
from tests.search.test_effect_test import SETTINGS, columns_used

pytestmark = pytest.mark.slow


def search(seed, effect, baseline=lambda x: 0 * x[:, 0]):
    """Column 9 is 1 in only 40 of the 500 rows. The baseline is known exactly."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=(500, 10)), rng.integers(2, size=500)
    x[:, 9] = np.arange(500) < 40
    residual = (arm - 0.5) * effect(x) + rng.normal(size=500)
    scores = Scores(np.column_stack([baseline(x)] * 2), residual[:, None], arm)
    test = HomogeneityTest(Values(x, (0,) * 10).searched(scores, rng), against_control(2))
    return x, test, test.at_root(0.05)


def used(x, test, result, predicted=None, least_size=None, **settings):
    settings = replace(SETTINGS, **settings)
    return columns_used(TopDown(test, settings, least_size, predicted).grow(result))


def test_a_clear_but_small_subgroup_is_cut_unless_its_size_was_ruled_out():
    found = search(0, lambda x: 3 * x[:, 9])
    assert used(*found, min_size=39, least_size=6) == [9]
    assert used(*found, min_size=39) == []
    assert used(*found, min_size=39, least_size=6, max_depth=0) == []


def test_an_estimator_that_disagrees_cannot_veto_a_clear_column():
    x, test, result = search(0, lambda x: 1.2 * (x[:, 0] > 0))
    assert used(x, test, result, np.column_stack([0 * x[:, 0], -3.0 * (x[:, 0] > 0)])) == [0]


def test_half_an_interaction_gives_way_to_a_clear_column():
    found = search(0, lambda x: 0.6 * x[:, 0] + 1.2 * x[:, 0] * x[:, 1])
    assert found[2].interaction
    assert used(*found, max_subgroups=2) == [0]


def test_a_clear_trend_with_the_baseline_risk_gives_a_rule_on_one_of_its_columns():
    def risk(x):
        return x[:, :4].sum(axis=1) / 2

    runs = [search(seed, lambda x: 0.35 * risk(x), risk) for seed in range(50)]
    firsts = [used(*each)[:1] for each in runs if each[2].p_value <= 0.005]
    assert np.mean([first in ([0], [1], [2], [3]) for first in firsts]) >= 0.9


def exact(seed, rows, effect=0.0):
    """The outcome is a function of `kind`, with no noise."""
    rng = np.random.default_rng([rows, seed])
    kind, x, t = rng.integers(5, size=rows), rng.normal(size=rows), 1 * (rng.random(rows) < 0.25)
    y = kind**2 + effect * t * (kind == 2)
    return pl.DataFrame({"kind": np.array(list("abcde"))[kind], "x": x, "t": t, "y": y})


@pytest.mark.parametrize("rows", [150, 1100])
def test_an_outcome_that_a_covariate_gives_exactly_has_no_subgroups(rows):
    for seed in range(4):
        model = fit(exact(seed, rows), design="randomized", features=["kind", "x"])
        assert model.to_dict()["heterogeneity"]["p_value"] == 1


def test_a_small_effect_without_noise_is_still_found_and_nothing_more():
    model = fit(exact(0, 1100, 0.1), design="randomized", features=["kind", "x"])  # 2% of the SD
    assert len(rules(model)) == 2
    assert "kind = c" in rules(model)


def test_a_fit_gives_a_rule_for_a_clear_subgroup_below_the_default_size():
    rng = np.random.default_rng(0)
    rare = np.arange(900) < 30
    frame = with_effect({"rare": rare, "x": rng.normal(size=900)}, 4 * rare, noise=1)
    assert sorted(rules(fit(frame))) == ["rare = false", "rare = true"]
    assert rules(fit(frame, min_size=39)) == ["all rows"]
