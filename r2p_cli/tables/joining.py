"""One file or several as one source, although they may store a column in different types."""

import copy
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import POLARS_ERRORS, quoted
from r2p_cli.tables.formats import codebook
from r2p_cli.tables.locate.stamps import Stamp, check_unchanged
from r2p_cli.tables.names import frame_of
from r2p_cli.tables.source import Source
from r2p_cli.tables.values import binary, integers, native_types


class File(NamedTuple):
    name: str
    source: Source
    keys: dict[str, str | None]  # the `key=value` folders that it lies in
    stamps: Sequence[Stamp] = ()  # one, if it is on a disk


class JoinedSource:
    def __init__(self, files: Sequence[File]) -> None:
        self.files = files
        sources = [file.source for file in files]
        schemas = [{**file.source.schema, **_absent(file.keys, file.source)} for file in files]
        for file, schema in zip(files, schemas, strict=True):
            if odd := set(schema) ^ set(schemas[0]):
                raise InputError(
                    f"Only one of {files[0].name} and {file.name} has the column "
                    f"{quoted(min(odd))}. Give a folder or a pattern whose files all have the "
                    "same columns."
                )
        self.schema = pl.Schema(
            {name: _common_type(name, [schema[name] for schema in schemas]) for name in schemas[0]}
        )
        self.estimated_rows = sum(source.estimated_rows for source in sources)
        self.untyped = all(source.untyped for source in sources)
        self.serial_dates = all(source.serial_dates for source in sources)
        marks = {source.decimal for source in sources} - {None}
        self.decimal = "?" if len(marks) > 1 else next(iter(marks), None)
        self.codebooks = {
            name: codebook.merged(
                each.codebooks[name] for each in sources if name in each.codebooks
            )
            for name in {name for source in sources for name in source.codebooks}
        }
        self.variable_labels = {
            name: label for each in sources[::-1] for name, label in each.variable_labels.items()
        }
        for name in self.codebooks if len(files) > 1 else ():
            if self.schema[name] == pl.String:  # labels in one file, and mostly codes in another
                self.schema[name] = pl.Categorical()

    @property
    def notices(self) -> list[Notice]:
        return [notice for file in self.files for notice in file.source.notices]

    def only(self, files: Sequence[File]) -> "JoinedSource":
        """These files, in the types that all of them have in common."""
        some = copy.copy(self)
        some.files = files
        some.estimated_rows = sum(file.source.estimated_rows for file in files)
        return some

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        for file, source, keys, stamps in self.files:
            held = [name for name in columns if name in source.schema]
            # A text file gives all its columns, and a cache of them saves parsing it again.
            is_all = len(self.files) == 1 and source.schema == self.schema
            for chunk in source.chunks(held or source.schema.names()[:1], verbatim):
                check_unchanged(stamps)
                own = (self._column(name, chunk, file, source, keys) for name in columns)
                yield chunk if is_all else frame_of(own)

    def _column(
        self, name: str, chunk: pl.DataFrame, file: str, source: Source, keys: dict[str, str | None]
    ) -> pl.Series:
        if name not in source.schema:
            return pl.repeat(keys[name], chunk.height, dtype=pl.String, eager=True).alias(name)
        cells = chunk.get_column(name)
        if source.schema[name] == self.schema[name]:
            return cells
        return _cast(cells, self.schema[name], file)


def _absent(keys: Collection[str], source: Source) -> dict[str, pl.DataType]:
    return {key: pl.String() for key in keys if key not in source.schema}


def _common_type(column: str, stored_types: Sequence[pl.DataType]) -> pl.DataType:
    dtypes = list(dict.fromkeys(dtype for dtype in stored_types if dtype != pl.Null))
    if len(dtypes) <= 1:
        return dtypes[0] if dtypes else pl.Null()
    if len(enums := [dtype for dtype in dtypes if isinstance(dtype, pl.Enum)]) == len(dtypes):
        return pl.Enum(pl.concat([each.categories for each in enums]).unique(maintain_order=True))
    if len(moments := [dtype for dtype in dtypes if isinstance(dtype, pl.Datetime)]) == len(dtypes):
        zones = {each.time_zone for each in moments}
        zone = zones.pop() if len(zones) == 1 else None if None in zones else "UTC"
        return pl.Datetime("ns" if all(each.time_unit == "ns" for each in moments) else "us", zone)
    if any(map(native_types.is_text, dtypes)) and not any(dtype.is_nested() for dtype in dtypes):
        return pl.String()
    try:
        empty = [pl.DataFrame(schema={"cells": dtype}) for dtype in dtypes]
        return pl.concat(empty, how="vertical_relaxed").dtypes[0]
    except POLARS_ERRORS:
        raise InputError(
            f"The files store column {quoted(column)} as {dtypes[0]} and as {dtypes[1]}, which "
            "cannot be joined. Export them with one type."
        ) from None


def _cast(cells: pl.Series, dtype: pl.DataType, file: str) -> pl.Series:
    if dtype == pl.Float64 and (cells.dtype == pl.Float32 or cells.dtype.is_decimal()):
        _check_exact(cells, file)
        return native_types.widened(cells)
    if dtype.is_float():
        _check_exact(cells, file)
    if cells.dtype == pl.Binary:
        cells = binary.as_text(cells)
    elif native_types.is_text(dtype):
        cells = cells.cast(pl.String)
    elif isinstance(dtype, pl.Datetime):
        cells = native_types.in_utc(cells)
    return cells.cast(dtype)


def _check_exact(cells: pl.Series, file: str) -> None:
    if integers.may_be_long(cells.dtype) and integers.has_long(cells):
        raise InputError(
            f"Column {quoted(cells.name)} has whole numbers in {file} that are too long for the "
            "floats that another file stores it in. Export every file with integers or text."
        )
