"""Published randomized experiments: the overall effect, and what the guards say unaided."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.markdown import table
from r2p_cli.model.records import FittedModel
from r2p_cli.options import FitOptions
from r2p_cli.tables.reading import open_table
from r2p_cli.workflow.fit import fit_table

_EMAIL = {"treatment": "segment", "outcome": "visit", "control": "No E-Mail"}
_AFTER_EMAIL = {"exclude": "conversion,spend"}

# file, the question, and the columns that a careful analyst would choose
EXPERIMENTS: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("hillstrom.csv", {**_EMAIL, "treated": "Womens E-Mail"}, _AFTER_EMAIL),
    ("hillstrom.csv", {**_EMAIL, "treated": "Mens E-Mail"}, _AFTER_EMAIL),
    (
        "actg175.csv",
        {"treatment": "treat", "outcome": "cd420"},
        {"exclude": "pidnum,arms,offtrt,cd496,r,cd820,cens,days"},
    ),
    (
        "star.csv",
        {"treatment": "stark", "outcome": "readk", "treated": "small", "control": "regular"},
        {"features": "gender,ethnicity,birth,lunchk,schoolk", "cluster": "schoolidk"},
    ),
    (
        "resumes.csv",
        {"treatment": "ethnicity", "outcome": "call", "treated": "afam"},
        {"exclude": "name"},
    ),
    (
        "thornton_hiv.csv",
        {"treatment": "any", "outcome": "got"},
        {"exclude": "tinc", "cluster": "villnum"},
    ),
]


def real_table(folder: Path) -> str:
    header = ["experiment", "difference in means (SE)", "r2p overall (SE)", "gap in SEs"]
    rows = [_row(folder / name, question, columns) for name, question, columns in EXPERIMENTS]
    return table([*header, "confirmed subgroups", "named with no column excluded"], rows)


def _row(path: Path, question: dict[str, Any], columns: dict[str, Any]) -> list[object]:
    with open_table(path) as data:
        careful = fit_table(data, FitOptions(**question, **columns))[0]
        careless = fit_table(data, FitOptions(**question))[0]
    assert careful.treatment
    plain, error = _difference_in_means(path, careful)
    overall, said = careful.overall, " ".join(each.message for each in careless.warnings)
    named = [each.column for each in careless.left_out]
    named += [each.name for each in careless.columns if repr(each.name) in said]
    rules = [f"`{each.rule}`" for each in careful.subgroups]
    return [
        f"{path.stem}, {careful.treatment.treated}",
        f"{plain:.3g} ({error:.2g})",
        f"{overall.estimate:.3g} ({overall.std_error:.2g})",
        f"{abs(overall.estimate - plain) / error:.1f}",
        "; ".join(rules) if careful.heterogeneity.confirmed else "none",
        ", ".join(f"`{name}`" for name in named[:8]) + (", ..." if len(named) > 8 else ""),
    ]


def _difference_in_means(path: Path, model: FittedModel) -> tuple[float, float]:
    frame, arms, outcome = (
        pl.read_csv(path, infer_schema=False),
        model.treatment,
        model.outcome,
    )
    assert arms
    value = pl.col(outcome.column)
    value = value == outcome.event if outcome.binary else value
    control, treated = (
        frame.filter(pl.col(arms.column) == getattr(arms, arm))
        .select(value.cast(float))
        .drop_nulls()
        .to_numpy()
        for arm in ("control", "treated")
    )
    error = np.sqrt(control.var(ddof=1) / len(control) + treated.var(ddof=1) / len(treated))
    return float(treated.mean() - control.mean()), float(error)
