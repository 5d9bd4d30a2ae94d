import pickle
import threading
from dataclasses import replace

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

from r2p_cli.errors import InputError
from r2p_cli.estimators import archive, custom
from r2p_cli.estimators.base import Sample, contrast, observed
from r2p_cli.estimators.custom_inputs import wants_frame
from r2p_cli.study.encoding import describe_column, encode

ROWS = 200
RNG = np.random.default_rng(0)
X, ARM = RNG.normal(size=(ROWS, 2)), RNG.integers(2, size=ROWS)
EFFECT = 1 + 2 * X[:, 0]
OUTCOME = X[:, 1] + ARM * EFFECT
EVENT = 1.0 * (OUTCOME > 0)
REGIONS = ["north", "south", None, "east"] * (ROWS // 4)


def sample_of(outcome=OUTCOME, **more_columns):
    frame = pl.DataFrame({"a": X[:, 0], "b": X[:, 1], **more_columns})
    columns = [describe_column(s, "text" if s.dtype == pl.String else "number") for s in frame]
    arm, fold = ARM.astype(np.int8), np.arange(ROWS) % 3
    return Sample(encode(frame, columns), outcome, arm, 2, np.full((ROWS, 2), 0.5), fold)


def lines(x, arm, outcome):
    return tuple(LinearRegression().fit(x[arm == each], outcome[arm == each]) for each in (0, 1))


class Outcomes:
    def fit(self, X, treatment, outcome):
        print("training")
        self.lines = lines(X, treatment, outcome)

    def predict_outcomes(self, X):
        return tuple(line.predict(X) for line in self.lines)


class LikeEconML:
    def fit(self, Y, T, *, X):
        self.lines = lines(X, T, Y)

    def effect(self, X):
        return self.lines[1].predict(X) - self.lines[0].predict(X)


class LikeCausalML:
    control_name = "placebo"

    def fit(self, X, y, treatment):  # the order of CausalML 1.0
        self.lines = lines(X, treatment != self.control_name, y)

    def predict(self, X):
        return (self.lines[1].predict(X) - self.lines[0].predict(X))[:, None]


class Answers(Outcomes):
    def __init__(self, answer):
        self.predict_outcomes = answer


def reloaded(predictor):
    return archive.from_bytes(archive.to_bytes(predictor), allow_pickle=True)


@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), LinearRegression()),
        (LinearRegression(), LinearRegression()),
        Outcomes(),
        LikeEconML(),
        LikeCausalML(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_each_style_finds_the_effect_and_survives_saving(model, capsys):
    sample, before = sample_of(region=REGIONS), cloudpickle.dumps(model)
    fit = custom.fit(sample, model)
    np.testing.assert_allclose(contrast(fit.out_of_sample), EFFECT, atol=1e-8)
    assert np.std(OUTCOME - observed(fit.out_of_sample, ARM)) < 0.2
    predicted = fit.predictor.predict(sample.features)
    np.testing.assert_allclose(contrast(predicted), EFFECT, atol=1e-8)
    assert np.array_equal(reloaded(fit.predictor).predict(sample.features), predicted)
    assert fit.predictor.predict(sample.features.take(np.arange(0))).shape == (0, 2)
    assert cloudpickle.dumps(model) == before
    assert capsys.readouterr().out == ""


def test_no_row_is_predicted_from_its_own_outcome():
    fit = custom.fit(sample_of(), KNeighborsRegressor(1))
    assert (observed(fit.out_of_sample, ARM) != OUTCOME).all()


def test_the_seed_fills_an_unset_random_state_only():
    def predicted(random_state, seed):
        model = make_pipeline(RandomForestRegressor(2, random_state=random_state))
        return custom.fit(replace(sample_of(), seed=seed), model).out_of_sample

    assert np.array_equal(predicted(None, 1), predicted(1, 2))
    assert not np.array_equal(predicted(None, 1), predicted(None, 2))


def test_a_classifier_gives_chances_even_when_an_arm_has_no_events():
    predicted = custom.fit(sample_of(EVENT * ARM), LogisticRegression()).out_of_sample
    assert (predicted[:, 0] == 0).all()
    assert ((predicted[:, 1] > 0) & (predicted[:, 1] < 1)).all()
    assert np.corrcoef(predicted[ARM == 1, 1], EVENT[ARM == 1])[0, 1] > 0.8


def test_a_column_transformer_gets_names_text_and_gaps():
    encoder = make_pipeline(SimpleImputer(strategy="constant"), OneHotEncoder())
    columns = make_column_transformer((encoder, ["region"]), ("passthrough", ["a", "b"]))
    model = make_pipeline(columns, LinearRegression())
    assert wants_frame(model) and not wants_frame(LinearRegression())
    bonus = np.array([region is None for region in REGIONS])
    fit = custom.fit(sample_of(OUTCOME + ARM * bonus, region=REGIONS), model)
    np.testing.assert_allclose(contrast(fit.out_of_sample), EFFECT + bonus, atol=1e-6)


def test_a_model_may_ask_for_polars():
    model = Answers(lambda frame: (frame.get_column("b"), frame.get_column("a")))
    model.wants_frame = "polars"
    assert np.array_equal(custom.fit(sample_of(), model, prefit=True).out_of_sample, X[:, ::-1])


def test_prefit_models_get_their_own_columns_and_are_not_refitted():
    pair = lines(pd.DataFrame({"b": X[:, 1], "a": X[:, 0]}), ARM, OUTCOME)
    fit = custom.fit(sample_of(np.zeros(ROWS), region=REGIONS), pair, prefit=True)
    np.testing.assert_allclose(contrast(fit.out_of_sample), EFFECT, atol=1e-8)


def test_without_a_treatment_one_prefit_regressor_is_enough():
    sample = replace(sample_of(), arm=np.zeros(ROWS, np.int8), arms=1)
    fit = custom.fit(sample, LinearRegression().fit(X, EFFECT), prefit=True)
    np.testing.assert_allclose(fit.out_of_sample, EFFECT[:, None], atol=1e-8)
    with pytest.raises(InputError, match="--no-treatment"):
        custom.fit(sample, Outcomes())


@pytest.mark.parametrize(
    ("model", "sample", "message"),
    [
        (LinearRegression().fit(X, OUTCOME), sample_of(), "cannot predict both arms"),
        ([LinearRegression()] * 2, sample_of(), "is not fitted"),
        (lines(X, ARM, OUTCOME), sample_of(region=REGIONS), "how it encoded region"),
        (lines(X, ARM, OUTCOME), sample_of(c=EFFECT), "trained on 2 columns"),
        (lines(pd.DataFrame(X, columns=["a", "z"]), ARM, OUTCOME), sample_of(), "trained on z"),
        ([LogisticRegression().fit(X, EVENT + 1)] * 2, sample_of(EVENT), "which is the event"),
    ],
)
def test_a_prefit_model_that_cannot_work_is_refused(model, sample, message):
    with pytest.raises(InputError, match=message):
        custom.fit(sample, model, prefit=True)


@pytest.mark.parametrize(
    ("model", "outcome", "message"),
    [
        ({"model": LinearRegression()}, OUTCOME, "of type dict"),
        (LinearRegression, OUTCOME, "Save an instance"),
        ([LinearRegression()] * 3, OUTCOME, "must be two"),
        (LogisticRegression(), OUTCOME, "not binary"),
        (LinearSVC(), EVENT, "no predict_proba"),
        (KNeighborsRegressor(0), OUTCOME, "failed in fit.*n_neighbors"),
        (Answers(lambda x: 1 / 0), OUTCOME, "ZeroDivisionError"),
        (Answers(lambda x: x), OUTCOME, "must return a pair"),
        (Answers(lambda x: (x, x)), OUTCOME, r"shape \(67, 2\)"),
        (Answers(lambda x: (x[:, 0], x[:, 0] * np.nan)), OUTCOME, "NaN"),
        (Answers(lambda x: ("low", "high")), OUTCOME, "other than numbers"),
    ],
)
def test_a_wrong_model_is_shown_the_protocol(model, outcome, message):
    with pytest.raises(InputError, match=message) as caught:
        custom.fit(sample_of(outcome), model)
    assert "def predict_outcomes(self, X)" in str(caught.value)


def test_a_model_that_cannot_be_saved_says_so():
    model = Answers(lambda x: tuple(x.T))
    model.lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be pickled"):
        custom.fit(sample_of(), model, prefit=True).predictor.state()


@pytest.mark.parametrize(
    "save",
    [
        lambda model, path: path.write_bytes(pickle.dumps(model)),
        lambda model, path: path.write_bytes(cloudpickle.dumps(model)),
        lambda model, path: joblib.dump(model, path, compress=3),
    ],
    ids=["pickle", "cloudpickle", "joblib"],
)
def test_each_pickle_format_loads(tmp_path, save):
    save(LinearRegression().fit(X, EFFECT), tmp_path / "model.pkl")
    np.testing.assert_allclose(custom.load_pickle(tmp_path / "model.pkl").predict(X), EFFECT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"a,b\n1,2\n", "Save it with pickle"),
        (b"cabsent_library\nModel\n.", "Install absent_library"),
        (b"c__main__\nAbsentModel\n.", "cloudpickle, which includes"),
        (pickle.dumps("forest"), "of type str"),
    ],
)
def test_a_file_that_will_not_load_names_the_cause(tmp_path, content, message):
    if content is not None:
        (tmp_path / "model.pkl").write_bytes(content)
    with pytest.raises(InputError, match=message):
        custom.load_pickle(tmp_path / "model.pkl")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("prefit", [False, True])
@pytest.mark.parametrize("library", ["econml.metalearners", "causalml.inference.meta"])
def test_the_real_libraries(library, prefit):
    module = pytest.importorskip(library)
    swapped = pd.DataFrame({"b": X[:, 1], "a": X[:, 0]})
    if library.startswith("econml"):
        model = module.TLearner(models=LinearRegression())
        model.fit(OUTCOME, ARM, X=swapped)
    else:
        model = module.BaseTRegressor(LinearRegression())
        model.fit(swapped, ARM, OUTCOME)
    fit = custom.fit(sample_of(), model, prefit)
    np.testing.assert_allclose(contrast(fit.out_of_sample), EFFECT, atol=1e-6)
