"""--join: add the columns of a table that has one row for each key. No row is added or lost."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.derived import DerivedSource
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.codebook import Codebook
from r2p_cli.tables.names import frame_of
from r2p_cli.tables.options import ColumnKind, Join
from r2p_cli.tables.places import Place
from r2p_cli.tables.source import Source
from r2p_cli.tables.table import Table
from r2p_cli.tables.values.convert import Conversion

MOST_BYTES = 4 * 2**30  # the joined table is held in memory, by each worker too


@dataclass(frozen=True)
class _Lookup:
    key: Conversion  # of the first table's column
    keys: pl.Series  # in order
    rows: pl.Series  # the number of each in its file
    columns: pl.DataFrame
    table: str
    decimal: str | None
    codebooks: dict[str, Codebook]
    variable_labels: dict[str, str]
    notices: list[Notice]

    def places(self, chunk: pl.DataFrame, start: int) -> pl.Series:
        """Null for a row with no match."""
        own = self.key(chunk[self.key.column], start).cast(self.keys.dtype)
        at = self.keys.search_sorted(own, "left").clip(upper_bound=len(self.keys) - 1)
        return pl.select(pl.when(self.keys.gather(at) == own).then(at)).to_series()

    def matches(self, chunk: pl.DataFrame, start: int) -> pl.Series:
        return self.places(chunk, start).is_not_null()


class _Widened(DerivedSource):
    def __init__(self, source: Source, rows: int, first_row: int, lookup: _Lookup) -> None:
        super().__init__(source, rows, first_row)
        self.decimals = dict.fromkeys(lookup.columns.columns, lookup.decimal)
        self.schema = pl.Schema({**source.schema, **lookup.columns.schema})
        self.codebooks, self._lookup = source.codebooks | lookup.codebooks, lookup
        self.variable_labels = source.variable_labels | lookup.variable_labels

    @property
    def notices(self) -> list[Notice]:
        return [*self.inner.notices, *self._lookup.notices]

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        lookup, held = self._lookup, self.inner.schema
        own, added = [n for n in columns if n in held], [n for n in columns if n not in held]
        for chunk, start in self.inner_chunks(own, set(verbatim) & set(own), [lookup.key]):
            # A text file gives all its columns, and a cache of them saves parsing it again.
            names = lookup.columns.columns if chunk.width > len(held) else added
            at = lookup.places(chunk, start) if names else pl.Series(dtype=pl.UInt32)
            yield frame_of([*chunk, *(lookup.columns[name].gather(at) for name in names)])

    def place(self, column: str, row: pl.DataFrame) -> Place:
        lookup = self._lookup
        if column in lookup.columns and (at := lookup.places(row, 0)[0]) is not None:
            return Place(lookup.rows[at], lookup.table)
        return super().place(column, row)


def joined(table: Table, other: Table, on: str) -> Table:
    """A column that both tables have is the first one's."""
    keys = [each.find(on, "--on") for each in (table, other)]
    if not (added := [n for n in other.columns if n != keys[1] and n not in table.columns]):
        raise InputError(f"{other.name} has no column that {table.name} lacks. Check --join.")
    lookup = _read(table, other, keys, added)
    counts = table.count(lookup.matches, [lookup.key])
    matched, read = map(sum, zip(*counts, strict=True))
    if read and not matched:
        raise InputError(
            f"No {quoted(keys[0])} of {table.name} occurs in {other.name}, which has ones like "
            f"{quoted(lookup.keys[0])}. Check --on, and write the keys the same way in both."
        )
    result = table.derived(partial(_Widened, lookup=lookup), [rows for _, rows in counts])
    both = [name for name in other.columns if name != keys[1] and name not in added]
    # A model is passed around, and is the same from whichever folder it was fitted.
    record = Join(PurePath(other.name).name or other.name, keys[0], read - matched, both)
    result.selection = replace(table.selection, join=record)
    return result


def _read(table: Table, other: Table, keys: list[str], added: list[str]) -> _Lookup:
    pairs = list(zip((table, other), keys, strict=True))
    kind = _shared_kind(pairs)
    first, second = (own.conversions([key], kind)[0] for own, key in pairs)
    dtypes = {first.dtype, second.dtype}
    dtype = first.dtype if len(dtypes) == 1 else pl.Float64 if pl.Float64() in dtypes else pl.Int128
    parts, size = [], 0.0
    for original, typed in other.batches_with_original({keys[1]: kind}, typed_original=True):
        parts.append(frame_of([typed.to_series().cast(dtype), *(original[n] for n in added)]))
        if (size := size + parts[-1].estimated_size()) > MOST_BYTES:
            raise InputError(f"{other.name} is too large for --join. Export fewer of its columns.")
    rows, source = pl.concat(parts, rechunk=True), other.piece.source
    order = rows.to_series().arg_sort(nulls_last=True).head(rows.to_series().count())
    _check_keys(key := rows.to_series().gather(order), other.name)
    columns = frame_of(rows[name].gather(order) for name in added)
    return _Lookup(
        key=first,
        keys=key,
        rows=order + 1,
        columns=columns,
        table=other.name,
        decimal=source.decimal,
        codebooks={name: book for name, book in source.codebooks.items() if name in added},
        variable_labels={n: label for n, label in source.variable_labels.items() if n in added},
        notices=other.notices,
    )


def _shared_kind(pairs: list[tuple[Table, str]]) -> ColumnKind:
    """The kind in which the two tables' keys are compared."""
    kinds = {None if own.faults([key]) else own.kinds([key])[key] for own, key in pairs}
    if kinds == {"date", "datetime"}:
        return "datetime"
    # A spreadsheet makes 7 of 007. As text, only the keys from 100 up would still match.
    if kinds == {"number", "text"} and all(_holds_numbers(*each) for each in pairs):
        return "number"
    return (kinds.pop() if len(kinds) == 1 else None) or "text"


def _holds_numbers(table: Table, column: str) -> bool:
    """Of a text, only whole ones count: the versions 5.1 and 5.10 must stay apart."""
    if table.kinds([column])[column] == "number":
        return True
    try:
        (convert,) = table.conversions([column], "number")
        table.count_filled(convert)
    except InputError:
        return False
    return convert.dtype.is_integer()


def _check_keys(keys: pl.Series, table: str) -> None:
    if not len(keys):
        raise InputError(f"{table} has no row with a {quoted(keys.name)}. Check --join and --on.")
    if len(repeats := keys.filter(keys == keys.shift())):
        raise InputError(
            f"--join needs one row for each {quoted(keys.name)}, but {repeats.n_unique():,} of "
            f"them repeat in {table}, such as {quoted(repeats[0])}. Sum or filter it to one row "
            "each, or make it the DATA and join the other table."
        )
