"""From the user's choice to a fitted estimator. A backend is imported only when it is chosen."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from r2p_cli.arrays import Ints
from r2p_cli.errors import InputError
from r2p_cli.estimators import pairwise, per_arm
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.subset import Subset, narrowed
from r2p_cli.model.records import Part
from r2p_cli.options import ESTIMATORS
from r2p_cli.urls import refuse_url

_PER_ARM = {"xgboost": "trees", "forest": "forest"}


def fit_on_columns(sample: Sample, columns: Sequence[int], choice: object, prefit: bool) -> Fit:
    """A model that was fitted elsewhere gets every column, since it was made for them."""
    if len(columns) == len(sample.features.levels) or prefit or choice == "constant":
        return fit_estimator(sample, choice, prefit)
    places = np.array(columns)
    fitted = fit_estimator(_narrowed(sample, places), choice)
    return replace(fitted, predictor=Subset(fitted.predictor, places))


def _narrowed(sample: Sample, places: Ints) -> Sample:
    outside = sample.outside and _narrowed(sample.outside, places)
    return replace(sample, features=narrowed(sample.features, places), outside=outside)


def fit_estimator(sample: Sample, choice: object, prefit: bool = False) -> Fit:
    """`choice` is the name of a built-in estimator or of its module, or a custom model."""
    if sample.arms > 2 and choice not in ("constant", *_PER_ARM):
        if not isinstance(choice, str):
            raise InputError(
                "A custom model compares two arms. Pick two with --treated and --control, or "
                "use a built-in --estimator to compare them all."
            )
        return pairwise.fit(lambda pair: fit_estimator(pair, choice), sample)
    if not isinstance(choice, str):
        from r2p_cli.estimators import custom

        return replace(custom.fit(sample, choice, prefit), parts=(Part(type(choice).__name__),))
    backend = import_module(f"r2p_cli.estimators.{_PER_ARM.get(choice, choice)}")
    fitted = per_arm.fit(backend.fit, sample) if choice in _PER_ARM else backend.fit(sample)
    return fitted if fitted.parts else replace(fitted, parts=(Part(choice),))


def check_choice(given: object) -> Path | None:
    """The file of a pickled model, if it names one."""
    if not isinstance(given, str | Path) or given in ESTIMATORS:
        return None
    refuse_url(given, "--estimator")
    if not Path(given).is_file():
        raise InputError(
            f"--estimator must be {', '.join(ESTIMATORS)} or the path of a pickled model, but "
            f"there is no file {str(given)!r}."
        )
    return Path(given)


def load_choice(given: object) -> object:
    """A built-in estimator's name, or the custom model that the user named."""
    if (path := check_choice(given)) is None:
        return given
    from r2p_cli.estimators.custom import load_pickle

    return load_pickle(path)
