"""The Python API: the same work as the commands, on a frame in memory."""

import warnings
from dataclasses import fields
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.model import store
from r2p_cli.model.document import to_document
from r2p_cli.model.records import FittedModel
from r2p_cli.options import FitOptions
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.fit import fit_table
from r2p_cli.workflow.loading import load_model
from r2p_cli.workflow.predict import Prediction

_READING = ("decimal", "date_order", "na")  # the flags that apply to cells, not to files


class Model:
    """Subgroups and their effects. Get one from `fit` or `load`."""

    def __init__(self, fitted: FittedModel, predictor: Predictor | None, payload: bytes | None):
        self._fitted, self._predictor, self._payload = fitted, predictor, payload

    def __repr__(self) -> str:
        rules = "; ".join(subgroup.rule for subgroup in self._fitted.subgroups)
        state = "confirmed" if self._fitted.heterogeneity.confirmed else "not confirmed"
        return f"<r2p model, {state}: {rules}>"

    def predict(self, frame: Any) -> pl.DataFrame:
        """The frame with subgroup, subgroup_effect, effect, effect_low and effect_high added."""
        with table_from_frame(frame, ReadOptions().with_na(self._fitted.na)) as table:
            prediction = Prediction(self._fitted, self._predictor, table)
            result = pl.concat(prediction.batches())
            _warn(prediction.notices)
        return result

    def to_dict(self) -> dict[str, Any]:
        """What the model file holds."""
        return to_document(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON, and the estimator file beside it."""
        store.save(self._fitted, self._payload, Path(path))


def fit(
    frame: Any, treatment: str | None = None, outcome: str | None = None, **options: Any
) -> Model:
    """Find subgroups in a Polars or pandas frame, or a dict of columns.

    Options are named as the flags of `r2p fit` are, with `lambda_` for `--lambda`.
    """
    if outcome is None:
        raise InputError("Name the outcome column with outcome=...")
    if "lambda" in options:
        options["lambda_"] = options.pop("lambda")
    reading = ReadOptions(**{name: options.pop(name) for name in _READING if name in options})
    known = [field.name for field in fields(FitOptions)]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")
    with table_from_frame(frame, reading) as table:
        model = Model(*fit_table(table, FitOptions(outcome, treatment, **options)))
    _warn(model._fitted.warnings)
    return model


def load(path: str | PathLike[str], *, allow_pickle: bool = False) -> Model:
    """Open a saved model. A custom estimator is a pickle, and loads only if allowed."""
    return Model(*load_model(fspath(path), allow_pickle))


def _warn(notices: list[Notice]) -> None:
    for notice in notices:
        warnings.warn(notice.message, stacklevel=3)
