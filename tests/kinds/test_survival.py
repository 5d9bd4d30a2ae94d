"""Competing events, delayed entry, and start and stop rows."""

import numpy as np
import polars as pl
import pytest
from lifelines import KaplanMeierFitter
from statsmodels.duration.survfunc import CumIncidenceRight

import r2p_cli
from benchmarks.kinds import HORIZON
from tests.experiments import covers, grave, mended, warnings_of
from tests.kinds.draws import bare, draw, quick


def arms(frame):
    return [frame.filter(t=arm) for arm in (0, 1)]


@pytest.mark.parametrize("ties", [False, True])
def test_competing_events_give_aalen_johansen(ties):
    frame = draw("competing", 1200).frame.select("t", "y", "status")
    frame = frame.with_columns((pl.col("y") + 0.05).round(1)) if ties else frame
    risks, variances, lost = [], [], []
    for own in arms(frame):
        oracle = CumIncidenceRight(own["y"].to_numpy(), own["status"].to_numpy())
        seen = oracle.times <= HORIZON
        risks.append(oracle.cinc[0][seen][-1])
        variances.append(oracle.cinc_se[0][seen][-1] ** 2)
        lost.append(oracle.cinc[0][seen] @ np.diff(oracle.times[seen], append=HORIZON))
    document = quick("competing", frame).to_dict()
    found = document["overall"]
    assert [found["control_mean"], found["treated_mean"]] == pytest.approx(risks)
    assert found["std_error"] == pytest.approx(np.sqrt(sum(variances)), rel=0.01)
    curve = document["subgroups"][0]["arms"]["control"]["survival_curve"]
    assert curve[-1] == pytest.approx(1 - risks[0], abs=1e-4)
    found = bare("competing", frame, measure="rmst")
    assert [found["control_mean"], found["treated_mean"]] == pytest.approx(lost)


def test_delayed_entry_gives_the_left_truncated_kaplan_meier():
    frame = draw("delayed entry", 1600).frame.select("t", "entry", "y", "status")
    risks, variances = [], []
    for own in arms(frame):
        oracle = KaplanMeierFitter().fit(
            *(own[n].to_numpy() for n in ("y", "status")), entry=own["entry"].to_numpy()
        )
        risks.append(1 - oracle.predict(HORIZON))
        variances.append((1 - risks[-1]) ** 2 * oracle._cumulative_sq_.loc[:HORIZON].iloc[-1])
    document = quick("delayed entry", frame).to_dict()
    found = document["overall"]
    assert [found["control_mean"], found["treated_mean"]] == pytest.approx(risks)
    assert found["std_error"] == pytest.approx(np.sqrt(sum(variances)), rel=0.02)
    curve = document["subgroups"][0]["arms"]["control"]["survival_curve"]
    assert curve[-1] == pytest.approx(1 - risks[0], abs=1e-4)


def test_competing_events_with_delayed_entry():
    rng = np.random.default_rng(0)
    t, entry = rng.integers(2, size=6000), np.maximum(rng.uniform(-1, 2, 6000), 0)
    times = np.array([np.full(6000, 3), rng.exponential(2, 6000), rng.exponential(4 - 3 * t)])
    frame = pl.DataFrame({"t": t, "entry": entry, "y": times.min(0), "status": times.argmin(0)})
    found = bare("competing", frame.filter(pl.col("y") > pl.col("entry")), entry="entry")
    control, treated = (0.5 / rate * (1 - np.exp(-rate * HORIZON)) for rate in (0.75, 1.5))
    assert covers(found, treated - control)


def spells(frame):
    """Each person's follow-up in two halves, in no order."""
    people = frame.with_row_index("who").with_columns(half=(pl.col("entry") + pl.col("y")) / 2)
    halves = people.with_columns(y="half", status=False), people.with_columns(entry="half")
    return pl.concat(halves).drop("half").sample(fraction=1, shuffle=True, seed=0)


