"""Tables that are not a row for each independent unit, each beside a sound twin.

The columns' names say nothing, since a shape must show in the rows.
"""

import numpy as np
import polars as pl
import pytest

from r2p_cli.diagnostics.shapes import find_shapes
from r2p_cli.options import FitOptions
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.stages.read import read_study
from tests.experiments import covers, fit, grave, mended, rules, warnings_of

DESIGNS = ("auto", "randomized", "observational")
SURVIVAL = {"status": "s", "event": 1}
RISK = {"measure": "risk", "horizon": 20}


def shapes(frame, **options):
    study = read_study(table_from_frame(frame), FitOptions("y", "t", threads=1, **options))
    return {each.code: each.grave for each in find_shapes(study)}


def grid(units, periods):
    return np.repeat(np.arange(units), periods), np.tile(np.arange(periods), units)


def panel(rng, sound=False, periods=2):
    unit, period = grid(300, periods)
    start = rng.choice([periods, *range(1, periods)], 300)
    t = rng.random(len(unit)) < 0.3 if sound else period >= start[unit]
    y = (2 * (start < periods) + rng.normal(size=300))[unit] + period + t + rng.normal(size=len(t))
    return pl.DataFrame({"u": unit, "p": 2010 + period, "t": t, "y": y})


def ever_treated(rng, sound=False):
    unit, period = grid(200, 5)
    start = rng.choice([0, 0, 2002, 2004], 200)
    frame = pl.DataFrame({"u": unit, "p": 2000 + period, "g": start[unit], "t": start[unit] > 0})
    frame = frame.with_columns(y=rng.normal(size=200)[unit] + rng.normal(size=1000))
    return frame.drop("g") if sound else frame


def crossover(rng, sound=False):
    unit, period = grid(100, 2)
    first = rng.permutation(100) < 50
    t = rng.random(200) < 0.5 if sound else first[unit] == (period == 0)
    y = rng.normal(0, 3, 100)[unit] + t + rng.normal(size=200)
    return pl.DataFrame({"u": unit, "p": period, "q": first[unit], "t": t, "y": y})


