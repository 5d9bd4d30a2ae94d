"""A column that predicts the arm is evidence: one check, one question, and one next step."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.experiments import answers, covers, grave, mended, warnings_of
from tests.experiments import fit as fit_any

pytestmark = pytest.mark.slow

STEERED = "depended on"


def fit(frame, *roles, **options):
    return fit_any(frame, *roles, **{"estimator": "boosted", **options})


def overall(model):
    return model.to_dict()["overall"]


def flat(model):
    return " ".join(model.report().split())


def draw(rows, seed):
    rng = np.random.default_rng([seed, rows])
    return rng, pl.DataFrame({"a": rng.normal(size=rows), "b": rng.choice(list("pq"), rows)})


def ramp_up(name="seen", rows=3000, as_dates=True):
    """No effect. The share treated rises on the sixth day, and the early visitors do better."""
    rng, frame = draw(rows, 1)
    day = rng.integers(14, size=rows)
    t, y = rng.random(rows) < np.where(day < 5, 0.1, 0.5), (day < 5) + rng.normal(size=rows)
    when = [date(2026, 3, 1) + timedelta(int(each)) for each in day] if as_dates else day
    return frame.with_columns(pl.Series(name, when), t=t, y=y)


@pytest.mark.parametrize(
    "options",
    [{}, {"design": "randomized"}, {"features": "a,b"}, {"exclude": "seen"}, {"by": "b"}],
    ids=str,
)
def test_no_flag_hides_a_ramp_up(options):
    model = fit(frame := ramp_up(), **options)
    assert grave(model)[0] == "moving_share"
    assert "plain difference holds" not in flat(model)
    after = mended(model, frame, STEERED)
    assert grave(after) == []
    assert covers(overall(after), 0) and not covers(model.to_dict()["unadjusted"], 0)


def test_a_ramp_up_along_numbered_days_or_the_order_of_the_rows():
    frame = ramp_up("day", 1500, as_dates=False).sort("day")
    for table in (frame, frame.drop("day")):
        assert grave(fit(table, design="randomized", features="a,b")) == ["moving_share"]


def pooled(name, rows, labels=("S1", "S2", "S3")):
    """No effect. The strata differ in their shares treated, and in their outcomes."""
    rng, frame = draw(rows, 2)
    stratum = rng.integers(3, size=rows)
    t = rng.random(rows) < np.array([0.4, 0.8, 0.65])[stratum]
    y = np.array([1.5, 0, 0.5])[stratum] + rng.normal(size=rows)
    return frame.with_columns(pl.Series(name, np.array(labels)[stratum]), t=t, y=y)


@pytest.mark.parametrize("design", ["auto", "randomized"])
@pytest.mark.parametrize(
    "frame",
    [pooled("PROTOCOL", 600), pooled("site", 2500), pooled("n_in_home", 1200, (1, 2, 3))],
    ids=["trials", "named like a stratum", "a lottery by household"],
)
def test_a_column_that_may_have_steered_gets_every_reading(frame, design):
    model, name = fit(frame, design=design), frame.columns[2]
    (code,) = grave(model)
    assert "rows were lost" in warnings_of(model)[code]
    later, steered = list(answers(model).values())[:2]
    assert f"{name!r} came after" in later["premise"] and not covers(later["effect"], 0)
    assert f"block=[{name!r}]" in steered["command"] and covers(steered["effect"], 0)
    after = mended(model, frame, STEERED)
    assert grave(after) == []
    assert overall(after)["estimate"] == pytest.approx(steered["effect"]["estimate"], abs=0.01)
    if design == "randomized":  # whatever its name
        assert name not in [column["name"] for column in model.to_dict()["columns"]]


def test_how_loudly_it_asks_depends_on_what_was_said():
    frame, drawn = pooled("k", 1000), {"design": "randomized"}
    excluded, left_off = fit(frame, exclude="k", **drawn), fit(frame, features="a,b", **drawn)
    assert warnings_of(excluded) == warnings_of(left_off) == {}
    assert "The arms differ" not in flat(excluded)
    assert "The arms differ in k, which you did not name" in flat(left_off)
    assert grave(fit(frame, keep="k", **drawn)) == ["presumed_strata"]
    assert grave(fit(frame, features="a,b", by="k", **drawn)) == ["presumed_strata"]
    harmless = fit(frame.with_columns(y=pl.col("a")), features="b,k", **drawn)
    assert (grave(harmless), list(warnings_of(harmless))) == ([], ["presumed_strata"])


def test_the_plain_difference_is_not_offered_where_the_chances_are_known_to_differ():
    frame = pooled("k", 1500)
    later = (pl.col("y") + 2 * pl.col("t") > 1.5) ^ (pl.col("a") > 1.3)
    model = fit(frame.with_columns(m=later), design="randomized", adjust="k")
    assert covers(answers(model)["If 'm' came after the treatment"]["effect"], 0)


def lost_in_segment(rows=12_000):
    rng, frame = draw(rows, 3)
    kind = rng.choice(["u", "v", "w"], rows, p=[0.45, 0.45, 0.1])
    t, y = rng.random(rows) < 0.5, rng.random(rows) < 0.25
    lost = t & (kind == "w") & ~y & (rng.random(rows) < 0.5)
    return frame.with_columns(kind=kind, t=t, y=y).filter(~lost)


@pytest.mark.parametrize("options", [{"features": "a,b,kind"}, {}], ids=str)
def test_with_a_known_chance_an_uneven_segment_has_lost_rows(options):
    model = fit(lost_in_segment(), design="randomized", propensity=0.5, **options)
    text = warnings_of(model)[grave(model)[0]]
    assert "'kind' = w" in text and "rows were lost" in text
    assert not any(STEERED in premise for premise in answers(model))


@pytest.mark.parametrize("design", ["auto", "randomized", "observational"])
@pytest.mark.parametrize(("rows", "decimals", "side"), [(400, 3, 1), (3000, 0, -1)])
def test_a_cutoff_decided_the_treatment(design, rows, decimals, side):
    rng, frame = draw(rows, 4)
    score = rng.normal(60, 12, rows).round(decimals)
    t = side * score >= side * 64
    frame = frame.with_columns(s=score, t=t, y=0.4 * score + 2 * t + rng.normal(0, 3, rows))
    model = fit(frame, design=design)
    assert grave(model)[0] == "determines_treatment"
    assert "A cutoff on 's'" in flat(model) and "CI" not in flat(model)
    assert answers(model) == {}


def test_a_later_measurement_that_parts_the_arms_is_no_cutoff():
    rng, frame = draw(800, 5)
    t = rng.integers(2, size=800)
    frame = frame.with_columns(level=8 * t + rng.normal(size=800), t=t, y=rng.normal(size=800))
    assert grave(fit(frame, design="randomized")) == []


def test_a_treatment_that_only_survivors_can_get():
    rng, frame = draw(500, 6)
    life, wait = rng.exponential(100, 500), rng.exponential(60, 500)
    time, t = np.minimum(life, 250), wait < np.minimum(life, 250)
    start = pl.Series(np.where(t, wait, np.nan), nan_to_null=True)
    model = fit(frame.with_columns(op=start, t=t, y=time, d=life < 250), status="d")
    assert grave(model)[0] == "determines_treatment"
    assert "immortal time" in flat(model)


def two_doses(rows=900):
    """The slope is -2. `m` follows the gap between the doses, and so looks balanced by itself."""
    rng, frame = draw(rows, 7)
    other, gap = rng.integers(4, size=rows), rng.integers(3, size=rows) / 2
    m = rng.random(rows) < 0.2 + 0.5 * gap - 0.05 * other + 0.1
    y = -1 * gap - 2 * m + 0.4 * other + rng.normal(size=rows)
    return frame.with_columns(other=other, m=m, t=other + gap, y=y)


def test_a_second_dose_that_was_drawn_with_the_first():
    model = fit(frame := two_doses(), dose=True, design="randomized")
    assert "'other'" in warnings_of(model)[grave(model)[0]]
    after = mended(model, frame, "depended on 'other', and 'm' came after")
    assert grave(after) == [] and covers(overall(after), -2)
    assert not covers(model.to_dict()["unadjusted"], -2)


@pytest.mark.parametrize(
    "by", [["y"], ["took"], ["t"], ["trial", "t"], ["t", "y"], ["who"]], ids=str
)
def test_a_sorted_table_is_no_switchback_and_no_ramp_up(by):
    rng, frame = draw(rows := 1200, 8)
    trial, t = rng.integers(8, size=rows), rng.integers(2, size=rows)
    took = t * (rng.random(rows) < 0.7)
    y = trial / 4 + took + rng.normal(size=rows)
    frame = frame.with_columns(trial=trial, took=took, who=rng.permutation(rows), t=t, y=y)
    frame = frame.sort(by, maintain_order=True).with_columns(record=3 * pl.int_range(rows))
    assert grave(fit(frame, design="randomized", features="a,b,trial")) == []


def test_a_file_of_a_few_long_runs_is_sorted_though_short_ones_lie_between():
    rng, frame = draw(900, 9)
    t = np.concatenate([np.ones(300), rng.integers(2, size=60), np.zeros(340), np.ones(200)])
    y = np.repeat([0, 1, 0.5], 300) + rng.normal(size=900)
    frame = frame.with_columns(number=2 * pl.int_range(900), t=t, y=y)
    assert "runs_of_time" not in warnings_of(fit(frame, design="randomized"))


def test_delayed_entry_alone_is_no_sign_of_later_columns():
    """Only survivors enter, and the treated enter later, so the arms differ in a risk factor."""
    for seed in range(4):
        rng, frame = draw(2000, seed)
        t = rng.integers(2, size=2000)
        entry = (rng.random(2000) > np.where(t, 0.2, 0.7)) * rng.uniform(0, 18, 2000)
        death, end = rng.exponential(30 * np.exp(-frame["a"].to_numpy())), entry + 30
        frame = frame.with_columns(t=t, entry=entry, y=np.minimum(death, end), d=death <= end)
        model = fit(frame.filter(death > entry), status="d", entry="entry", horizon=24)
        assert grave(model) == [] and covers(overall(model), 0)


@pytest.mark.parametrize("parts", [("OS", "PFS"), (4, 8, 12), (0.5, 1.0, 1.5)], ids=str)
def test_a_row_for_each_person_and_endpoint_gets_a_line_that_keeps_one(parts):
    rng, people = draw(200, 10)
    people = people.with_columns(who=pl.int_range(200), t=rng.integers(2, size=200))
    frame = pl.concat(
        people.with_columns(part=pl.lit(part), y=at * pl.col("t") + rng.normal(at, 1, 200))
        for at, part in enumerate(parts)
    )
    model = fit(frame, design="randomized")
    assert grave(model) == ["stacked_rows"]
    after = mended(model, frame, f"about part = {parts[-1]!r}")
    assert grave(after) == [] and after.to_dict()["rows"]["used"] == 200
    assert covers(overall(after), len(parts) - 1)


def test_several_faults_get_one_question_a_line_each_and_then_init(r2p):
    frame = ramp_up().with_columns(copy=pl.col("y").exp(), took=pl.col("t") & (pl.col("a") > 0))
    frame.write_csv("test.csv")
    top = r2p("fit", "test.csv", "--treatment", "t", "--outcome", "y", "--estimator", "boosted").out
    first, *others = top.partition("\nNotes")[0].split("!! WARNING")[1:]
    assert "ramp-up" in " ".join(first.replace("!!", "").split()) and "\nr2p fit" in first
    assert others and not any("r2p fit" in each for each in others)
    assert "\nr2p init test.csv --treatment t --outcome y" in others[-1]


def test_adjusting_does_not_silence_rows_lost_against_a_known_chance():
    rng, frame = draw(4000, 21)
    browser, t, y = rng.random(4000) < 0.15, rng.integers(2, size=4000), rng.normal(size=4000)
    frame = frame.with_columns(browser=browser, t=t, y=y).filter(~(browser & (t == 1) & (y < 0)))
    assert "sample_ratio" in grave(fit(frame, adjust="browser", propensity=0.5))


def test_a_column_of_adjust_that_steered_within_blocks_enters_the_chances():
    rng, frame = draw(3000, 22)
    age, site = rng.uniform(0, 60, 3000), rng.integers(4, size=3000)
    t, y = rng.random(3000) < np.where(age < 30, 0.1, 0.6), (age >= 30) + rng.normal(size=3000)
    frame = frame.with_columns(age=age, site=site, t=t, y=y)
    model = fit(frame, block="site", adjust="age", estimator="boosted")
    assert grave(model) == [] and covers(overall(model), 0)


def test_a_column_that_tells_the_status_is_not_offered_as_having_steered():
    rng, frame = draw(600, 23)
    t = rng.integers(2, size=600)
    time, end = rng.exponential(np.where(t, 1, 4)), rng.uniform(1, 3, 600)
    why = np.where(time <= end, "relapse", "completed")
    frame = frame.with_columns(t=t, y=np.minimum(time, end), d=time <= end, why=why)
    lines = str(fit(frame, status="d", horizon=1).to_dict()["questions"])
    assert "randomized" in lines and "depended on" not in lines
