"""The Python API: the same work as the commands, on a frame in memory."""

import warnings
from html import escape
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import polars as pl
from msgspec import to_builtins

from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model import store
from r2p_cli.model.document import to_document
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import FittedModel
from r2p_cli.options import EvaluateOptions, FitOptions, option_names, pick
from r2p_cli.progress import SILENT
from r2p_cli.report.formats import render_evaluation, render_model
from r2p_cli.report.render.spreadsheet import model_lines
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.tables.table import Table
from r2p_cli.urls import refuse_url
from r2p_cli.workflow.evaluate import evaluate_table
from r2p_cli.workflow.fit import fit_table
from r2p_cli.workflow.loading import load_model
from r2p_cli.workflow.predict import Prediction
from r2p_cli.workflow.study_reading import with_study


class Model:
    """Subgroups and their effects. Get one from `fit` or `load`."""

    def __init__(self, fitted: FittedModel, predictor: Predictor | None, payload: bytes | None):
        self._fitted, self._predictor, self._payload = fitted, predictor, payload

    def __repr__(self) -> str:
        rules = "; ".join(subgroup.rule for subgroup in self._fitted.subgroups)
        state = "confirmed" if self._fitted.heterogeneity.confirmed else "not confirmed"
        state = "partly confirmed" if state == "confirmed" and self._fitted.untested else state
        return f"<r2p model, {state}: {rules}>"

    def _repr_html_(self) -> str:
        return _framed(self.report("html"))

    @property
    def subgroups(self) -> pl.DataFrame:
        """A row for each, with the columns of the CSV report."""
        return pl.DataFrame(model_lines(self._fitted), infer_schema_length=None)

    def report(self, format: str = "text", **options: Any) -> str:
        """As `r2p report`: with options named as its flags are. `cost` may be a dict, by arm."""
        _check_known(options, [*option_names(Terms), "details", "dialect"])
        return render_model(self._fitted, format, **options)

    def predict(self, frame: Any, *, rules_only: bool = False, **options: Any) -> pl.DataFrame:
        """The frame with subgroup, subgroup_effect, effect, effect_low and effect_high added.

        With budget, cost or min_effect, as in `report`, it also gets plan: the arm to give.
        """
        with _open(frame, options, option_names(Terms), self._fitted.na) as table:
            terms = Terms(**options)
            prediction = Prediction(self._fitted, self._predictor, table, terms, rules_only)
            result, notices = prediction.collect(table)
        _warn(notices)
        return result

    def evaluate(self, frame: Any, *, scheduler: str | None = None, **options: Any) -> "Check":
        """Test the subgroups on new rows. Options are named as the flags of `r2p evaluate` are."""
        with _open(
            frame, options, option_names(EvaluateOptions), self._fitted.na, scheduler
        ) as table:
            result = evaluate_table(
                self._fitted, self._predictor, table, EvaluateOptions(**options)
            )
        _warn(result.warnings)
        return Check(result)

    def to_dict(self) -> dict[str, Any]:
        """What the model file holds."""
        return to_document(self._fitted)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON, and the estimator file beside it."""
        refuse_url(path, "a model")
        store.save(self._fitted, self._payload, Path(path))


class Check:
    """What `Model.evaluate` found. `holds` is None if the rows had only true effects."""

    def __init__(self, result: Evaluation) -> None:
        self._result, self.holds = result, result.holds

    def __repr__(self) -> str:
        return f"<r2p check, holds: {self.holds}>"

    def _repr_html_(self) -> str:
        return _framed(self.report("html"))

    def report(self, format: str = "text") -> str:
        return render_evaluation(self._result, format)

    def to_dict(self) -> dict[str, Any]:
        return to_builtins(self._result, enc_hook=lambda numpy_scalar: numpy_scalar.item())


def fit(
    frame: Any = None,
    treatment: str | None = None,
    outcome: str | None = None,
    *,
    study: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Model:
    """Find subgroups in a Polars or pandas frame, a dict of columns, or a path or URL.

    Options are named as the flags of `r2p fit` are, with `lambda_` for `--lambda`. They override
    those in the file `study`, which `r2p init` writes.
    """
    if "lambda" in options:
        options["lambda_"] = options.pop("lambda")
    parts = {"treatment": treatment, "outcome": outcome}
    options |= {part: name for part, name in parts.items() if name is not None}
    if study is not None:
        plan, options = with_study(fspath(study), options, frame)
        frame = plan.data if frame is None else frame
    if frame is None:
        raise InputError("Give the table: a frame or a path, or a study file that names one.")
    with _open(frame, options, option_names(FitOptions), [], scheduler) as table:
        model = Model(*fit_table(table, pick(FitOptions, options)))
    _warn(model._fitted.warnings)
    return model


def load(path: str | PathLike[str], *, allow_pickle: bool = False) -> Model:
    """Open a saved model. A custom estimator is a pickle, and loads only if allowed."""
    return Model(*load_model(fspath(path), allow_pickle))


def _warn(notices: list[Notice]) -> None:
    for notice in notices:
        warnings.warn(notice.message, stacklevel=3)


def _open(
    data: Any,
    options: dict[str, Any],
    others: list[str],
    na: list[str],
    scheduler: str | None = None,
) -> Table:
    """Takes the options for reading out of `options`."""
    _check_known(options, others + option_names(ReadOptions))
    given = {name: options.pop(name) for name in option_names(ReadOptions) if name in options}
    reading = ReadOptions(**given).with_na(na)
    if isinstance(data, str | PathLike):
        return open_table(fspath(data), reading, SILENT, scheduler, options.get("threads"))
    if scheduler is not None:
        raise InputError("Workers read files, not a frame in memory. Give a path, or no scheduler.")
    return table_from_frame(data, reading)


def _check_known(options: dict[str, Any], known: list[str]) -> None:
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"Unknown option {unknown[0]!r}. The options are {', '.join(known)}.")


def _framed(page: str) -> str:
    """A frame keeps the page's styles and the notebook's apart."""
    style = "width:100%;height:640px;border:0;resize:vertical"
    return f'<iframe title="r2p report" sandbox style="{style}" srcdoc="{escape(page)}"></iframe>'
