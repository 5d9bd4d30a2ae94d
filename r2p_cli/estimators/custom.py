"""A model that the user brings, trained by us or already fitted. Stored as a pickle."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.estimators import custom_styles as styles
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State, folds, nest, unnest
from r2p_cli.estimators.custom_inputs import Inputs, choose_inputs
from r2p_cli.estimators.dense import Dense

Member = tuple[Any, Inputs]  # a model, and the form in which it takes the covariates


@dataclass(frozen=True)
class Custom:
    kind: ClassVar[str] = "custom"

    members: list[Member]  # one per arm for a regression; otherwise one
    baseline: Predictor | None = None  # the control outcome, when the member gives only effects

    def predict(self, features: Features) -> Floats:
        if not len(features):  # scikit-learn refuses an empty table
            only = len(self.members) == 1 and styles.style_of(self.members[0][0]) == "regression"
            return np.empty((0, 1 if only else 2))
        predicted = _ask(self.members, features)
        if self.baseline is None:
            return predicted
        return _outcomes(self.baseline.predict(features), predicted)

    def state(self) -> State:
        import cloudpickle

        # Plain containers only, so that the file does not depend on the names of our classes.
        plain = [
            (model, inputs.form, inputs.names, inputs.dense and inputs.dense.state())
            for model, inputs in self.members
        ]
        try:
            payload = cloudpickle.dumps(plain)
        except Exception as error:
            raise InputError(
                f"The fitted custom model cannot be pickled ({error}). Give it a __getstate__ "
                "that drops open files, locks and connections."
            ) from error
        baseline = pack_all([] if self.baseline is None else [self.baseline])
        return {"pickle": np.frombuffer(payload, np.uint8), **nest("baseline", baseline)}


def restore(state: State) -> Custom:
    try:
        plain = pickle.loads(state["pickle"].tobytes())
    except Exception as error:
        raise _unreadable("the custom model in the estimator file", error) from error
    members = [
        (model, Inputs(form, names, dense and Dense(**dense)))
        for model, form, names, dense in plain
    ]
    return Custom(members, *unpack_all(unnest("baseline", state)))


def load_pickle(path: str | Path) -> object:
    """Read a file from pickle, joblib or cloudpickle. This runs any code that it holds."""
    import joblib

    try:
        model = joblib.load(path)
    except OSError as error:
        raise InputError(
            f"Cannot read the custom model {path}: {error.strerror or error}."
        ) from error
    except Exception as error:
        raise _unreadable(str(path), error) from error
    styles.style_of(model)  # refuse now, before a large table is read
    return model


def fit(sample: Sample, model: Any, prefit: bool = False) -> Fit:
    models = _models(model, sample, prefit)
    members = [(each, choose_inputs(each, sample.features, prefit)) for each in models]
    if prefit:
        predicted = _ask(members, sample.features)
    else:
        predicted, members = _cross_predict(members, sample), _train(members, sample)
    if styles.style_of(model) != "effect":
        return Fit(Custom(members), predicted)
    baseline = _fit_baseline(sample, predicted[:, 0])
    return Fit(Custom(members, baseline.predictor), _outcomes(baseline.out_of_sample, predicted))


def _models(model: Any, sample: Sample, prefit: bool) -> list[Any]:
    """A regression for each arm, or the one model that serves both."""
    style, is_pair = styles.style_of(model), isinstance(model, tuple | list)
    if sample.arms == 1 and (is_pair or style != "regression"):
        raise InputError(
            "With --no-treatment, the custom model must be one regressor or classifier."
        )
    if style != "regression":
        return [model]
    if prefit and sample.arms == 2 and not is_pair:
        raise styles.refusal(
            f"One prefit {type(model).__name__} cannot predict both arms. Save a "
            "(control, treated) pair of fitted models, or drop --prefit."
        )
    models = list(model) if is_pair else [model] * sample.arms
    for each in models:
        styles.check_classifier(each, sample.outcome, prefit)
    return models


def _train(members: list[Member], sample: Sample) -> list[Member]:
    trained = []
    for arm, (model, inputs) in enumerate(members):
        own = sample if len(members) == 1 else sample.take(np.flatnonzero(sample.arm == arm))
        x = inputs.of(own.features)
        trained.append((styles.train(model, x, own.arm, own.outcome, sample.seed), inputs))
    return trained


def _cross_predict(members: list[Member], sample: Sample) -> Floats:
    rows, blocks = [], []
    for kept, left_out in folds(sample.fold):
        rows.append(left_out)
        blocks.append(_ask(_train(members, sample.take(kept)), sample.features.take(left_out)))
    return np.vstack(blocks)[np.argsort(np.concatenate(rows))]


def _ask(members: list[Member], features: Features) -> Floats:
    return np.hstack([styles.predict(model, inputs.of(features)) for model, inputs in members])


def _fit_baseline(sample: Sample, effect: Floats) -> Fit:
    """Taking the effect off the treated rows lets every row teach the control outcome."""
    from r2p_cli.estimators import trees

    untreated = sample.outcome - sample.arm * effect
    return trees.fit(replace(sample, outcome=untreated, arm=np.zeros_like(sample.arm), arms=1))


def _outcomes(baseline: Floats, effect: Floats) -> Floats:
    return np.hstack([baseline, baseline + effect])


def _unreadable(what: str, error: Exception) -> InputError:
    if isinstance(error, ModuleNotFoundError):
        fix = f"Install {error.name} beside r2p or, if it is your own code, add it to PYTHONPATH."
    elif isinstance(error, AttributeError) and "__main__" in str(error):
        fix = (
            "Its class was defined in a script: save it with cloudpickle, which includes the code."
        )
    else:
        fix = "Save it with pickle, joblib or cloudpickle, under the library versions used here."
    return InputError(f"Cannot load {what} ({type(error).__name__}: {error}). {fix}")
