"""The gain curve against a plain twin that sorts the rows, and from the table to the report."""

import json

import numpy as np
import polars as pl
import pytest

from benchmarks.accuracy.gains import true_gains
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.decisions.qini import SHARES, QiniEstimator
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.scoring.ranking import edges_of, sum_streamed
from r2p_cli.study.passes import batches, sampling
from tests.experiments import fit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
ROWS, MEASURE = 1_000, Measure(("0", "1"), against_control(2), 0.05, False, False)


def draw_scores(rng, effect, weighted=False):
    baseline, weight = rng.normal(size=ROWS), rng.uniform(1, 9, ROWS) if weighted else None
    predicted = np.column_stack([baseline, baseline + effect])
    return Scores(predicted, rng.normal(size=(ROWS, 1)), rng.integers(2, size=ROWS), weight)


def qini_of(scores):
    contrast = MEASURE.contrasts[0]
    return QiniEstimator(
        MEASURE, contrast, MEASURE.means([Sums.of(scores)]).effect(0, contrast), ROWS
    )


def curve_of(scores, batch=ROWS):
    edges = edges_of(scores.predicted, scores.sizes)
    parts = [
        sum_streamed(scores.take(x), edges).sums[0] for x in np.arange(ROWS).reshape(-1, batch)
    ]
    tenths = [sum(own[1:], own[0]) for own in zip(*parts, strict=True)]
    return qini_of(scores).of_ranked([each for each in tenths if each.n])


def plain_gain(scores, rows):
    own = scores.take(rows)
    left = [np.average(own.residual[:, 0], weights=own.weights * (own.arm == a)) for a in (0, 1)]
    return (np.diff(own.predicted).mean() + left[1] - left[0]) * len(rows) / ROWS


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("batch", [ROWS, 50])
def test_the_curve_is_that_of_the_sorted_rows(weighted, batch):
    rng = np.random.default_rng(0)
    scores = draw_scores(rng, effect := rng.normal(size=ROWS), weighted)
    curve = curve_of(scores, batch)
    for sign, points in ((1, curve.raising), (-1, curve.lowering)):
        order = np.argsort(-sign * effect)
        plain = [sign * plain_gain(scores, order[: round(share * ROWS)]) for share in SHARES]
        assert [each.estimate for each in points] == pytest.approx(plain)


def test_rows_that_tie_are_treated_at_random():
    scores = draw_scores(np.random.default_rng(0), (np.arange(ROWS) < 350) + 0.5)
    knots = [0, *(plain_gain(scores, np.arange(end)) for end in (350, ROWS))]
    found = [each.estimate for each in curve_of(scores).raising]
    assert found == pytest.approx(np.interp(SHARES, [0, 0.35, 1], knots))


def test_most_of_the_luck_in_sorting_equal_subgroups_is_taken_off():
    rng, stated, plain = np.random.default_rng(0), [], []
    for _ in range(40):
        scores = draw_scores(rng, 0.0)
        means = MEASURE.means([Sums.of(scores.take(x)) for x in np.arange(ROWS).reshape(5, -1)])
        stated.append(qini_of(scores).of_estimated(means, means, np.full(5, 0.2)).area)
        plain.append(true_gains(own := np.diff(means.value).repeat(200), own, None)[-1])
    assert np.mean([each.value for each in stated]) < np.mean(plain) / 2
    assert sum(each.interval(0.05)[0] > 0 for each in stated) <= 2


def many_weak(rows, seed):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=(rows, 8)), rng.integers(2, size=rows)
    y = x[:, 0] + t * (effect := 0.2 + 0.2 * x.sum(axis=1)) + rng.normal(size=rows)
    return pl.DataFrame({**{f"x{at}": x[:, at] for at in range(8)}, "t": t, "y": y}), effect


@pytest.fixture(scope="module")
def weak():
    return fit(many_weak(2_000, 0)[0], max_subgroups=3)


def assert_true(curve, model, sign=1):
    frame, effect = many_weak(10_000, 1)
    predicted = model.predict(frame)
    for key, column in (("ranking", "effect"), ("rules", "subgroup_effect")):
        truth = true_gains(sign * effect, sign * predicted[column].to_numpy(), None)
        for point, gain in zip(curve, truth, strict=False):
            own = point[key]
            # In this sample the first subgroup lies 3.4 standard errors from its truth.
            assert abs(own["estimate"] - gain) < 0.85 * (own["high"] - own["low"]) < 0.25


def test_the_report_says_what_the_rules_leave(weak, model):
    document = weak.to_dict()
    assert [each["share"] for each in document["gain_curve"]] == SHARES.tolist()
    assert document["gain_curve"][-1]["ranking"]["low"] == pytest.approx(document["overall"]["low"])
    assert_true(document["gain_curve"], weak)
    assert "The rules leave" in weak.report()
    assert "The rules leave" not in model.report()
    assert all(text in weak.report("html") for text in ("At random", "Predicted", "beats a random"))


def test_a_full_trees_table_with_that_remark_still_fits_a_screen():
    model = fit(many_weak(4_000, 0)[0].rename({"x0": "a_first_long_name", "x1": "a_second_one"}))
    assert len(model.to_dict()["subgroups"]) == 8
    assert "The rules leave" in model.report()
    assert len(model.report().partition("\n\nThese figures")[0].splitlines()) <= 40
    assert "Covariates, which" in model.report(details=True)


def test_within_blocks_the_fifths_still_show_the_predictions():
    rng = np.random.default_rng(0)
    x, t, pair = rng.normal(size=600), np.arange(600) % 2, np.arange(600) // 2
    frame = pl.DataFrame({"x": x, "t": t, "pair": pair, "y": t + rng.normal(size=600)})
    fifths = fit(frame, block="pair", estimator="forest").to_dict()["gains"][0]["fifths"]
    predicted = [each["predicted"] for each in fifths]
    assert predicted == sorted(predicted, reverse=True)
    assert np.mean(predicted) == pytest.approx(1, abs=0.25)
    assert max(abs(each["predicted"] - each["measured"]["estimate"]) for each in fifths) > 0.2


def test_lower_is_better_turns_the_curve_round(weak):
    assert_true(json.loads(weak.report("json", lower_is_better=True))["gain_curve"], weak, -1)
    check = weak.evaluate(many_weak(2_000, 2)[0], lower_is_better=True)
    assert_true(check.to_dict()["gain_curve"], weak, -1)
    assert "The fit promised" in check.report()


def test_a_streamed_table_is_ranked_whole(weak, monkeypatch):
    frame = many_weak(6_000, 2)[0]
    whole = weak.evaluate(frame).to_dict()["gain_curve"]
    monkeypatch.setattr(sampling, "MOST_ROWS", 1_500)
    monkeypatch.setattr(batches, "BATCH_ROWS", 2_500)
    for own, other in zip(weak.evaluate(frame).to_dict()["gain_curve"], whole, strict=True):
        assert own["ranking"] == pytest.approx(other["ranking"], abs=0.01)
    streamed = fit(frame, max_subgroups=3)
    assert_true(streamed.to_dict()["gain_curve"], streamed)
