"""The faults that experiment platforms check for, each beside a sound twin."""

import numpy as np
import polars as pl
import pytest

from tests.experiments import covers, fit, grave, mended, rules, warnings_of

pytestmark = pytest.mark.slow


def ab_test(rows=4000, effect=0.0, seed=0):
    rng = np.random.default_rng(seed)
    t = rng.integers(2, size=rows)
    columns = {"tenure": rng.integers(1, 60, rows), "luck": rng.random(rows)}
    return pl.DataFrame({**columns, "t": t, "y": effect * t + rng.normal(size=rows)})


def quick(frame, **options):
    return fit(frame.drop("luck", strict=False), **{"estimator": "boosted", **options})


def losing(frame, where):
    return frame.with_columns(y=pl.when(~where).then("y"))


def test_losses_that_cancel_between_subgroups():
    crossed = (pl.col("t") == 1) == (pl.col("tenure") > 25)
    model = quick(losing(ab_test(), crossed & (pl.col("y") > 1.1)))
    assert grave(model) == ["uneven_missing"]
    assert "within some values of 'tenure'" in warnings_of(model)["uneven_missing"]


def test_uneven_losses_are_grave_unless_the_effect_dwarfs_them():
    lost = (pl.col("t") == 1) & (pl.col("luck") < 0.04)
    assert grave(quick(losing(ab_test(), lost))) == ["uneven_missing"]
    large = quick(losing(ab_test(effect=2), lost))
    assert (grave(large), list(warnings_of(large))) == ([], ["uneven_missing"])


def test_losses_that_follow_a_covariate():
    model = quick(losing(ab_test(), (pl.col("tenure") < 20) & (pl.col("luck") < 0.6)))
    assert "differ in 'tenure'" in warnings_of(model)["missing_by_covariate"]
    assert warnings_of(quick(losing(ab_test(), pl.col("luck") < 0.3))) == {}


def test_one_id_in_both_arms():
    frame = ab_test().with_columns(visitor=pl.format("v{}", pl.int_range(4000)))
    twice = pl.concat([frame, frame.head(120).with_columns(t=1 - pl.col("t"))])
    assert warnings_of(quick(twice))["id_in_both_arms"].startswith("120 values of 'visitor'")
    assert warnings_of(quick(frame)) == {}


@pytest.mark.parametrize("has_id", [False, True])
def test_a_ramp_up(has_id):
    early = pl.int_range(4000) < 1500
    frame = ab_test().with_columns(t=pl.col("luck") < pl.when(early).then(0.15).otherwise(0.5))
    assert grave(quick(frame)) == []  # harmless while the outcome stays level
    frame = frame.with_columns(y=pl.col("y") + early).drop("luck")
    if has_id:
        frame = frame.with_row_index("order_id").sample(fraction=1, shuffle=True, seed=0)
    assert grave(model := quick(frame)) == ["moving_share"]
    if has_id:
        assert covers(mended(model, frame).to_dict()["overall"], 0)


@pytest.mark.parametrize("by", ["t", "y"])
def test_a_sorted_file_is_no_ramp_up(by):
    assert warnings_of(quick(ab_test(effect=1).sort(by))) == {}


@pytest.mark.parametrize(("kept", "codes"), [(0.85, ["sample_ratio"]), (0.5, []), (1, [])])
def test_a_split_just_off_even(kept, codes):
    frame = ab_test(8000).filter((pl.col("t") == 0) | (pl.col("luck") < kept))
    assert grave(quick(frame)) == codes


def test_the_chance_of_treatment_among_three_arms():
    frame = ab_test().with_columns(t=pl.when(pl.col("luck") < 0.6).then(2).otherwise("t"))
    for chance, codes in ((0.2, []), (0.5, []), (0.35, ["propensity_mismatch"])):
        assert grave(quick(frame, treated=1, control=0, propensity=chance)) == codes


