"""Blocks, pairs and crossovers."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy.stats import ttest_rel

import r2p_cli
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.inference.within_blocks import blocking_of, residuals_within
from tests.experiments import covers, fit, grave, rules
from tests.kinds.draws import bare, draw


def by_block(frame):
    y, t = pl.col("y"), pl.col("t")
    cells = {"n": pl.len(), "gap": y.filter(t == 1).mean() - y.filter(t == 0).mean()}
    cells["variance"] = sum(y.filter(t == a).var() / (t == a).sum() for a in (0, 1))
    return frame.group_by("block").agg(**cells)


def test_pairs_give_the_paired_t_test():
    frame = draw("null, pairs", 120).frame
    frame = frame.with_columns(y=pl.col("block") + pl.Series(np.random.default_rng(0).random(120)))
    oracle = ttest_rel(*(frame.filter(t=arm)["y"] for arm in (1, 0)))
    found = bare("pairs", frame)
    assert (found["low"], found["high"]) == pytest.approx(tuple(oracle.confidence_interval()))


def test_small_blocks_give_the_mean_of_their_own_differences():
    frame = draw("null, blocks", 1200).frame
    gaps, found = by_block(frame)["gap"], bare("blocks", frame)
    assert found["estimate"] == pytest.approx(gaps.mean())
    assert found["std_error"] == pytest.approx(gaps.std() / np.sqrt(len(gaps)), rel=0.01)


def test_large_strata_give_neymans_estimate():
    rng = np.random.default_rng(0)
    block = rng.choice(4, 2000, p=[0.1, 0.2, 0.3, 0.4])
    t = rng.random(2000) < 0.2 + 0.2 * block
    frame = pl.DataFrame({"block": block, "t": 1 * t, "y": t - 5 * block + rng.normal(size=2000)})
    own, found = by_block(frame), bare("blocks", frame)
    share = own["n"] / 2000
    assert found["estimate"] == pytest.approx((share * own["gap"]).sum())
    assert found["std_error"] == pytest.approx((share**2 * own["variance"]).sum() ** 0.5, rel=0.01)


@pytest.mark.parametrize(("size", "places"), [(2, 1), (3, 1), (6, 4)])
def test_a_group_that_cuts_through_blocks_gets_its_own_effect(size, places):
    """Nothing is modelled, so a level from whole blocks would pull 4 towards the others' 0."""
    rng, block = np.random.default_rng(0), np.arange(6000 * size) // size
    arm = (rng.random((6000, size)).argsort(axis=1) < places).ravel().astype(int)
    inside = rng.random(len(arm)) < 0.4
    y = rng.normal(size=6000)[block] + 4 * arm * inside + rng.normal(size=len(arm))
    weight = 1 / np.where(arm, places / size, 1 - places / size)
    blocking = blocking_of(block, None, np.full(len(arm), size))
    scores = Scores(np.zeros((len(arm), 2)), y[:, None], arm, weight, block, blocking=blocking)
    means = ArmMeans.of([Sums.of(scores.take(side)) for side in (inside, ~inside)])
    for group, truth in enumerate((4, 0)):
        effect = means.effect(group, against_control(2)[0])
        assert abs(effect.value - truth) < 3 * effect.std_error < 0.2


def test_blocks_with_one_arm_are_set_aside_and_counted():
    frame = draw("null, pairs", 200).frame.select("block", "t", "y")
    gaps = frame.with_columns(y=pl.when(pl.int_range(200) >= 7).then("y"))
    model = fit(gaps, block="block")
    document = model.to_dict()
    assert document["blocks"]["count"] == 96
    assert (document["rows"]["missing_outcome"], document["rows"]["outside_overlap"]) == (7, 1)
    assert "lacking an arm: 1 block" in " ".join(model.report().split())
    assert document["overall"]["estimate"] == pytest.approx(bare("pairs", frame[8:])["estimate"])


