"""The covariates, in the form that a user's model expects them."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from inspect import isclass, ismodule, isroutine
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features
from r2p_cli.estimators.dense import Dense


@dataclass(frozen=True)
class Inputs:
    form: str  # dense | numbers | pandas | polars
    names: list[str] | None = None  # for a frame: its columns, in order
    dense: Dense | None = None

    def of(self, features: Features) -> Any:
        if self.dense is not None:
            return self.dense.filled(features)
        if self.form == "numbers":
            return features.values.copy()  # a model may scale its input in place
        frame = pl.DataFrame([features.frame[name] for name in self.names or []])
        return _to_pandas(frame) if self.form == "pandas" else frame


def choose_inputs(model: Any, features: Features, prefit: bool) -> Inputs:
    if not wants_frame(model):
        return (
            _as_trained(model, features) if prefit else Inputs("dense", dense=Dense.learn(features))
        )
    names = _trained_names(model) or features.frame.columns
    if absent := [name for name in names if name not in features.frame.columns]:
        if prefit:
            raise InputError(
                f"The prefit model was trained on {', '.join(absent)}, which r2p is not using as "
                "covariates. List its columns with --features. It cannot take the treatment as a "
                "column: save a (control, treated) pair of models instead."
            )
        names = features.frame.columns
    is_pandas = getattr(model, "wants_frame", None) != "polars" and find_spec("pandas")
    return Inputs("pandas" if is_pandas else "polars", list(names))


def wants_frame(model: Any) -> bool:
    """Whether the model picks its columns by name, and so cannot take an encoded matrix."""
    if getattr(model, "wants_frame", False) or _trained_names(model):
        return True
    return any(
        base.__name__ == "ColumnTransformer" for part in parts(model) for base in type(part).__mro__
    )


def parts(model: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """The model and the models inside it: pipeline steps, base learners, nuisance models."""
    seen = set() if seen is None else seen
    if id(model) in seen or isclass(model) or ismodule(model) or isroutine(model):
        return
    seen.add(id(model))
    inside: Any = ()
    if isinstance(model, list | tuple | dict):
        inside = model.values() if isinstance(model, dict) else model
    elif hasattr(model, "__dict__") and (hasattr(model, "fit") or hasattr(model, "split")):
        yield model
        inside = vars(model).values()
    for part in list(inside):
        yield from parts(part, seen)


def _trained_names(model: Any) -> list[str]:
    names = getattr(model, "feature_names_in_", None)
    if names is None:  # EconML's record of the same thing
        names = (getattr(model, "_input_names", None) or {}).get("feature_names")
    if names is None and hasattr(model, "t_groups"):  # a CausalML meta-learner's parts keep them
        inner = (part for part in parts(model) if hasattr(part, "feature_names_in_"))
        names = next((part.feature_names_in_ for part in inner), None)
    names = [] if names is None else [str(name) for name in names]
    # EconML and LightGBM make names up when they are trained on an array.
    made_up = ([f"{stem}{index}" for index in range(len(names))] for stem in ("X", "Column_"))
    return [] if names in made_up else names


def _as_trained(model: Any, features: Features) -> Inputs:
    """A model fitted on an array gets plain numbers: any encoding of ours would be a guess."""
    schema = features.frame.schema
    coded = [name for name, kind in schema.items() if not (kind.is_numeric() or kind == pl.Boolean)]
    if coded:
        raise InputError(
            f"The prefit model records no column names, so r2p cannot know how it encoded "
            f"{', '.join(coded)}. Fit it on a data frame, with its encoder inside a pipeline, "
            "or list only numeric columns with --features."
        )
    expected = getattr(model, "n_features_in_", len(schema))
    if expected != len(schema):
        raise InputError(
            f"The prefit model was trained on {expected} columns, but the covariates are "
            f"{len(schema)}: {', '.join(schema)}. List its columns, in order, with --features."
        )
    return Inputs("numbers")


def _to_pandas(frame: pl.DataFrame) -> Any:
    """Column by column, because Polars' own conversion needs pyarrow."""
    import pandas as pd

    columns = {}
    for series in frame:
        has_gaps = series.dtype == pl.Boolean and series.has_nulls()
        values = (series.cast(pl.Float64) if has_gaps else series).to_numpy()
        if values.dtype == object:  # scikit-learn's imputers look for NaN, not None
            values = np.where(series.is_null().to_numpy(), np.nan, values)
        columns[series.name] = values
    return pd.DataFrame(columns)
