"""What a user can say to settle an ambiguous file. Light to import: the CLI's help needs it."""

import codecs
from dataclasses import dataclass, replace
from typing import Literal

from r2p_cli.errors import InputError

ColumnKind = Literal["number", "boolean", "text", "date", "datetime"]
ColumnKinds = dict[str, ColumnKind | None]  # None: as inferred, or of no usable type

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}


@dataclass(frozen=True)
class Written:
    """How a table's text stood for a column's values, so that SQL can read it the same way."""

    blanks: list[str]  # the cells that were missing
    marks: list[tuple[str, str]]  # parts of a cell, in order, each with what it stands for
    local_dates: bool  # in a form that databases share no way to read


@dataclass(frozen=True)
class ReadOptions:
    """Each field is named as its flag is. None means: tell it from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    na: tuple[str, ...] = ()

    def __post_init__(self) -> None:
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