def test_start_and_stop_rows_give_what_a_row_for_each_person_does():
    frame = draw("delayed entry", 600).frame
    whole, cut = bare("delayed entry", frame), bare("delayed entry", spells(frame), cluster="who")
    assert cut["estimate"] == pytest.approx(whole["estimate"])
    assert cut["std_error"] == pytest.approx(whole["std_error"], rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"t": 1 - pl.col("t")}, "changes its 't'"),
        ({"y": pl.col("y") - 1e-4}, "a gap or an overlap"),
        ({"status": pl.lit(True)}, "goes on after an event"),
    ],
)
def test_spells_that_are_not_one_follow_up_are_refused(change, words):
    rows, ((name, value),) = spells(draw("delayed entry", 300).frame), change.items()
    is_first = (pl.col("who") == 5) & (pl.col("y") == pl.col("y").min().over("who"))
    rows = rows.with_columns(pl.when(is_first).then(value).otherwise(name).alias(name))
    with pytest.raises(r2p_cli.InputError, match=f"who '5' .*{words}"):
        bare("delayed entry", rows, cluster="who")


def test_an_event_among_a_handful_at_risk_is_a_grave_warning():
    frame = draw("delayed entry", 600).frame.select("t", "entry", "y", "status")
    late = frame.with_columns(pl.col("entry", "y") + 0.5)
    assert list(warnings_of(quick("delayed entry", late))) == ["late_start"]
    early = pl.DataFrame([[0], [0.0], [0.1], [True]], schema=late.schema)
    assert "thin_risk_set" in grave(quick("delayed entry", pl.concat([late, early])))


def test_recurrent_events_are_refused_even_where_every_spell_ends_in_one():
    rows = spells(draw("delayed entry", 300).frame)
    with pytest.raises(r2p_cli.InputError, match="goes on after an event"):
        is_last = pl.col("y") == pl.col("y").max().over("who")
        bare("delayed entry", rows.with_columns(status=~is_last), cluster="who")


def test_spells_without_their_person_are_asked_about():
    frame = draw("delayed entry", 400).frame.select("t", "entry", "y", "status")
    after = mended(quick("delayed entry", rows := spells(frame)), rows, "is one person")
    assert (grave(after), after.to_dict()["rows"]["used"]) == ([], len(frame))


def test_a_column_that_is_not_adjusted_for_stays_out_of_the_model_of_censoring():
    frame = draw("null, risk", 1500).frame.select("t", "y", "status")
    later = frame.with_columns(post_visits=np.random.default_rng(0).poisson(3 * frame["y"]))
    document = quick("risk", later, design="randomized").to_dict()
    assert document["overall"]["estimate"] == pytest.approx(bare("risk", frame)["estimate"])


@pytest.mark.slow
def test_a_time_that_often_equals_the_outcome_is_a_later_column():
    frame = draw("null, risk", 600).frame.select("t", "y", "status")
    last = pl.col("y") + pl.col("status") * pl.Series(np.random.default_rng(0).exponential(3, 600))
    assert "copies_outcome" in grave(
        quick("risk", frame.with_columns(q=last), design="observational")
    )


def test_spells_that_never_touch_are_still_not_taken_for_a_site():
    rows = spells(draw("delayed entry", 300).frame)
    with pytest.raises(r2p_cli.InputError, match="a gap or an overlap"):
        bare("delayed entry", rows.with_columns(pl.col("entry") + 1e-9), cluster="who")


@pytest.mark.slow
def test_groups_that_the_model_of_survival_cannot_see_are_doubted():
    frame = draw("null, delayed entry", 600).frame
    assert "unmodelled_risk" in grave(quick("delayed entry", frame, by=["x0"], exclude=["x0"]))
    assert "unmodelled_risk" not in grave(quick("delayed entry", frame, by=["x0"]))


@pytest.mark.parametrize(("measure", "horizon"), [("rmst", 10), ("rmst", 20), ("risk", 19)])
def test_a_horizon_before_any_event_is_refused(measure, horizon):
    times = np.arange(200) // 2 + 1
    frame = pl.DataFrame({"t": [0, 1] * 100, "y": times, "d": 1 * (times >= 20)})
    with pytest.raises(
        r2p_cli.InputError, match="No event falls .* first is at 20: choose a later"
    ):
        r2p_cli.fit(frame, treatment="t", outcome="y", status="d", horizon=horizon, measure=measure)


def test_another_outcome_that_changes_between_spells_is_refused():
    rows = spells(draw("delayed entry", 300).frame).with_columns(harm=pl.col("y") > 1)
    with pytest.raises(r2p_cli.InputError, match="more than one value of 'harm'"):
        bare("delayed entry", rows, cluster="who", also="harm")