def blocks(rng, sound=False, size=6):
    places = rng.choice([size // 3, 2 * size // 3], 200)
    block = np.repeat(np.arange(200), size)
    t = np.concatenate([rng.permutation(size) < each for each in places])
    t = rng.random(len(t)) < 0.5 if sound else t
    y = (4 * (places < size / 2) + rng.normal(size=200))[block] + t + rng.normal(size=len(t))
    return pl.DataFrame({"u": block, "a": rng.normal(size=len(t)), "t": t, "y": y})


def switchback(rng, sound=False):
    place, second = rng.integers(3, size=3000), rng.integers(40 * 3600, size=3000)
    window = place * 40 + second // 3600
    t = rng.random(3000) < 0.5 if sound else (rng.random(120) < 0.5)[window]
    y = rng.normal(size=120)[window] + rng.normal(size=3000)
    return pl.DataFrame({"c": 1_700_000_000 + second, "g": place, "t": t, "y": y})


def take_up(rng, sound=False, always=0.0):
    a, offered, keen = rng.normal(size=3000), rng.random(3000) < 0.5, rng.normal(size=3000)
    t = np.where(offered, keen + a > -0.5, rng.random(3000) < always)
    z = rng.permutation(offered) if sound else offered
    return pl.DataFrame({"a": a, "z": z, "t": t, "y": 2 * keen + t + rng.normal(size=3000)})


def exposure(rng, sound=False):
    t = rng.integers(2, size=2000)
    years = rng.uniform(0.2, 2 + t)
    y = rng.poisson(rng.gamma(3, 1 / 3, 2000) * (1 if sound else years))
    return pl.DataFrame({"a": rng.normal(size=2000), "e": years, "t": t, "y": y})


def late_entry(rng, sound=False):
    t, entry = rng.integers(2, size=2000), rng.uniform(0, 20, 2000)
    death = rng.exponential(15 + 10 * t)
    frame = pl.DataFrame({"e": entry, "t": t, "y": np.minimum(death, 50), "s": 1 * (death < 50)})
    return frame if sound else frame.filter(pl.col("y") > pl.col("e"))


def start_and_stop(rng, sound=False):
    unit, visit = grid(300, 3)
    stop = rng.exponential(5, (300, 3)).cumsum(axis=1)
    start = np.column_stack([np.zeros(300), stop[:, :2]]).ravel()
    columns = {"t": unit % 2, "y": stop.ravel(), "s": rng.integers(2, size=900) * (visit == 2)}
    # The time of a relapse, or else of the last visit, does not pass the outcome either.
    relapse = np.minimum(rng.exponential(10, 900), stop.ravel())
    return pl.DataFrame({"e": relapse if sound else start, **columns})


def competing(rng, sound=False):
    t = rng.integers(2, size=1000)
    first, second = rng.exponential(15, 1000), rng.exponential(50 - 30 * t)
    y = np.minimum(np.minimum(first, second), 28)
    status = np.select([y == 28, first < second], [0, 1], 0 if sound else 2)
    return pl.DataFrame({"a": rng.normal(size=1000), "t": t, "y": y, "s": status})


SHAPES = {
    "two periods": (panel, "panel", {"cluster": "u"}),
    "staggered": (lambda rng, sound=False: panel(rng, sound, 5), "panel", {}),
    "ever treated": (ever_treated, "panel", {"cluster": "u"}),
    "crossover": (crossover, "crossover", {}),
    "blocks of six": (blocks, "blocks", {}),
    "blocks of nine": (lambda rng, sound=False: blocks(rng, sound, 9), "blocks", {}),
    "switchback": (switchback, "runs_of_time", {}),
    "take-up": (take_up, "take_up", {}),
    "exposure": (exposure, "unequal_exposure", {}),
    "late entry": (late_entry, "late_entry", SURVIVAL),
    "start and stop": (start_and_stop, "late_entry", SURVIVAL),
    "competing": (competing, "competing_events", SURVIVAL),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_told_whatever_the_design_and_its_twin_is_not(name):
    make, code, options = SHAPES[name]
    for seed, design in enumerate(DESIGNS):
        rng = np.random.default_rng(seed)
        assert shapes(make(rng), design=design, **options) == {code: True}
        assert shapes(make(rng, sound=True), design=design, **options) == {}


@pytest.mark.parametrize("name", SHAPES)
def test_naming_the_covariates_hides_no_shape(name):
    make, code, options = SHAPES[name]
    frame = make(rng := np.random.default_rng(3))
    frame = frame.with_columns(b=rng.normal(size=len(frame)))
    assert shapes(frame, features=[n for n in "ab" if n in frame], **options) == {code: True}


@pytest.mark.slow
def test_coins_seldom_make_a_shape_of_a_grid():
    rng = np.random.default_rng(0)
    unit, period = grid(40, 4)
    frames = (
        pl.DataFrame({"u": unit, "p": period, "t": rng.random(160) < 0.5, "y": y})
        for y in (period + 0.0, rng.normal(size=40)[unit] + rng.normal(size=160))
        for _ in range(100)
    )
    assert sum(bool(shapes(frame)) for frame in frames) <= 2


def test_crossing_over_both_ways():
    assert shapes(take_up(np.random.default_rng(0), always=0.08)) == {"take_up": True}


@pytest.mark.slow
def test_the_offer_gives_its_own_effect():
    frame = take_up(np.random.default_rng(0))
    after = mended(fit(frame, estimator="boosted"), frame, "effect of the offer")
    assert grave(after) == []
    assert covers(after.to_dict()["overall"], frame.filter("z")["t"].mean())


@pytest.mark.slow
def test_rates_show_no_effect_where_counts_did():
    frame = exposure(np.random.default_rng(0))
    model = fit(frame, estimator="boosted")
    assert model.to_dict()["unadjusted"]["low"] > 0
    after = mended(model, frame, "at risk")
    assert (grave(after), rules(after)) == ([], ["all rows"])
    assert covers(after.to_dict()["overall"], 0)


@pytest.mark.slow
@pytest.mark.parametrize("size", [6, 9])
def test_blocks_are_compared_within(size):
    frame = blocks(np.random.default_rng(0), size=size)
    model = fit(frame, estimator="boosted", design="randomized")
    assert model.to_dict()["unadjusted"]["high"] < 0.3
    after = mended(model, frame)
    assert grave(after) == []
    assert covers(after.to_dict()["overall"], 1)


def test_the_shares_of_blocks_as_chances_draw_no_warning():
    frame = blocks(np.random.default_rng(0)).with_columns(p=pl.col("t").mean().over("u"))
    model = fit(frame, estimator="boosted", propensity="p", cluster="u")
    assert warnings_of(model) == {}
    assert covers(model.to_dict()["overall"], 1)


def test_pairs_get_a_note_on_the_precision_that_is_lost():
    frame = crossover(np.random.default_rng(0)).drop("p", "q")
    assert shapes(frame) == {"blocks": False}
    assert shapes(frame, cluster="u") == {}


@pytest.mark.slow
def test_a_crossover_ends_in_its_effect():
    frame = crossover(np.random.default_rng(0))
    after = mended(fit(frame, estimator="boosted"), frame)
    assert (grave(after), after.to_dict()["blocks"]["column"]) == ([], "u")
    assert covers(after.to_dict()["overall"], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "premise", "options", "truth"),
    [
        (panel, "in parallel", {"cluster": "u"}, 1),
        (ever_treated, "in parallel", {}, 0),
        (take_up, "effect of taking it", {}, 1),
        (late_entry, "is the time of entry", SURVIVAL | RISK, np.exp(-20 / 15) - np.exp(-20 / 25)),
        (competing, "rules the event out", SURVIVAL | RISK, 0.516 - 0.633),
    ],
)
def test_the_line_for_a_shape_ends_in_the_effect(make, premise, options, truth):
    frame = make(np.random.default_rng(1))
    after = mended(fit(frame, estimator="boosted", **options), frame, premise)
    assert grave(after) == []
    assert covers(after.to_dict()["overall"], truth)


def test_windows_as_clusters_settle_a_switchback():
    frame = switchback(np.random.default_rng(0))
    window = pl.format("{} {}", "g", (pl.col("c") - 1_700_000_000) // 3600)
    assert shapes(frame.with_columns(w=window), cluster="w") == {}


def test_repeated_visits_are_asked_about_unless_the_arms_were_drawn():
    frame = ever_treated(np.random.default_rng(0), sound=True)
    frame = frame.with_columns(y=pl.col("y") + pl.col("p") / 2)
    assert shapes(frame, cluster="u", design="observational") == {"panel": True}
    assert shapes(frame, cluster="u", design="randomized") == {"panel": False}
    assert shapes(frame, cluster="u", design="observational", adjust="p") == {}


def test_a_clock_with_fewer_ticks_than_runs_did_not_make_them():
    rng, (unit, _) = np.random.default_rng(0), grid(200, 4)
    y = rng.normal(size=200)[unit] + rng.normal(size=800)
    frame = pl.DataFrame({"c": unit // 100, "t": (rng.random(200) < 0.5)[unit], "y": y})
    assert "runs_of_time" not in shapes(frame)


def test_one_slip_in_the_records_does_not_hide_a_time_of_entry():
    frame = late_entry(np.random.default_rng(0))
    frame[0, "e"] = frame[0, "y"] + 1
    assert shapes(frame, **SURVIVAL) == {"late_entry": True}
