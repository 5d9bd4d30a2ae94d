"""Which columns cannot be covariates: constants, ids, and those that give away the arm."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints, Mask
from r2p_cli.errors import InputError
from r2p_cli.model.records import Column, LeftOut
from r2p_cli.study.balance import determines_treatment
from r2p_cli.study.encoding import describe_column, encode
from r2p_cli.study.flags import flag_with
from r2p_cli.study.summary import ColumnSummary
from r2p_cli.study.units import Units
from r2p_cli.tables.options import Kind

_ID_WORDS = {"id", "uuid", "guid", "key", "index", "rownames", "unnamed"}
_ID_FRAGMENT = re.compile(r"id$|^.?id|num|no$|nr$|code|serial")
MANY_VALUES = 20


def screen(
    frame: pl.DataFrame,
    kinds: Mapping[str, Kind | None],
    vouched: set[str],
    units: Units,
    in_sample: Mask,
    summary: ColumnSummary,
) -> tuple[list[Column], list[LeftOut]]:
    """`frame` has the sampled rows. Outcomes play no part."""
    arm = units.arm[in_sample] if units.arms == 2 else None
    cluster = None if units.cluster is None else units.cluster[in_sample]
    columns, reasons = [], {}
    for name, kind in kinds.items():
        if kind is None or _is_constant(frame[name]):
            reasons[name] = _why_useless(frame, name, kind)
            continue
        column = describe_column(frame[name], kind)
        if name not in vouched and (reason := _reason(frame[name], column, arm, cluster)):
            reasons[name] = reason
        else:
            columns.append(column)
    _check_usable(columns, reasons, summary)
    return columns, [LeftOut(*pair) for pair in reasons.items()]


def _why_useless(frame: pl.DataFrame, name: str, kind: Kind | None) -> str:
    if kind is None:
        return "unsupported_type"
    return "empty" if frame[name].null_count() == len(frame) else "constant"


def _is_constant(series: pl.Series) -> bool:
    return series.head(200).n_unique() <= 1 and series.n_unique() <= 1


def _reason(
    series: pl.Series, column: Column, arm: Ints | None, cluster: Ints | None
) -> str | None:
    present = series.drop_nulls()
    if column.kind == "text" and present.n_unique() > max(len(present) / 2, 10):
        spaced = present.str.contains(" ", literal=True).sum() > len(present) / 2
        return "free_text" if spaced else "id"
    if column.kind == "number" and _is_numeric_id(present):
        return "id"
    if arm is not None:
        features = encode(series.to_frame(), [column])
        if determines_treatment(features.values[:, 0], features.levels[0], arm, cluster):
            return "determines_treatment"
    return None


def _is_numeric_id(present: pl.Series) -> bool:
    if not (present == present.round()).all() or (distinct := present.n_unique()) <= MANY_VALUES:
        return False
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", present.name)
    named = bool(words) and words[-1].lower() in _ID_WORDS
    if distinct < len(present):
        # Repeated: only the name tells user_id from an age. An "index" is often a score.
        return named and words[-1].lower() != "index"
    # Measured whole numbers that lie this close together would collide now and then.
    crowded = np.median(np.diff(np.sort(present.to_numpy()))) <= 2 and distinct >= 40
    return bool(named or crowded or _ID_FRAGMENT.search(present.name.lower()))


def _check_usable(columns: list[Column], reasons: dict[str, str], summary: ColumnSummary) -> None:
    if not columns:
        named = [f"{name!r} ({reason.replace('_', ' ')})" for name, reason in reasons.items()]
        raise InputError(
            f"There is no usable covariate. Left out: {', '.join(named[:10])}. "
            "To use a column that varies all the same, name it in --keep."
        )
    if infinite := [column.name for column in columns if column.name in summary.has_infinite]:
        raise InputError(
            f"There are infinite values in {', '.join(map(repr, infinite))}. Correct them, leave "
            f"those cells empty, or pass {flag_with('--exclude', infinite)}."
        )
