"""The styles of model that a user may bring, and how each is trained and asked."""

import copy
import inspect
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, Literal

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.errors import InputError
from r2p_cli.estimators.custom_inputs import parts

Style = Literal["outcomes", "effect", "regression"]

PROTOCOL = """A custom model is one of:
  - a scikit-learn regressor, classifier or pipeline, or a (control, treated) pair of them
  - an EconML or CausalML estimator
  - an object with these two methods:
      def fit(self, X, treatment, outcome): ...  # treatment is 0 or 1
      def predict_outcomes(self, X): ...         # returns (mu0, mu1), a number per row in each"""

# A user's model may not be safe in threads, and overlapping redirections would never be undone.
_ONE_CALL = threading.RLock()


def refusal(problem: str) -> InputError:
    return InputError(f"{problem}\n{PROTOCOL}")


def style_of(model: Any) -> Style:
    if inspect.isclass(model):
        raise refusal(f"The custom model is the class {model.__name__}. Save an instance of it.")
    if isinstance(model, tuple | list):
        if len(model) != 2 or any(_is_pair(m) or style_of(m) != "regression" for m in model):
            raise refusal("A list of models must be two regressors or classifiers.")
        return "regression"
    if _has(model, "predict_outcomes"):
        return "outcomes"
    if _has(model, "effect") or (_has(model, "predict") and _treatment_argument(model)):
        return "effect"
    if _has(model, "predict"):
        return "regression"
    raise refusal(f"The custom model, of type {type(model).__name__}, has no way to predict.")


def train(model: Any, x: Any, arm: Ints, outcome: Floats, seed: int) -> Any:
    """A fitted copy. The user's object is never changed."""
    style, arm, outcome = style_of(model), arm.astype(np.int64), outcome.copy()
    if style == "regression" and _is_classifier(model):
        if len(np.unique(outcome)) == 1:  # most classifiers refuse to learn from one class
            from sklearn.dummy import DummyRegressor

            return DummyRegressor().fit(x, outcome)
        outcome = outcome.astype(np.int64)
    with _blamed(model, "fit"):
        fresh = _fresh(model, style, seed)
        if style == "regression":
            fresh.fit(x, outcome)
        elif style == "outcomes":
            fresh.fit(x, arm, outcome)
        elif _has(fresh, "effect"):
            fresh.fit(outcome, arm, X=x)
        else:
            # By name, since CausalML 1.0 is to swap these two.
            fresh.fit(x, y=outcome, **{str(_treatment_argument(fresh)): _labels(fresh, arm)})
    return fresh


def predict(model: Any, x: Any) -> Floats:
    """As (rows, 2) for the style "outcomes"; otherwise as (rows, 1)."""
    style = style_of(model)
    if style == "outcomes":
        with _blamed(model, "predict_outcomes"):
            pair = model.predict_outcomes(x)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise refusal(f"{_name(model)}.predict_outcomes must return a pair, (mu0, mu1).")
        return np.hstack([_checked(model, half, len(x)) for half in pair])
    with _blamed(model, "predict"):
        values = _effect(model, x) if style == "effect" else _mean(model, x)
    return _checked(model, values, len(x))


def check_classifier(model: Any, outcome: Floats, prefit: bool) -> None:
    if not _is_classifier(model):
        return
    if not np.isin(outcome, (0, 1)).all():
        raise refusal(f"{_name(model)} is a classifier, but the outcome is not binary.")
    if not _has(model, "predict_proba"):
        raise refusal(f"{_name(model)} has no predict_proba. Wrap it in CalibratedClassifierCV.")
    if prefit and list(getattr(model, "classes_", (0, 1))) != [0, 1]:
        raise InputError(
            f"The prefit classifier's classes are {', '.join(map(str, model.classes_))}, so r2p "
            "cannot tell which is the event. Fit it on 0 and 1, with 1 for the event."
        )


@contextmanager
def _blamed(model: Any, action: str) -> Iterator[None]:
    try:
        with _ONE_CALL, redirect_stdout(sys.stderr):  # stdout may be carrying the model file
            yield
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if type(error).__name__ == "NotFittedError":
            raise InputError(f"{_name(model)} is not fitted. Fit it, or drop --prefit.") from error
        raise refusal(f"The custom model {_name(model)} failed in {action}. {cause}") from error


def _fresh(model: Any, style: Style, seed: int) -> Any:
    from sklearn.base import clone

    fresh = clone(model, safe=False) if style == "regression" else copy.deepcopy(model)
    for part in (fresh, *parts(fresh)):
        if getattr(part, "random_state", seed) is None:
            part.random_state = seed
    return fresh


def _labels(model: Any, arm: Ints) -> Any:
    """CausalML finds the control rows by the label that the user gave it."""
    control = getattr(model, "control_name", 0)
    treated = f"not {control}" if isinstance(control, str) else control + 1
    return np.where(arm == 1, treated, control)


def _effect(model: Any, x: Any) -> Any:
    if _has(model, "effect"):
        return model.effect(x)
    values = model.predict(x)
    is_uplift_tree = _name(model) == "UpliftTreeClassifier"  # alone, it gives a rate per arm
    return np.diff(values, axis=1) if is_uplift_tree else values


def _mean(model: Any, x: Any) -> Any:
    return np.asarray(model.predict_proba(x))[:, 1] if _is_classifier(model) else model.predict(x)


def _checked(model: Any, values: Any, rows: int) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise refusal(f"{_name(model)} predicted something other than numbers.") from error
    if array.shape not in ((rows,), (rows, 1)):
        raise refusal(f"{_name(model)} predicted an array of shape {array.shape} for {rows} rows.")
    if bad := np.count_nonzero(~np.isfinite(array)):
        raise refusal(f"{_name(model)} predicted NaN or infinity for {bad} of {rows} rows.")
    return array.reshape(rows, 1)


def _treatment_argument(model: Any) -> str | None:
    arguments = inspect.signature(model.fit).parameters if _has(model, "fit") else ()
    return next((name for name in ("treatment", "T") if name in arguments), None)


def _is_classifier(model: Any) -> bool:
    from sklearn.base import is_classifier

    if hasattr(model, "__sklearn_tags__"):
        return bool(is_classifier(model))
    return _has(model, "predict_proba")


def _is_pair(model: Any) -> bool:
    return isinstance(model, tuple | list)


def _has(model: Any, method: str) -> bool:
    return callable(getattr(model, method, None))


def _name(model: Any) -> str:
    return type(model).__name__
