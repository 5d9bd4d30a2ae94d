"""Guards on the default that every other column is a covariate: what to leave out."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints, Mask
from r2p_cli.errors import InputError, Notice
from r2p_cli.study.balance import determines_treatment
from r2p_cli.study.census import Census
from r2p_cli.study.checks import FEWEST_CLUSTERS
from r2p_cli.study.encoding import Column, describe_column, encode
from r2p_cli.study.flags import flag_with
from r2p_cli.study.units import Units
from r2p_cli.tables.options import Kind

_ID_WORDS = {"id", "uuid", "guid", "key", "index", "rownames", "unnamed"}
_ID_FRAGMENT = re.compile(r"id$|^.?id|num|no$|nr$|code|serial")
MANY_VALUES = 20
MOSTLY_POOLED = 0.3
UNLIKELY_YEAR = 2045


@dataclass(frozen=True)
class Screened:
    columns: list[Column]
    left_out: list[dict[str, str]]
    notices: list[Notice]


def screen(
    frame: pl.DataFrame,
    kinds: Mapping[str, Kind | None],
    vouched: set[str],
    units: Units,
    in_sample: Mask,
    census: Census,
) -> Screened:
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
    _check_usable(columns, reasons, census)
    telling = [name for name, reason in reasons.items() if reason == "determines_treatment"]
    notices = [_determines_notice(telling, frame, arm)] if telling else []
    left_out = [{"column": name, "reason": reason} for name, reason in reasons.items()]
    return Screened(
        columns,
        left_out,
        notices + _pooling_notices(frame, columns) + _century_notices(frame, columns),
    )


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
    if column["kind"] == "text" and present.n_unique() > max(len(present) / 2, 10):
        spaced = present.str.contains(" ", literal=True).sum() > len(present) / 2
        return "free_text" if spaced else "id"
    if column["kind"] == "number" and _is_numeric_id(present):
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


def _check_usable(columns: list[Column], reasons: dict[str, str], census: Census) -> None:
    if not columns:
        named = [f"{name!r} ({reason.replace('_', ' ')})" for name, reason in reasons.items()]
        raise InputError(
            f"There is no usable covariate. Left out: {', '.join(named[:10])}. "
            "To use a column that varies all the same, name it in --keep."
        )
    if infinite := [column["name"] for column in columns if column["name"] in census.has_infinite]:
        raise InputError(
            f"There are infinite values in {', '.join(map(repr, infinite))}. Correct them, leave "
            f"those cells empty, or pass {flag_with('--exclude', infinite)}."
        )


def _determines_notice(names: list[str], frame: pl.DataFrame, arm: Any) -> Notice:
    groups = [
        name
        for name in names
        if min(frame[name].filter(arm == number).n_unique() for number in (0, 1)) >= FEWEST_CLUSTERS
    ]
    whole = ""
    if groups:
        whole = (
            f"If whole groups were randomized by it, pass {flag_with('--cluster', groups[:1])}. "
        )
    return Notice(
        "determines_treatment",
        f"Left out {', '.join(map(repr, names))}: the arm can be told almost perfectly from "
        f"{'it' if len(names) == 1 else 'each'}. If it only restates the treatment, all is well: "
        f"confirm with {flag_with('--exclude', names)}. {whole}If it decided who was treated, the "
        "arms are not comparable and these effects cannot be trusted.",
    )


def _century_notices(frame: pl.DataFrame, columns: list[Column]) -> list[Notice]:
    dated = (frame[each["name"]] for each in columns if each["kind"] in ("date", "datetime"))
    return [
        Notice(
            "future_dates",
            f"{series.name!r} has dates from {UNLIKELY_YEAR} on. A two-digit year up to 68 is read "
            "as 20xx: if these are dates of birth, write them with four digits.",
        )
        for series in dated
        if (series.dt.year() >= UNLIKELY_YEAR).any()
    ]


def _pooling_notices(frame: pl.DataFrame, columns: list[Column]) -> list[Notice]:
    notices = []
    for column in columns:
        if column["levels"] is None:
            continue
        present = frame[column["name"]].drop_nulls()
        pooled = 1 - present.is_in(column["levels"]).sum() / len(present)
        if pooled > MOSTLY_POOLED:
            message = (
                f"{column['name']!r} has many rare categories. Only its {len(column['levels'])} "
                f"commonest are told apart; the rest, {pooled:.0%} of the "
                "rows, count as one. Group them into a few kinds to search among them."
            )
            notices.append(Notice("pooled_categories", message))
    return notices