def clusters_in_fours(rng):
    school = np.repeat(np.arange(60), rng.integers(10, 30, 60))
    t = rng.permuted(np.tile([0, 0, 1, 1], (15, 1)), axis=1).ravel()[school]
    y = rng.normal(0, 5, 15)[school // 4] + rng.normal(0, 0.3, 60)[school] + t
    return pl.DataFrame(
        {"block": school // 4, "school": school, "t": t, "y": y + rng.normal(size=len(t))}
    )


@pytest.mark.slow
def test_clusters_drawn_within_blocks_are_covered_and_gain_the_blocks_precision():
    rng = np.random.default_rng(0)
    found = [bare("pairs", clusters_in_fours(rng), cluster="school") for _ in range(60)]
    assert np.mean([each["low"] <= 1 <= each["high"] for each in found]) >= 0.88
    assert np.mean([each["std_error"] for each in found]) < 0.13  # 1.3 across the blocks


def test_clusters_that_cross_the_blocks_are_refused():
    frame = clusters_in_fours(np.random.default_rng(0)).with_columns(school=pl.col("school") % 14)
    with pytest.raises(r2p_cli.InputError, match="cross"):
        bare("pairs", frame, cluster="school")


def test_a_crossover_finds_its_subgroups_and_none_in_its_sequence():
    rng, (person, period) = np.random.default_rng(0), np.divmod(np.arange(300), 2)
    first, old = rng.permutation(150) < 75, rng.random(150) < 0.5
    t = first[person] == (period == 0)
    y = (
        rng.normal(0, 10, 150)[person]
        + 8 * period
        + t * (2 + 4 * old[person])
        + rng.normal(0, 3, 300)
    )
    columns = {"who": person, "visit": period, "order": first[person], "old": old[person]}
    model = fit(pl.DataFrame(columns | {"t": t, "y": y}), block="who")
    assert (sorted(rules(model)), grave(model)) == (["old = false", "old = true"], [])
    assert [each["column"] for each in model.to_dict()["left_out"]] == ["order"]
    for each in model.to_dict()["subgroups"]:
        assert covers(each["effect"], 6 if each["rule"] == "old = true" else 2)


def test_the_row_numbers_of_the_smallest_table_are_no_covariate():
    frame = draw("null, pairs", 20).frame.select("block", "t", "y").sort("t")
    document = fit(frame.with_row_index("rownames"), block="block").to_dict()
    assert document["left_out"] == [{"column": "rownames", "reason": "id"}]


def test_paired_clusters_of_unequal_size_give_the_effect_for_a_row():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(600), size := rng.choice([3, 30], 600))
    t = (np.repeat(rng.integers(2, size=300), 2) ^ np.tile([0, 1], 300))[site]
    effect = 2.0 * (size[site] == 3)
    y = t * effect + rng.normal(size=len(t))
    frame = pl.DataFrame({"block": site // 2, "site": site, "t": t, "y": y})
    assert covers(bare("pairs", frame, cluster="site"), effect.mean())


@pytest.mark.slow
def test_blocks_that_differ_in_follow_up_enter_the_model_of_censoring():
    rng, block = np.random.default_rng(0), np.arange(20_000) % 2
    t = 1 * (rng.random(20_000) < 0.2 + 0.6 * block)
    event, end = (
        rng.exponential(1 / (0.15 + block)),
        np.where(block, rng.uniform(0, 2.5, 20_000), 3),
    )
    frame = pl.DataFrame({"block": block, "t": t, "y": np.minimum(event, end), "s": event <= end})
    document = fit(frame, block="block", status="s", horizon=2, measure="risk").to_dict()
    assert abs(document["overall"]["estimate"]) < abs(document["unadjusted"]["estimate"]) - 0.01


@pytest.mark.parametrize("sizes", [[1, 1], [1, 9], [3, 3, 30, 30], [1, 2, 3], [1, 5, 2, 7, 4]])
def test_over_all_lotteries_each_draws_effect_counts_by_its_size(sizes):
    sizes, count = np.array(sizes, float), len(sizes)
    effect, blocking = (
        np.arange(count) ** 2.0,
        blocking_of(np.zeros(count, int), None, np.full(count, count)),
    )
    gaps = []
    for treated in combinations(range(count), half := count // 2):
        arm = np.isin(np.arange(count), treated)
        within = residuals_within((100 + arm * effect)[:, None], blocking, sizes)[:, 0]
        gaps.append(sizes @ (within * np.where(arm, count / half, -count / (count - half))))
    assert np.mean(gaps) == pytest.approx(sizes @ effect)
