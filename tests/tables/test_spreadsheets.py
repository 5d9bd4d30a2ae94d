"""What spreadsheets do to a table: serial dates, rows of totals and rounded numbers."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from r2p_cli.errors import InputError


@pytest.fixture
def sheet(tmp_path):
    def write(rows):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            cells = book.add_worksheet()
            for number, row in enumerate(rows):
                cells.write_row(number, 0, row)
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
