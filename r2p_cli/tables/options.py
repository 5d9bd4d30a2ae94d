"""What a user can say to settle an ambiguous file. Light to import: the CLI's help needs it."""

import codecs
from dataclasses import dataclass, replace
from os import PathLike, fspath
from typing import Annotated, Any, Literal

from r2p_cli.errors import InputError
from r2p_cli.flags import READING, SELECTION, Flag

ColumnKind = Literal["number", "boolean", "text", "date", "datetime"]
ColumnKinds = dict[str, ColumnKind | None]  # None: as inferred, or of no usable type
Stored = Literal["bytes", "ms", "us", "ns"]  # bytes, or the unit that a duration is counted in

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}


@dataclass(frozen=True)
class Written:
    """How a table's text stood for a column's values, so that SQL can read it the same way."""

    blanks: list[str]  # the cells that were missing
    marks: list[tuple[str, str]]  # parts of a cell, in order, each with what it stands for
    local_dates: bool  # in a form that databases share no way to read


@dataclass(frozen=True)
class Join:
    table: str
    on: str
    unmatched: int  # rows of the first table, which were kept with those columns empty
    in_both: list[str]  # columns, which were read from the first table


@dataclass(frozen=True)
class Selection:
    """What --join and then --where did to a table."""

    join: Join | None = None
    where: str | None = None
    removed: int = 0


@dataclass(frozen=True)
class ReadOptions:
    """Each field is named as its flag is. None means: tell it from the file."""

    # fmt: off
    encoding: Annotated[str | None, Flag(READING, "NAME", "Text encoding, such as cp1252.")] = None
    delimiter: Annotated[str | None, Flag(READING, "CHAR", "comma, semicolon, tab or pipe.")] = None
    decimal: Annotated[str | None, Flag(READING, ".|,", "The decimal mark.")] = None
    date_order: Annotated[str | None, Flag(READING, "dmy|mdy|ymd", "How to read 01/02/03.")] = None
    header_row: Annotated[int | None, Flag(
        READING, "N", "The line with the names; 0 for none.")] = None
    sheet: Annotated[str | None, Flag(READING, "NAME", "The sheet of an Excel workbook.")] = None
    na: Annotated[tuple[str, ...], Flag(READING, "TEXT", "One more spelling of missing.")] = ()
    where: Annotated[Any, Flag(  # of several conditions, all must hold
        SELECTION, "EXPR", "Keep the rows for which this SQL condition holds.", repeats=True,
    )] = None
    join: Annotated[Any, Flag(  # a path, or in Python a frame
        SELECTION, "FILE", "Add the columns of a table with one row for each key.")] = None
    on: Annotated[str | None, Flag(SELECTION, "COL", "The key that both tables have.")] = None
    # fmt: on

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", all_of(self.where))
        if isinstance(self.join, PathLike):
            object.__setattr__(self, "join", fspath(self.join))
        if (self.join is None) != (self.on is None):
            raise InputError("--join names a second table, and --on their shared key. Give both.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _delimiter(self.delimiter))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , but is {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, but is {self.date_order!r}.")
        if self.header_row is not None and self.header_row < 0:
            raise InputError("--header-row must be a line number, or 0 for a file with no header.")
        words = (self.na,) if isinstance(self.na, str | int | float) else self.na or ()
        object.__setattr__(self, "na", tuple(str(word).strip() for word in words))

    def with_na(self, words: list[str]) -> "ReadOptions":
        """New rows mark their gaps as those of the fit did."""
        return replace(self, na=tuple(dict.fromkeys([*self.na, *words])))


def all_of(conditions: Any) -> str | None:
    listed = conditions if isinstance(conditions, list | tuple) else [conditions]
    if not all(isinstance(each, str | None) for each in listed):
        raise InputError('where takes a SQL condition as text, such as "age >= 50".')
    given = [each.strip() for each in listed if each and each.strip()]
    return " AND ".join(f"({each})" if len(given) > 1 else each for each in given) or None


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {name!r} is not a known encoding. Examples: utf-8, cp1252, cp1251."
        ) from None


def _delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(
            f"--delimiter must be comma, semicolon, tab, pipe or one character, but is {given!r}."
        )
    return delimiter
