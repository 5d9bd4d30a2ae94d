"""Which columns cannot be covariates: constants, ids, and those that give away the arm."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.errors import InputError
from r2p_cli.model.records import Column, LeftOut
from r2p_cli.study.assignment.balance import determines_treatment
from r2p_cli.study.covariates import hints
from r2p_cli.study.encoding import describe_column, encode
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.values.integers import are_whole

_ID_WORDS = {"id", "uuid", "guid", "key", "index", "rownames", "unnamed"}
_ID_FRAGMENT = re.compile(r"id$|^.?id|num|no$|nr$|code|serial")
MANY_VALUES = 20  # fewer can serve as categories, whatever they number
MOST_ORDERS = 24  # of four treatments


def screen(
    frame: pl.DataFrame,
    kinds: Mapping[str, ColumnKind | None],
    vouched: set[str],
    arm: Ints,
    cluster: Ints | None,
    summary: ColumnSummary,
) -> tuple[list[Column], list[LeftOut]]:
    """`frame` has the sampled rows. Outcomes play no part."""
    columns, reasons = [], {}
    for name, kind in kinds.items():
        if kind is None or _is_constant(frame[name]):
            reasons[name] = _why_useless(frame, name, kind)
            continue
        column = describe_column(frame[name], kind)
        if name in summary.has_infinite:
            reasons[name] = _infinite(name, name in vouched)
        elif name not in vouched and (reason := _reason(frame[name], column, arm, cluster)):
            reasons[name] = reason
        else:
            columns.append(column)
    return columns, [LeftOut(*pair) for pair in reasons.items()]


def sequences(rows: Rows, columns: list[Column]) -> list[LeftOut]:
    """A block's column that, with another, tells each row's arm: a crossover's order, say.

    Split on, it would turn the period's effect into subgroups.
    """
    if rows.units.blocking is None:
        return []
    block, arm = pl.Series(rows.units.blocking["block"]), pl.Series(rows.units.arm)

    def combinations(*cells: pl.Series) -> int:
        return pl.DataFrame({str(at): each for at, each in enumerate(cells)}).n_unique()

    # With more values than a third of the blocks, a column could tell the arms by chance.
    few = [rows.frame[c.name] for c in columns if rows.frame[c.name].n_unique() <= MOST_ORDERS]
    blocks, found = block.n_unique(), []
    fixed = {each.name for each in few if combinations(block, each) == blocks}
    for own in (each for each in few if each.name in fixed and 3 * each.n_unique() <= blocks):
        for other in (each for each in few if each.name not in fixed):
            if combinations(own, other, arm) == combinations(own, other):
                evidence = f"with {other.name!r}, it tells the arm"
                found.append(LeftOut(own.name, "sequence", evidence))
                break
    return found


def _why_useless(frame: pl.DataFrame, name: str, kind: ColumnKind | None) -> str:
    if kind is None:
        return "unsupported_type"
    return "empty" if frame[name].null_count() == len(frame) else "constant"


def _is_constant(series: pl.Series) -> bool:
    return series.head(200).n_unique() <= 1 and series.n_unique() <= 1


def _reason(series: pl.Series, column: Column, arm: Ints, cluster: Ints | None) -> str | None:
    if is_identifier(series):
        spaces = series.str.contains(" ", literal=True).sum() if column.kind == "text" else 0
        return "free_text" if spaces > series.count() / 2 else "id"
    features = encode(series.to_frame(), [column])
    for treated in range(1, int(arm.max()) + 1):
        pair = slice(None) if arm.max() == 1 else (arm == 0) | (arm == treated)
        own = None if cluster is None else cluster[pair]
        if determines_treatment(
            features.values[pair, 0], features.levels[0], np.sign(arm[pair]), own
        ):
            return "determines_treatment"
    return None


def is_identifier(series: pl.Series) -> bool:
    """Or free text."""
    present = series.drop_nulls()
    if series.dtype == pl.String:
        return present.n_unique() > max(len(present) / 2, 10)
    return series.dtype.is_numeric() and _is_numeric_id(present, len(series))


def _is_numeric_id(present: pl.Series, rows: int) -> bool:
    if not are_whole(present):
        return False
    if (distinct := present.n_unique()) <= min(MANY_VALUES, rows - 1):
        return False
    words = hints.words(present.name).split()
    named = bool(words) and words[-1] in _ID_WORDS
    if distinct < len(present):
        # Repeated: only the name tells user_id from an age. An "index" is often a score.
        return named and words[-1] != "index"
    # Measured whole numbers that lie this close together would collide now and then.
    crowded = np.median(np.diff(np.sort(present.to_numpy()))) <= 2 and distinct >= 40
    return bool(named or crowded or _ID_FRAGMENT.search(present.name.lower()))


def _infinite(name: str, is_named: bool) -> str:
    if is_named:
        raise InputError(
            f"There are infinite values in {name!r}. Correct them, leave those cells empty, or "
            "do without the column."
        )
    return "infinite"
