"""From the user's choice to a fitted estimator. A backend is imported only when it is chosen."""

from dataclasses import replace
from importlib import import_module

from r2p_cli.estimators import per_arm
from r2p_cli.estimators.base import Fit, Part, Sample

_PER_ARM = {"xgboost": "trees", "forest": "forest"}


def fit_estimator(sample: Sample, choice: object, prefit: bool = False) -> Fit:
    """`choice` is the name of a built-in estimator, or a custom model."""
    if not isinstance(choice, str):
        from r2p_cli.estimators import custom

        return replace(custom.fit(sample, choice, prefit), parts=(Part(type(choice).__name__),))
    backend = import_module(f"r2p_cli.estimators.{_PER_ARM.get(choice, choice)}")
    fitted = per_arm.fit(backend.fit, sample) if choice in _PER_ARM else backend.fit(sample)
    return fitted if choice == "auto" else replace(fitted, parts=(Part(choice),))
