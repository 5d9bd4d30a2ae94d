"""What spreadsheets do to a table: serial dates, rows of totals and rounded numbers."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from r2p_cli.errors import InputError


@pytest.fixture
def sheet(tmp_path):
    def write(rows, merged=()):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            cells = book.add_worksheet()
            for span in merged:
                cells.merge_range(span, None)
            shapes = {timedelta: "[h]:mm:ss", date: "yyyy-mm-dd"}
            formats = {kind: book.add_format({"num_format": s}) for kind, s in shapes.items()}
            for number, row in enumerate(rows):
                for place, cell in enumerate(row):
                    if cell == "#NAME?":
                        cells.write_formula(number, place, "=unknown()", None, cell)
                    else:
                        cells.write(number, place, cell, formats.get(type(cell)))
        return path

    return write


@pytest.fixture(params=["csv", "excel"])
def table(request, sheet, save):
    def as_csv(rows):
        lines = [",".join("" if cell is None else str(cell) for cell in row) for row in rows]
        return save("\r\n".join([*lines, ",", ""]))

    return as_csv if request.param == "csv" else sheet


def test_a_word_in_a_column_costs_its_numbers_no_digits(sheet, read):
    numbers = [1.234567e-12, -3e-15, 0.1234567890123]
    path = sheet([["x", "code"], *([number, "007"] for number in numbers), ["NA", 1]])
    assert read(path).to_dict(as_series=False) == {
        "x": [*numbers, None],
        "code": [*["007"] * 3, "1"],
    }


HOURS = [timedelta(hours=30, seconds=5), timedelta(minutes=1)]


@pytest.mark.parametrize(
    "cells",
    [
        [1.234567e-12, 2.5],
        [3, 4],
        ["007", "a"],
        [True, False],
        [date(2024, 3, 1), date(1920, 1, 2)],
        HOURS,
    ],
    ids=str,
)
@pytest.mark.parametrize("margin", [0, 2])
def test_a_failed_formula_is_a_gap(sheet, read, cells, margin):
    def with_gap(gap):
        rows = [["n", "x", "z"], [1, gap, 5], [2, cells[0], gap], [3, cells[1], 6]]
        return read(sheet([[]] * margin + [[None] * margin + row for row in rows]))

    assert with_gap("#NAME?").rows() == with_gap(None).rows()


def test_a_failed_formula_in_the_first_row(sheet, read):
    assert read(sheet([[1, "#NAME?"], [2, 3]]), header_row=0).rows() == [(1, None), (2, 3)]


def test_durations_beside_a_dash_are_seconds(sheet, read):
    path = sheet([["n", "x"], *enumerate(["-", *HOURS, 0])])
    assert read(path)["x"].to_list() == [None, 108_005, 60, 0]


@pytest.mark.parametrize(
    ("odd", "shown"), [(5, "5 .not a duration"), (date(2024, 3, 1), "2024-03-01"), ("soon", "soon")]
)
def test_another_cell_among_durations_is_named_if_the_column_is_used(sheet, read, odd, shown):
    path = sheet([["n", "x"], *enumerate([*HOURS * 10, odd])])
    assert read(path, {"n": None}).height == 21
    with pytest.raises(InputError, match=shown):
        read(path)


def test_float32_that_was_written_to_a_workbook(sheet, read):
    rows = [[float(np.float32(x)), y] for x, y in [(0.57, 63 / 512), (0.21, 0.5)]]
    assert read(sheet([["x", "y"], *rows])).rows() == [(0.57, 63 / 512), (0.21, 0.5)]


def test_serial_numbers_where_a_model_has_dates(table, read):
    path = table([["x", "n"], [45352, 1], [45352.33333, 2], [2958465, 3]])
    days = read(path, {"x": "date"}, notices=["serial_dates"])["x"].to_list()
    assert days == [date(2024, 3, 1), date(2024, 3, 1), date(9999, 12, 31)]
    assert read(path, {"x": "datetime"}, notices=["serial_dates"])["x"][1] == datetime(
        2024, 3, 1, 8
    )
    assert read(path)["x"][0] == 45352


def test_numbers_that_are_named_like_dates_give_a_warning(save, read):
    path = save("visitDate,income\n45352,45352\n")
    assert read(path, notices=["serial_dates"]).rows() == [(45352, 45352)]


def test_serial_numbers_among_dates(table, read):
    path = table([["x", "n"], ["2024-02-29", 1], [45352, 2], [45353, 3]])
    days = read(path, notices=["serial_dates"])["x"].to_list()
    assert days == [date(2024, 2, 29), date(2024, 3, 1), date(2024, 3, 2)]


@pytest.mark.parametrize("number", [2024, 99999, 20240301])
def test_other_numbers_are_no_dates(number, table, read):
    with pytest.raises(InputError, match="not a date"):
        read(table([["x", "n"], [number, 1]]), {"x": "date"})


def test_days_in_parquet_may_count_from_any_year(tmp_path, read):
    pl.DataFrame({"x": [19783]}).write_parquet(tmp_path / "data")
    with pytest.raises(InputError, match="not a date"):
        read(tmp_path / "data", {"x": "date"})


@pytest.mark.parametrize(
    "last", [["Total", None, 9], [None, "Grand total:", 9], ["合計", None, 3], ["SUM", "x", None]]
)
def test_a_row_of_totals_is_left_out(last, table, read):
    rows = [(1, "a", 2), (2, "b", 3), (3, "a", 4)]
    assert read(table([["n", "shop", "y"], *rows, last]), notices=["total_row"]).rows() == rows


def test_a_category_called_total_is_kept(table, read):
    rows = [("Shell", 2), ("BP", 3), ("Total", 4)]
    assert read(table([["brand", "y"], *rows]), notices=["total_row"]).rows() == rows
    assert read(table([["brand", "y"], *rows, ("Total", 9)])).height == 4


def test_a_subtotal_is_refused_as_such(table, read):
    with pytest.raises(InputError, match="row of totals. Remove"):
        read(table([["n", "y"], [1, 2], [2, 3], ["Subtotal", 5], [3, 4]]))


SITES = [["site", "n", "dose"], ["a", 1, 2.5], [None, 2, None], [None, 3, 4], ["b", 4, None]]


@pytest.mark.parametrize(("margin", "merged"), [(0, ["A2:A3", "C4:C5"]), (2, ["C4:C5", "E6:E7"])])
def test_a_merged_cell_holds_for_each_of_its_rows(sheet, read, margin, merged):
    path = sheet([[]] * margin + [[None] * margin + row for row in SITES], merged)
    rows = [("a", 1, 2.5), ("a", 2, None), (None, 3, 4), ("b", 4, 4)]
    assert read(path, notices=["merged_cells"]).rows() == rows


def test_rows_that_merging_only_makes_taller_count_once(sheet, read):
    rows = [["Trial"], ["n", "y"], [], [1, 2], [], [3, 4], []]
    merged = ["A1:B1", *(f"{at}{row}:{at}{row + 1}" for at in "AB" for row in (2, 4, 6))]
    assert read(sheet(rows, merged)).rows() == [(1, 2), (3, 4)]


def test_a_header_of_two_tiers(sheet, read):
    rows = [["id", "arm", "pain"], [None, None, "before", "after"], [1, 0, 5, 4], [2, 1, 6, 2]]
    found = read(sheet(rows, ["A1:A2", "B1:B2", "C1:D1"]))
    assert (found.columns, found.height) == (["id", "arm", "before", "after"], 2)


def test_a_format_that_hides_its_merged_cells_says_so(read):
    path = Path(__file__).parent / "data" / "merged.ods"
    assert read(path, notices=["merged_cells"])["site"].to_list() == ["a", None, "b", None]
