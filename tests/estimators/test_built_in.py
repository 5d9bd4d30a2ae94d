import io
import zipfile

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from r2p_cli.errors import InputError
from r2p_cli.estimators import archive, forest
from r2p_cli.estimators.base import Features, Sample, contrast, observed
from r2p_cli.estimators.blend import blend_weights
from r2p_cli.estimators.dense import Dense
from r2p_cli.estimators.registry import fit_estimator
from r2p_cli.estimators.regression import RegressionTask

pytestmark = pytest.mark.slow

NAMES = ["auto", "xgboost", "boosted", "forest"]


def make_sample(rows=900, signal=1.0, scale=1.0):
    rng = np.random.default_rng(0)
    stamp = 1.7e15 + rng.integers(0, 1000, rows)  # all the same to float32
    values = np.column_stack([rng.normal(size=rows), rng.integers(4, size=rows), stamp])
    arm, effect = rng.integers(2, size=rows), 2.0 * (stamp > 1.7e15 + 500) + (values[:, 1] == 2)
    y = scale * (signal * (values[:, 0] + arm * effect) + rng.normal(0, 0.5, rows))
    values[::17, 0] = np.nan
    fold = np.arange(rows) % 5
    return Sample(Features(values, (0, 5, 0)), y, arm, 2, np.full((rows, 2), 0.5), fold), effect


@pytest.mark.parametrize("name", NAMES)
def test_it_learns_the_effect_and_survives_saving(name):
    sample, effect = make_sample()
    predictor = fit_estimator(sample, name).predictor
    predicted = predictor.predict(sample.features)
    assert np.mean((contrast(predicted) - effect) ** 2) < 0.2 * effect.var()
    restored = archive.from_bytes(archive.to_bytes(predictor), allow_pickle=False)
    assert np.array_equal(restored.predict(sample.features), predicted)


@pytest.mark.parametrize("name", NAMES)
def test_residuals_are_out_of_sample(name):
    sample, _ = make_sample(signal=0)
    residual = sample.outcome - observed(fit_estimator(sample, name).out_of_sample, sample.arm)
    assert residual.var() > 0.99 * sample.outcome.var()


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_the_outcomes_units_do_not_matter(scale):
    sample, effect = make_sample(scale=scale)
    predicted = fit_estimator(sample, "auto").predictor.predict(sample.features)
    assert np.mean((contrast(predicted) / scale - effect) ** 2) < 0.1 * effect.var()


def test_the_copied_forest_predicts_as_scikit_learn_does():
    sample, _ = make_sample()
    dense = Dense.learn(sample.features)
    matrix = forest._inputs(dense, sample.features)
    fitted = RandomForestRegressor(10, max_depth=forest.MAX_DEPTH, random_state=0).fit(
        matrix, sample.outcome
    )
    copied = forest.copy_trees(dense, fitted).predict(sample.features)
    assert copied[:, 0] == pytest.approx(fitted.predict(matrix))


def test_a_blend_follows_the_evidence():
    sample, _ = make_sample()
    good, other = sample.outcome + np.random.default_rng(1).normal(size=(2, len(sample)))
    weights = blend_weights(RegressionTask(sample, sample.outcome), [good, other, good + 30])
    assert weights == pytest.approx([0.5, 0.5, 0], abs=0.06)


def zipped(**arrays):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name, array in arrays.items():
            with file.open(f"{name}.npy", "w") as entry:
                np.save(entry, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"not a zip", "cannot be read"),
        (zipped(kind=np.array([{}], object)), "cannot be read"),
        (zipped(kind=np.frombuffer(b"registry", np.uint8)), "unknown kind"),
        (zipped(kind=np.frombuffer(b"custom", np.uint8)), "--allow-pickle"),
    ],
    ids=["junk", "object array", "other module", "pickle"],
)
def test_an_estimator_file_runs_no_code(payload, words):
    with pytest.raises(InputError, match=words):
        archive.from_bytes(payload, allow_pickle=False)
