"""Sites and users that have a say in who is treated."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from r2p_cli.study.assignment.strata import match_group_shares, uneven_shares_p_value
from tests.experiments import fit, warnings_of

pytestmark = pytest.mark.slow


def sites(seed, rows=2000):
    """No effect, but the sites that treat more also do better."""
    rng = np.random.default_rng(seed)
    site, quality = rng.integers(40, size=rows), rng.normal(0, 0.7, 40)
    t, x = rng.random(rows) < expit(quality)[site], rng.normal(size=rows)
    return pl.DataFrame(
        {"site_id": site, "x": x, "t": t, "y": x + quality[site] + rng.normal(size=rows)}
    )


@pytest.mark.parametrize(("groups", "share"), [(8, 0.5), (60, 0.1), (700, 0.1), (700, 0.5)])
@pytest.mark.parametrize("clustered", [False, True])
def test_random_treatment_seldom_looks_uneven(groups, share, clustered):
    rng, alarms = np.random.default_rng(0), 0
    cluster = np.arange(1500) // 5 if clustered else None
    for _ in range(500):
        arm, group = rng.random(1500) < share, rng.integers(groups, size=1500)
        if clustered:
            arm, group = arm[cluster], group[cluster]
        alarms += uneven_shares_p_value(group, arm, np.full(1500, arm.mean()), cluster) <= 0.01
    assert alarms <= 10


def test_chances_are_matched_to_each_groups_count():
    rng = np.random.default_rng(0)
    group, arm = np.arange(600) % 6, rng.random(600) < np.arange(600) % 6 / 5
    chance = rng.uniform(0.1, 0.9, 600)
    matched = match_group_shares(np.column_stack([1 - chance, chance]), 1 * arm, group)[:, 1]
    assert np.bincount(group, matched) == pytest.approx(np.bincount(group, arm), abs=0.01)


def test_a_confounding_site_is_named_and_the_advice_removes_the_bias():
    naive = fit(sites(0), estimator="boosted")
    assert "cluster='site_id'" in warnings_of(naive)["unadjusted_groups"]
    assert naive.to_dict()["overall"]["low"] > 0
    assert naive.to_dict()["subgroups"][0]["individual"]["guaranteed_coverage"] is None
    overall = [
        fit(sites(seed), estimator="boosted", cluster="site_id").to_dict()["overall"]
        for seed in range(12)
    ]
    assert np.mean([each["estimate"] for each in overall]) == pytest.approx(0, abs=0.05)
    assert sum(each["direction"] != "unclear" for each in overall) <= 1


@pytest.mark.parametrize(
    ("ids", "code"),
    [("numbers", "unadjusted_groups"), ("text", "unadjusted_groups"), (None, "repeated_rows")],
)
def test_duplicated_rows_are_noticed(ids, code):
    frame = sites(0, 600).drop("site_id")
    if ids:
        number = pl.int_range(600)
        frame = frame.with_columns(
            patient_id=number if ids == "numbers" else pl.format("p{}", number)
        )
    assert code in warnings_of(fit(pl.concat([frame] * 3), estimator="boosted"))


def test_a_repeated_id_is_noticed_without_a_treatment():
    model = fit(sites(0), None, no_treatment=True, estimator="boosted")
    assert "cluster='site_id'" in warnings_of(model)["repeated_rows"]
