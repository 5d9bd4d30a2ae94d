"""Inside another program: safe in its threads, and with no trace in its global settings."""

import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import polars as pl
import pytest
import xgboost
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_info, threadpool_limits

import r2p_cli
from r2p_cli import threads
from r2p_cli.estimators import trees
from r2p_cli.study.encoding import encode
from tests.experiments import fit, mixed_trial

pytestmark = pytest.mark.slow


def test_threads_that_share_a_loaded_model_get_its_own_answers(model, trial, tmp_path, monkeypatch):
    monkeypatch.setattr(trees, "THREADS_PAY_FROM", 100)
    model.save(tmp_path / "model.json")
    loaded, frames = r2p_cli.load(tmp_path / "model.json"), [trial[:5], trial[:200]]
    small, large = (encode(frame, model._fitted.columns) for frame in frames)
    with ThreadPoolExecutor(4) as pool:
        whole = list(pool.map(loaded.predict, frames * 4))
        # Without the reading of a table between them, the calls to xgboost surely overlap.
        bare = list(pool.map(loaded._predictor.predict, [small, large] * 200))
    assert pl.concat(whole).equals(pl.concat([model.predict(frame) for frame in frames] * 4))
    expected = [model._predictor.predict(each) for each in (small, large)]
    assert np.array_equal(np.vstack(bare), np.vstack(expected * 200))


class Slow(Ridge):
    def predict(self, X):
        time.sleep(0.01)
        return super().predict(X)


def test_a_custom_model_in_threads_leaves_standard_output_in_its_place(trial):
    model, before = fit(trial[:300], estimator=Slow()), sys.stdout
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: model.predict(trial[:5]), range(16)))
    assert sys.stdout is before


def test_overlapping_calls_keep_the_limit_on_blas_and_then_lift_it():
    def limits():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threads.limited(1):  # loads every library
        pass
    with threadpool_limits(2, "blas"), ExitStack() as first, ExitStack() as second:
        before = limits()
        first.enter_context(threads.limited(1))
        second.enter_context(threads.limited(1))
        first.close()
        assert limits() <= {1}
        second.close()
        assert limits() == before


@pytest.mark.parametrize(
    "options", [{"design": "observational"}, {"estimator": "forest"}, {"estimator": "gp"}], ids=str
)
def test_a_fit_leaves_global_settings_and_random_numbers_alone(options):
    def state():
        return xgboost.get_config(), pickle.dumps(np.random.get_state())

    frame = mixed_trial(150)
    with xgboost.config_context(verbosity=1):
        before = state()
        fit(frame, **options).predict(frame)
        assert state() == before
