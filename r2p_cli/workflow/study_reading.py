"""Read a study file, and lay the flags that were given over it."""

import difflib
import hashlib
from collections.abc import Mapping
from dataclasses import fields, replace
from os import PathLike, fspath
from os.path import lexists, realpath
from pathlib import Path
from typing import Any

import msgspec

from r2p_cli.errors import InputError
from r2p_cli.flags import OneOf, declared
from r2p_cli.options import DIRECTIONS, ESTIMATORS, FitOptions
from r2p_cli.study_file import MARKS, UNSURE, StudyPlan
from r2p_cli.tables.options import ReadOptions, all_of
from r2p_cli.urls import is_url, refuse_url
from r2p_cli.workflow import study_text

_TYPES: dict[str, Any] = {
    each.name: declared(each.type)[0]
    for kind in (FitOptions, ReadOptions)
    for each in fields(kind)
    if each.init and each.name != "study"
}
_CHOICES = {
    each.name
    for each in fields(FitOptions)
    if (flag := declared(each.type)[1]) and isinstance(flag.allows, OneOf)
}
_QUESTIONS = {
    "treatment": "which column holds the treatment? Name it",
    "outcome": "which column holds the outcome? Name it",
    "design": 'was the treatment assigned at random? Set design to "randomized" or "observational"',
}


def with_study(path: str, given: Mapping[str, Any], data: Any) -> tuple[StudyPlan, dict[str, Any]]:
    """The plan, and all options: those of the file, unless they are among the `given`.

    `data` is any table that was given beside it.
    """
    plan = read_plan(path)
    if data is not None and plan.data is not None:
        plan = replace(plan, has_other_data=not _is_same_place(data, plan.data))
    changes = [
        name
        for name, value in given.items()
        if name in _TYPES and name != "threads" and not _agree(value, plan.flags.get(name))
    ]
    if any(given.get(name) for name in DIRECTIONS):  # either one replaces the other
        plan = replace(plan, flags={k: v for k, v in plan.flags.items() if k not in DIRECTIONS})
    plan, merged = replace(plan, overridden=tuple(changes)), {**plan.flags, **given}
    for name, question in _QUESTIONS.items():
        if isinstance(merged.get(name), str) and merged[name] == UNSURE:
            raise InputError(f"{path} leaves a question open: {question}.")
    return plan, merged | {"study": plan}


def read_plan(path: str) -> StudyPlan:
    refuse_url(path, "a study file")
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. `r2p init` writes one.") from None
    document = study_text.parse(content, path)
    columns, data = _columns(path, document.pop("columns", {})), document.pop("data", None)
    flags = dict(_flag(path, key, value) for key, value in document.items())
    if flags.get("estimator", "auto") not in ESTIMATORS:
        # A plan is passed around and read, and opening it must not run anyone's code.
        raise InputError(
            f"{path}: estimator must be one of {', '.join(ESTIMATORS)}. Give a pickled model on "
            "the command line, with --estimator."
        )
    if not isinstance(data, str | None):
        raise InputError(f'{path}: data must be one path, as in data = "trial.csv".')
    if isinstance(flags.get("join"), str):
        flags["join"] = _located(path, flags["join"])
    sha256 = hashlib.sha256(content).hexdigest()
    return StudyPlan(path, sha256, data and _located(path, data), flags, columns)


def _located(path: str, table: str) -> str:
    """A relative path starts from the file's own folder."""
    if table == "-" or is_url(table):
        return table
    if lexists(as_written := Path(path).parent / table):
        return str(as_written)
    if any(letter < " " for letter in table):
        raise InputError(f"{path} names the table {table!r}. {study_text.BACKSLASHES}")
    return str(Path(path).parent / table.replace("\\", "/"))  # it may come from Windows


def _is_same_place(given: Any, planned: str) -> bool:
    is_path = isinstance(given, str | PathLike)
    return is_path and (fspath(given) == planned or realpath(given) == realpath(planned))


def _flag(path: str, key: str, value: Any) -> tuple[str, Any]:
    name = "lambda_" if key == "lambda" else key.replace("-", "_")
    if name not in _TYPES:
        known = [each.rstrip("_").replace("_", "-") for each in (*_TYPES, "data", "columns")]
        close = difflib.get_close_matches(key, known, n=1)
        advice = f"Did you mean {close[0]!r}?" if close else "The keys are the flags of `r2p fit`."
        raise InputError(f"{path} has the unknown key {key!r}. {advice}")
    kind = _TYPES[name]
    value = all_of(value) if name == "where" else value
    value = _as_word(value) if name in _CHOICES else value
    if type(value) is int and kind == str | None:  # a sheet or a column that is named by a number
        value = str(value)
    if name == "na" or getattr(kind, "__origin__", None):  # a list, for which one item may stand
        items = value if isinstance(value, list) else [value]
        value, kind = (
            [each if isinstance(each, dict) else str(each) for each in items],
            tuple[str, ...],
        )
    try:
        return name, msgspec.convert(value, str | int | float | bool if kind is Any else kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {key} has the wrong kind of value. {error}.") from None


def _as_word(value: Any) -> Any:
    """One of r2p's own words, which are in lower case and spelt as in America."""
    return value.strip().lower().replace("ised", "ized") if isinstance(value, str) else value


def _columns(path: str, columns: Any) -> dict[str, str]:
    if not isinstance(columns, dict):
        raise InputError(
            f'{path}: columns must be a table, [columns], with lines like age = "before".'
        )
    columns = {name: _as_word(mark) for name, mark in columns.items()}
    for name, mark in columns.items():
        if mark not in MARKS:
            known = ", ".join(f'"{each}"' for each in MARKS)
            advice = "A flag goes above [columns], and a name with a dot in quotes."
            raise InputError(f"{path}: {name!r} under [columns] must be one of {known}. {advice}")
    return columns


def _agree(given: Any, saved: Any) -> bool:
    if isinstance(given, list | tuple):
        return tuple(given) == (saved if isinstance(saved, tuple) else (saved,))
    return isinstance(given, str | int | float) and str(given) == str(saved)