def test_one_row_that_drives_the_result():
    frame = ab_test(effect=0.5).with_columns(
        y=pl.when(pl.int_range(4000) == 7).then(9e4).otherwise("y")
    )
    assert "= 90,000" in warnings_of(quick(frame))["influential_row"]
    capped = quick(frame, cap="99.9%")
    assert warnings_of(capped) == {}
    assert capped.to_dict()["overall"]["estimate"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("exclude", [[], ["died"]])
def test_a_censored_time(exclude):
    rng = np.random.default_rng(0)
    frame = ab_test(1500).drop("luck")
    death, leaves = rng.exponential(10, 1500), rng.exponential(np.where(frame["t"], 8, 40))
    frame = frame.drop("y").with_columns(
        months=np.minimum(death, leaves), died=1 * (death < leaves)
    )
    assert "censored_outcome" in grave(model := quick(frame, outcome="months", exclude=exclude))
    assert covers(mended(model, frame).to_dict()["overall"], 0)


@pytest.mark.parametrize(
    ("name", "mean", "codes"), [("pweight", 300, 1), ("wt", 1, 1), ("weight", 75, 0)]
)
def test_sampling_weights_but_not_body_weights(name, mean, codes):
    frame = ab_test(1000).with_columns(((0.5 + pl.col("luck")) * mean).alias(name))
    assert grave(quick(frame)) == ["unused_weights"] * codes


def test_rows_that_are_cells():
    users = ab_test(6000).select(
        "t", band=pl.col("tenure") // 3, y=pl.col("luck") < 0.2 + 0.1 * pl.col("t")
    )
    cells = users.group_by("band", "t", maintain_order=True).agg(
        pl.col("y").sum(), visitors=pl.len()
    )
    assert "unused_counts" in grave(model := quick(cells, exclude="visitors"))
    assert covers(mended(model, cells).to_dict()["overall"], 0.1)
    assert grave(quick(users.with_columns(n=pl.int_range(6000) % 5 + 1))) == []


def rollout(seed, selection=0.0):
    rng = np.random.default_rng(seed)
    store, week = np.repeat(np.arange(300), 6), np.tile(np.arange(6), 300)
    start = rng.integers(-1, 8, 300)
    level = rng.normal(0, 0.5, 300) - selection * start
    t = week >= start[store]
    return pl.DataFrame(
        {
            "store": store,
            "week": week,
            "t": t,
            "y": level[store] + week / 2 + t + rng.normal(size=1800),
        }
    )


def test_a_staggered_rollout():
    models = [quick(rollout(seed), cluster="store", adjust="week") for seed in range(12)]
    assert np.mean([m.to_dict()["overall"]["estimate"] for m in models]) == pytest.approx(
        1, abs=0.06
    )
    assert not any(map(grave, models))
    assert grave(quick(rollout(0, 0.4), cluster="store", adjust="week")) == ["panel"]


def test_a_repeated_outcome_is_dropped_aloud_and_is_no_covariate(r2p):
    ab_test(300).write_csv("t.csv")
    result = r2p("fit", "t.csv", "--treatment", "t", "--outcome", "luck", "--outcome", "y")
    assert "only the last, 'y'" in result.err
    assert "predate the treatment: tenure." in result.out


def test_a_repeated_treatment_is_dropped_aloud(r2p):
    ab_test(300).with_columns(u=pl.col("luck") < 0.5).drop("luck").write_csv("t.csv")
    result = r2p("fit", "t.csv", "--treatment", "u", "--treatment", "t", "--outcome", "y")
    assert "only the last, 't', was analysed as one. For its effect together with 'u'" in result.err


def test_a_table_without_covariates_gets_its_overall_effect():
    frame = ab_test(500, effect=1).select("t", "y")
    model = quick(frame)
    assert rules(model) == ["all rows"]
    assert model.to_dict()["overall"]["estimate"] == pytest.approx(
        np.diff(frame.group_by("t").mean().sort("t")["y"])[0]
    )
    assert model.predict(frame)["subgroup"].to_list() == [1] * 500
    assert model.evaluate(ab_test(500, effect=1, seed=1)).holds
