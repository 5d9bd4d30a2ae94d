"""The words of a cut: each must earn its place."""

import math
from itertools import combinations

import numpy as np
import pytest

from r2p_cli.inference.selection import log_prior_of_set
from r2p_cli.search.certainty import credible_bins
from r2p_cli.search.cuts import BinScores, SizeLimits, likeliest_cuts

LIMITS = SizeLimits(usual=39, least=6)


def binned(codes, effect, rng, ordered, bins, noise=2.0):
    """`bins` is the code of a missing value."""
    scores, arm = effect + noise * rng.normal(size=len(codes)), np.arange(len(codes)) % 2
    rows = np.bincount(2 * codes + arm, minlength=2 * bins + 2).reshape(-1, 2) + 0.0
    return BinScores.of(codes, rows, scores, ordered)


def cut_of(bins, limits=LIMITS):
    cuts = likeliest_cuts(bins, limits)
    return cuts and cuts.median(bins.totals, bins.noise())


def named(cut):
    return set(min((np.flatnonzero(side) for side in (cut.goes_left, ~cut.goes_left)), key=len))


def with_gaps(seed, effect, share=0.2):
    rng = np.random.default_rng(seed)
    codes = np.where(rng.random(2_000) < share, 100, rng.integers(100, size=2_000))
    return cut_of(binned(codes, effect(codes), rng, True, 100))


def test_a_gap_alone_is_not_given_a_threshold():
    cuts = [with_gaps(seed, lambda codes: 0.6 * (codes == 100)) for seed in range(100)]
    assert np.mean([cut.is_on_missing for cut in cuts]) >= 0.93


def test_a_threshold_that_is_real_keeps_its_place_beside_the_gaps():
    cuts = [with_gaps(seed, lambda codes: 0.7 * (codes >= 70)) for seed in range(100)]
    assert np.mean([cut.goes_left[0] and not cut.goes_left[-2:].any() for cut in cuts]) >= 0.93


def test_a_few_gaps_that_show_nothing_do_not_join_the_side_with_the_effect():
    def effect(codes):
        return np.where(codes == 100, 0.5, codes >= 45)

    cuts = [with_gaps(seed, effect, share=0.002) for seed in range(100)]
    assert (
        np.mean([cut.goes_left[-1] for cut in cuts if cut.filled[-1]]) >= 0.8
    )  # by size alone, under half


@pytest.mark.parametrize("odd", [{17}, {3, 40, 77}], ids=["one", "three"])
def test_odd_categories_among_many_uneven_ones_are_named_exactly(odd):
    exact = []
    for rng in map(np.random.default_rng, range(100)):
        codes = (121 ** rng.random(20_000)).astype(int) - 1
        effect = np.isin(codes, list(odd)) * 12 / np.sqrt(np.bincount(codes)[max(odd)])
        exact.append(named(cut_of(binned(codes, effect, rng, False, 120))) == odd)
    assert np.mean(exact) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_the_set_is_the_likeliest_of_all_sets(seed):
    rng = np.random.default_rng(seed)
    codes = rng.choice(11, 3_000, p=rng.dirichlet(np.full(11, 3)))
    bins = binned(codes, 0.6 * (codes % 4 == 0), rng, False, 11)
    counts, means = bins.counts[:11], bins.totals[:11] / bins.counts[:11]
    pooled = bins.noise(bins.gains(np.eye(12, dtype=bool)).max())
    own = (bins.squares[:11] - counts * means**2) / (counts - 1)
    weights = counts / np.maximum(own, pooled)

    def log_odds(members):
        sides = [list(members), [at for at in range(11) if at not in members]]
        gap = np.subtract(*(np.average(means[side], weights=weights[side]) for side in sides))
        variance = sum(1 / weights[side].sum() for side in sides)
        return gap**2 / variance / 2 - math.log(len(members) ** 2 * math.comb(11, len(members)))

    every = (members for size in range(1, 6) for members in combinations(range(11), size))
    assert named(cut_of(bins, SizeLimits(1, 1))) == set(max(every, key=log_odds))


def test_the_prior_of_sets_adds_up_to_one():
    sizes = np.arange(1, 5)
    lists = [math.comb(9, size) for size in sizes]
    assert np.exp(log_prior_of_set(sizes, 9)) @ lists == pytest.approx(1)


def test_the_largest_category_may_be_the_odd_one():
    rng = np.random.default_rng(0)
    codes = np.where(rng.random(4_000) < 0.7, 0, rng.integers(1, 20, size=4_000))
    assert named(cut_of(binned(codes, 1.0 * (codes == 0), rng, False, 25))) == {0}


def test_a_category_that_is_too_small_is_not_padded_with_others():
    rng = np.random.default_rng(0)
    codes = np.where(np.arange(3_000) < 8, 0, rng.integers(1, 60, size=3_000))
    assert cut_of(binned(codes, 8.0 * (codes == 0), rng, False, 60)) is None


def test_gaps_that_are_too_few_are_not_padded_with_a_threshold():
    rng, codes = np.random.default_rng(0), np.append(np.arange(2_000) // 20, [100] * 10)
    assert cut_of(binned(codes, 8.0 * (codes == 100), rng, True, 100)) is None


def test_a_side_is_small_only_if_it_clearly_differs():
    rng, codes = np.random.default_rng(0), np.arange(2_000) // 20
    assert (~cut_of(binned(codes, 4.0 * (codes == 99), rng, True, 100)).goes_left).sum() == 1
    for _ in range(20):
        bins = binned(codes, 0.0, rng, True, 100)
        left = likeliest_cuts(bins, LIMITS).goes_left @ bins.counts
        assert min(left.min(), 2_000 - left.max()) >= 2 * LIMITS.usual


@pytest.mark.parametrize("noisier", [1, 3], ids=["even noise", "one noisy side"])
def test_the_range_of_a_cut_holds_it(noisier):
    held, widths = [], []
    for rng in map(np.random.default_rng, range(300)):
        codes = rng.integers(70, size=1_500)
        noise = np.where(codes >= 55, 2 * noisier, 2)
        bins = binned(codes, 0.7 * noisier * (codes >= 55), rng, True, 70, noise)
        first, last = credible_bins(bins, False, 0.05)
        held.append(first < 55 <= last)
        widths.append(last - first)
    assert np.mean(held) >= 0.93
    assert np.median(widths) <= 20
