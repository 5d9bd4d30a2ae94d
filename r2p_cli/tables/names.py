"""Clean column names, and find the one that a user means."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables import limits
from r2p_cli.tables.faults import quoted

# What R and pandas call the column of row labels that they write.
_ROW_LABELS = {"", "Unnamed: 0", "__index_level_0__"}


def clean_names(header: Sequence[str], table: str) -> list[str]:
    """Trimmed, distinct names. A blank one becomes `column_N`, unless it is the first."""
    if not header:
        raise InputError(f"{table} has no columns. Check the step that wrote it.")
    if len(header) > limits.MAX_COLUMNS:
        raise InputError(
            f"{table} has {len(header):,} columns, and the limit is {limits.MAX_COLUMNS:,}. "
            "Export only the columns that you need."
        )
    names = [_clean(name) for name in header]
    names[1:] = [name or f"column_{place}" for place, name in enumerate(names[1:], start=2)]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{table} has {count} columns named {quoted(name)}. Rename or remove the duplicates, "
            "or give --header-row if the names are on another line."
        )
    return names


def frame_of(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Given a list, Polars would rename the unnamed column of row labels."""
    return pl.DataFrame({column.name: column for column in columns})


def without_row_labels(names: Sequence[str]) -> list[str]:
    return [name for name in names if name not in _ROW_LABELS]


def find_column(name: str, columns: Sequence[str], role: str, table: str) -> str:
    if name in columns:
        return name
    for key in (_clean, _folded, _squeezed):
        matches = [column for column in columns if key(column) == key(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{role}: {quoted(name)} could be {' or '.join(map(quoted, matches))}. "
                "Spell it exactly."
            )
    raise InputError(f"{role}: {table} has no column {quoted(name)}. {_suggestion(name, columns)}")


def _suggestion(name: str, columns: Sequence[str]) -> str:
    by_key = {_squeezed(column): column for column in columns}
    if close := difflib.get_close_matches(_squeezed(name), by_key, n=1):
        return f"Did you mean {quoted(by_key[close[0]])}?"
    if len(columns) == 1:
        return f"Its only column is {quoted(columns[0])}: if it has more, give --delimiter."
    more = f" and {len(columns) - 20:,} more" if len(columns) > 20 else ""
    return f"Its columns are {', '.join(map(quoted, columns[:20]))}{more}."


def _clean(name: str) -> str:
    visible = name.replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _folded(name: str) -> str:
    return _clean(name).casefold()


def _squeezed(name: str) -> str:
    return re.sub(r"[ _]", "", _folded(name))
