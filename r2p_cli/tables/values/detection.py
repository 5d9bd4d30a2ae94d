"""Decide from a profile how a text column is read, or say which flag would settle it."""

import re
from dataclasses import dataclass

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.totals import is_total_label
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.places import Place
from r2p_cli.tables.values.bands import are_bands
from r2p_cli.tables.values.profile import MANY, Example, Profile
from r2p_cli.tables.values.versions import are_names, look_like_versions

_DATE_WORDS = {"date", "day", "dob", "datum", "fecha", "datetime", "timestamp"}


@dataclass(frozen=True)
class Spelling:
    """How a column writes its values."""

    decimal: str = "."
    whole: pl.DataType | None = None  # the integer type, if all numbers are whole
    date_order: str = "dmy"
    serial_dates: bool = False
    na_is_category: bool = False


def infer_kind(
    column: str, profile: Profile, serial_dates: bool, is_amount: bool = False
) -> ColumnKind:
    """In a column that `is_amount` by its role, 5.10 can only be 5.1."""
    dotted = set() if is_amount else profile.dotted or set()
    counts, first, filled = profile.counts, profile.first, profile.counts.total()
    if "code" in first and not first.keys() & {"point", "comma"}:
        return "text"
    if are_names(dotted):
        return "text"
    if counts["number"] == filled:
        return "number"
    if counts["boolean"] == filled:
        return "boolean"
    if counts["date"] == filled:
        return "datetime" if "time" in first else "date"
    # Cells may have lost their date format in a spreadsheet, among others that kept it.
    if serial_dates and counts["date"] + counts["number"] == filled and "not_serial" not in first:
        return "datetime" if first.keys() & {"time", "fraction"} else "date"
    if 2 * counts["date"] > filled and (stray := first.get("not_date") or first.get("not_serial")):
        raise _stray(column, "dates", stray)
    # A handful of words among measurements are codes for missing, however many rows have them.
    few_words = len(profile.words) <= 3 and len(profile.numbers) > MANY
    if not few_words and look_like_versions(dotted) and profile.words <= dotted:  # 5.9 and 5.9.1
        return "text"
    # Levels such as 0, 1, 2, 3-5, 6+ are mostly numbers too, but the bands are no accident.
    few_levels = len(profile.numbers) <= MANY and (
        re.fullmatch(r"\d+\+", " ".join(profile.words))
        or are_bands(profile.numbers | profile.words)
    )
    if few_words or (2 * counts["number"] > filled and not few_levels):
        raise _stray(column, "numbers", first["word"])
    return "text"


def infer_spelling(
    column: str, profile: Profile, kind: ColumnKind, file_decimal: str | None
) -> Spelling:
    if kind == "number":
        _check_units(column, profile)
        decimal = _decimal(column, profile, file_decimal)
        fraction = "fraction" if decimal == "." else "fraction_if_comma"
        whole = fraction not in profile.first and not profile.counts["boolean"]
        return Spelling(decimal=decimal, whole=pl.Int64() if whole else None)
    if kind in ("date", "datetime"):
        return Spelling(date_order=profile.options.date_order or _date_order(column, profile))
    # With nothing beside it, as in a single row to predict, NA may be the model's category.
    return Spelling(na_is_category="short_code" in profile.first or not profile.counts.total())


def doubt_about_serials(column: str, profile: Profile) -> Notice | None:
    """For numbers in a column that is named like a date. It could still be sales_to_date."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", column)}
    if not (words & _DATE_WORDS and profile.numbers and "not_serial" not in profile.first):
        return None
    return Notice(
        "serial_dates",
        f"Column {quoted(column)} was read as numbers, but {min(profile.numbers)} may be a date "
        "as Excel counts days. If so, format the column as dates and export it again.",
    )


def _decimal(column: str, profile: Profile, file_decimal: str | None) -> str:
    first = profile.first
    if given := profile.options.decimal:
        if other := first.get("comma" if given == "." else "point"):
            raise InputError(
                f"Column {quoted(column)} has {_cell(other)}, which is not a number with "
                f"--decimal '{given}'. Correct it or the flag, or give --na {quoted(other.value)}."
            )
        return given
    if "point" in first and "comma" in first:
        raise InputError(
            f"Column {quoted(column)} mixes decimal marks: {_cell(first['point'])} and "
            f"{_cell(first['comma'])}. Write them one way, or name it in --categorical."
        )
    if "point" in first or "comma" in first:
        return "." if "point" in first else ","
    if file_decimal in (".", ","):
        return file_decimal
    doubt = first.get("either_comma") or (first.get("either_point") if file_decimal else None)
    if doubt:
        raise InputError(
            f"Column {quoted(column)} has {_cell(doubt)}, where the mark could set off decimals "
            "or thousands. Give the decimal mark: --decimal . or --decimal ,"
        )
    return "."


def _check_units(column: str, profile: Profile) -> None:
    # A bare 5 beside $5 is the same amount, but beside 5% it could be 5% or 500%.
    units = [seen for unit, seen in profile.units.items() if unit or "%" in profile.units]
    if len(units) > 1:
        raise InputError(
            f"Column {quoted(column)} mixes units: {_cell(units[0])} and {_cell(units[1])}. "
            "Convert them to one unit, or name it in --categorical or --exclude."
        )


def _date_order(column: str, profile: Profile) -> str:
    first = profile.first
    if "dmy" in first and "mdy" in first:
        raise InputError(
            f"Column {quoted(column)} has the day first in {_cell(first['dmy'])} and the month "
            f"first in {_cell(first['mdy'])}. Write them one way, or give --date-order."
        )
    if "mdy" in first:
        return "mdy"
    doubt = first.get("either_order")
    # Wherever dates are written as 01.02.2024, the day is first.
    if doubt and "dmy" not in first and not re.match(r"\d+\.\d+\.\d{4}", doubt.value):
        raise InputError(
            f"Column {quoted(column)} has {_cell(doubt)}, where the day or the month could be "
            "first. Give --date-order dmy or --date-order mdy."
        )
    return "dmy"


def _stray(column: str, holds: str, example: Example) -> InputError:
    if example.value == column:
        return InputError(
            f"The header seems to be repeated: column {quoted(column)} has {_cell(example)}. "
            "Remove that row, or give the original files as a folder or a pattern."
        )
    if is_total_label(example.value):
        return InputError(
            f"Column {quoted(column)} has {_cell(example)}, which looks like a row of totals. "
            "Remove such rows: they would count their rows twice."
        )
    return InputError(
        f"Column {quoted(column)} holds {holds}, but also {_cell(example)}. If that means "
        f"missing, give --na {quoted(example.value)}. Otherwise correct it, or name the column "
        "in --categorical or --exclude."
    )


def _cell(example: Example) -> str:
    return f"{quoted(example.value)} ({example.place or Place(example.row)})"
