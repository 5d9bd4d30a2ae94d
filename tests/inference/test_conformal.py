import numpy as np
import pytest

from r2p_cli.inference import conformal
from r2p_cli.inference.distribution import Distribution


def arm_of(residual, weight=None):
    return Distribution.of(
        np.array(residual, float), np.ones(len(residual)) if weight is None else weight
    )


@pytest.mark.parametrize(
    ("rows", "rank", "coverage"), [(9, 9, 0.8), (38, 38, 0.9487), (39, 39, 0.95), (199, 195, 0.95)]
)
def test_rank_and_the_coverage_it_earns(rows, rank, coverage):
    for weight in (None, np.full(rows, 3.0)):
        band = conformal.arm_quantile(arm_of(-np.arange(rows, 0, -1), weight), 0.025)
        assert band.quantile == rank
        assert conformal.stated_coverage([band, band], 0.05) == coverage
    assert conformal.rows_for_full_guarantee(0.05, 2) == 39


@pytest.mark.parametrize("rows", [10, 79])
def test_the_guarantee_holds_when_the_outcomes_move_against_each_other(rows):
    rng, covered = np.random.default_rng(0), []
    for _ in range(2000):
        bands = [conformal.arm_quantile(arm_of(rng.standard_t(3, rows)), 0.025) for _ in range(2)]
        covered.append(
            np.mean(np.abs(2 * rng.standard_t(3, 200)) <= bands[0].quantile + bands[1].quantile)
        )
    assert np.mean(covered) >= conformal.stated_coverage(bands, 0.05)


def test_weights_restore_coverage_for_the_whole_subgroup():
    rng = np.random.default_rng(0)
    noisy = rng.random(20_000) < 0.1  # half of the subgroup, but seldom in this arm
    own = arm_of(rng.normal(0, np.where(noisy, 5, 1)), np.where(noisy, 9.0, 1.0))
    everyone = rng.normal(0, np.repeat([5, 1], 50_000))
    assert np.mean(np.abs(everyone) > conformal.arm_quantile(own, 0.05).quantile) == pytest.approx(
        0.05, abs=0.01
    )


@pytest.mark.parametrize(("first", "second"), [(7, 12), (60, 200), (300, 90)])
def test_tight_matches_listing_every_pair(first, second):
    rng = np.random.default_rng(first)
    control, treated = rng.normal(size=first), rng.exponential(size=second)
    pairs = np.abs(np.subtract.outer(treated, control))
    level = min(0.95 * (1 + 1 / min(first, second)), 1)
    expected = np.quantile(pairs, level, method="inverted_cdf")
    assert conformal.tight_half_width(arm_of(control), arm_of(treated), 0.05) == pytest.approx(
        expected, rel=1e-3
    )


def test_tight_covers_independent_noise_and_is_narrower():
    rng, covered, ratios = np.random.default_rng(0), [], []
    for _ in range(300):
        arms = [arm_of(rng.normal(size=50)) for _ in range(2)]
        reach = conformal.tight_half_width(*arms, 0.05)
        covered.append(np.mean(np.abs(rng.normal(0, np.sqrt(2), 500)) <= reach))
        ratios.append(reach / sum(conformal.arm_quantile(own, 0.025).quantile for own in arms))
    assert np.mean(covered) >= 0.95
    assert np.mean(ratios) < 0.75


def test_bounded_quantiles_add_across_batches_and_err_only_on_the_wide_side():
    residual = np.random.default_rng(0).standard_t(3, 200_000) * 1e-4
    parts = [arm_of(part).bounded() for part in np.array_split(residual, 9)]
    merged, exact = sum(parts[1:], parts[0]), conformal.arm_quantile(arm_of(residual), 0.025)
    found = conformal.arm_quantile(merged, 0.025)
    assert len(merged.values) < 30_000
    assert exact.quantile <= found.quantile <= 1.001 * exact.quantile
    assert found.miss_rate <= exact.miss_rate
