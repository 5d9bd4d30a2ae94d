import json

import numpy as np
import polars as pl
import pytest
from sklearn.tree import DecisionTreeRegressor

from r2p_cli import InputError
from r2p_cli.model.document import dumps
from r2p_cli.options import EvaluateOptions
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.evaluate import evaluate_table
from tests.experiments import fit, mixed_trial
from tests.model.documents import render_evaluation


def evaluate(model, frame, with_estimator=True, **options):
    predictor = model._predictor if with_estimator else None
    options = EvaluateOptions(threads=1, **options)
    return json.loads(
        dumps(evaluate_table(model._fitted, predictor, table_from_frame(frame), options))
    )


def changed(result, test):
    return [each["rule"] for each in result["subgroups"] if each[test] and each[test]["changed"]]


@pytest.mark.slow
def test_false_alarms_are_rare():
    """The checks hold for any estimator, so a quick one serves."""
    holds, quick = [], DecisionTreeRegressor(min_samples_leaf=20)
    for seed in range(20):
        model = fit(mixed_trial(600, seed), estimator=quick, propensity=0.5, max_subgroups=2)
        holds += [
            evaluate(model, mixed_trial(rows, 100 + rows + seed))["holds"] for rows in (300, 1000)
        ]
    assert np.mean(holds) >= 0.87  # 0.95, less two standard errors of these few runs


@pytest.mark.parametrize("with_estimator", [True, False])
def test_a_flipped_effect_is_caught_where_it_is(model, with_estimator):
    result = evaluate(model, mixed_trial(800, 1, flip=True), with_estimator)
    assert not result["holds"]
    assert changed(result, "effect") == ["age >= 50 and region in {east, north}"]


def test_a_moved_population_is_caught(model):
    result = evaluate(model, mixed_trial(2000, 1).filter(pl.col("age") > 35))
    assert "age < 50 or missing" in changed(result, "share")
    assert changed(result, "effect") == []


def test_a_small_shift_everywhere_is_caught_overall(model):
    result = evaluate(model, mixed_trial(4000, 1).with_columns(pl.col("y") - 0.5 * pl.col("t")))
    assert result["overall"]["changed"]
    assert "The overall effect has changed." in render_evaluation(result, "text")


def test_the_fits_own_rows_are_no_test(model, trial):
    assert [warning["code"] for warning in evaluate(model, trial)["warnings"]] == ["same_rows"]
    assert "rows that the model has not seen" in model.evaluate(trial).report()


def test_more_noise_is_caught(model):
    noise = np.random.default_rng(0).normal(0, 1.5, 2000)
    result = evaluate(model, mixed_trial(2000, 1).with_columns(pl.col("y") + noise))
    assert len(changed(result, "coverage")) == 3


def test_a_subgroup_without_rows_is_not_passed_in_silence(model):
    result = evaluate(model, mixed_trial(500, 1).filter(pl.col("age") < 50))
    assert [each["effect"]["new"] is None for each in result["subgroups"]].count(True) == 2
    assert "unchecked_subgroups" in [warning["code"] for warning in result["warnings"]]


def test_arms_may_be_spelled_otherwise_but_not_guessed(model):
    fresh = mixed_trial(500, 1)
    as_words = fresh.with_columns(
        t=pl.when(pl.col("t") == 1).then(pl.lit("Yes")).otherwise(pl.lit("No"))
    )
    assert evaluate(model, as_words) == evaluate(model, fresh)
    with pytest.raises(InputError, match="'0' does not occur"):
        evaluate(model, fresh.with_columns(pl.col("t") + 1))


@pytest.mark.parametrize("absent", [[], ["t", "y"]])
def test_true_effects_are_scored(model, absent):
    high = pl.when(pl.col("region").is_in(["north", "east"])).then(5).otherwise(2)
    fresh = mixed_trial(1000, 1).with_columns(tau=(pl.col("age") >= 50).fill_null(False) * high)
    result = evaluate(model, fresh.drop(absent), true_effect="tau")
    truth = result["truth"]
    assert (truth["v_in"], truth["overlap"], truth["coverage"]) == (0, 0, 1)
    assert truth["v_across"] == pytest.approx(np.var([0, 2, 5]))
    assert 0 < truth["root_pehe"] < 0.4
    for format in ("text", "markdown", "html"):
        assert "Variance across subgroups" in render_evaluation(result, format)
    assert "true_mean" in render_evaluation(result, "csv")
