"""Missing outcomes: their counts, the tipping point, and the bounds under uneven loss."""

import numpy as np
import polars as pl
import pytest

from r2p_cli.inference.attrition import Enrolled, tipping_means
from r2p_cli.study.passes import sampling
from tests.experiments import fit, grave
from tests.kinds.draws import draw, quick


def trial(effect, lost, rows=2000, seed=0, binary=False):
    """`lost` gives the rows that go missing, from their arms, noise and an even draw."""
    rng = np.random.default_rng(seed)
    t, noise = rng.integers(2, size=rows), rng.normal(size=rows)
    y = 1.0 * (effect * t + noise > 0.5) if binary else effect * t + noise
    y[lost(t, noise, rng.random(rows))] = np.nan
    return pl.DataFrame({"t": t, "y": pl.Series(y, nan_to_null=True)})


def text(model):
    return " ".join(model.report().split())


def enrolled(frame):
    y, t = frame["y"].to_numpy(), frame["t"].to_numpy()
    return Enrolled(
        outcome=y, treated=t, weight=1.0 + 0 * t, cell=0 * t, group=np.arange(len(t)) % 10
    )


def test_the_shifts_are_those_of_dropping_the_extra_rows():
    y = np.random.default_rng(0).normal(size=200)
    y[:10], y[100:130] = np.nan, np.nan
    control = np.sort(y[10:100])
    shifts = enrolled(pl.DataFrame({"t": np.arange(200) // 100, "y": y})).shifts()
    plain = [y[130:].mean() - each.mean() for each in (control, control[20:], control[:70])]
    assert shifts + shifts[0] * np.array([0, 1, 1]) == pytest.approx(plain)


@pytest.mark.slow
def test_the_interval_covers_where_the_very_worst_were_lost():
    """The truth is then on a bound, so this is the hardest case."""
    held = []
    for seed in range(100):
        frame = trial(0.3, lambda t, noise, _: (t == 1) & (noise < -0.8), 600, seed)
        rows, arms = enrolled(frame), frame.group_by("t").agg(pl.col("y").var() / pl.count("y"))
        gap, least, _ = rows.shifts()
        held.append((gap + least - 0.3) / np.sqrt(arms["y"].sum() + rows.added_variances()[0]))
    assert abs(np.mean(held)) < 0.3
    assert 0.7 < np.std(held) < 1.15


def test_filling_in_the_tipping_point_just_undoes_the_finding():
    model = fit(frame := trial(0.25, lambda t, _, draw: draw < 0.15))
    (control, treated), overall = model.to_dict()["attrition"], model.to_dict()["overall"]
    gaps = frame.group_by("t").agg(pl.len(), pl.col("y").null_count()).sort("t").rows()
    assert [(int(e["arm"]), e["rows"], e["missing"]) for e in (control, treated)] == gaps
    point = treated["tipping_point"]
    value = pl.when(t=1).then(point["treated_mean"]).otherwise(point["control_mean"])
    filled = fit(frame.with_columns(pl.col("y").fill_null(value))).to_dict()["overall"]
    assert filled["estimate"] == pytest.approx(overall["estimate"] - overall["low"])
    assert "bounds" not in treated
    assert "To undo the overall finding, they would have to average -0." in text(model)


def test_a_rate_stops_at_its_ends():
    means, shares, ends = np.array([[0.1, 0.2], [0.1, 0.1], [1.0, 0.0]])
    assert tipping_means(means, shares, ends, 0.06) == pytest.approx([0.5, 0])
    assert tipping_means(means, shares, ends, 0.12) is None
    model = fit(trial(-1, lambda t, _, draw: draw < 0.02, binary=True))
    assert "No values of theirs could undo the overall finding." in text(model)


@pytest.mark.parametrize("room", [10_000, 1000])
@pytest.mark.parametrize(
    ("effect", "words"), [(0, "it is unclear whether"), (0.6, "t = 1 raises y")]
)
def test_uneven_loss_ends_in_bounds(effect, words, room, monkeypatch):
    monkeypatch.setattr(sampling, "sample_limit", lambda columns: room)
    frame = trial(effect, lambda t, noise, _: (t == 1) & (noise < -1))
    document = (model := fit(frame)).to_dict()
    bounds = document["attrition"][1]["bounds"]
    assert bounds["low"] < effect < document["overall"]["low"] < bounds["most"] < bounds["high"]
    assert grave(model) == ["uneven_missing"]
    assert text(model).startswith(f"Allowing for the uneven loss of outcomes, {words}")
    with pytest.warns(UserWarning):
        assert "lies within bounds" in text(model.evaluate(frame.head(1900)))


@pytest.mark.slow
def test_losses_that_cancel_in_number_are_bounded_within_their_groups():
    old = np.arange(2000) % 2 == 0
    frame = trial(
        0, lambda t, noise, _: np.where(old, (t == 1) & (noise < -1), (t == 0) & (noise > 1))
    )
    document = fit(frame.with_columns(old=old), estimator="boosted").to_dict()
    assert document["attrition"][1]["bounds"]["low"] < 0 < document["overall"]["low"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["weights", "ratio", "blocks", "three arms", "restricted mean"])
def test_other_kinds_are_bounded_too(name):
    frame = (data := draw(f"null, {name}", 1200)).frame.select(pl.exclude("^x.*$"))
    lost = pl.col("t").cast(str).is_in(["1", "a"]) & (np.random.default_rng(0).random(1200) < 0.2)
    model = quick(name, frame.with_columns(y=pl.when(~lost).then("y")))
    bounds = model.to_dict()["attrition"][1]["bounds"]
    assert bounds["low"] < np.average(data.effect, weights=data.weight) < bounds["high"]
    assert bounds["least"] < model.to_dict()["overall"]["estimate"] < bounds["most"]
    assert "lies within bounds" in text(model)
