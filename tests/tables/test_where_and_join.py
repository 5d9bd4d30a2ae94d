"""--where and --join choose the same cells from every format, and name a faulty one truly."""

import re
from datetime import date

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from r2p_cli.errors import InputError
from r2p_cli.tables import cache, source, where
from r2p_cli.tables.options import Join, ReadOptions, Selection
from r2p_cli.tables.reading import open_table, table_from_frame

PEOPLE = """id,age,sex,seen,insured,body mass,code
1,10,F,31/01/2026,true,"1,057.5",007
2,55,M,01/03/2026,false,1.0,010
3,70,F,01/04/2026,true,2.0,1
4,NA,it's,,,3.0,2
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("AGE > 50 and sex = 'F'", [3]),
        (["age > 50 or id = 1", "sex = 'F'"], [1, 3]),
        ("age <> 55", [1, 3]),
        ("age is null", [4]),
        ("age not in (10)", [2, 3]),
        ("age / 20 = 3.5", [3]),
        ('"body mass" in (1, 2)', [2, 3]),
        ("body_mass > 1000", [1]),
        ("sex = 'it''s'", [4]),
        ("sex <> '(select' -- all", [1, 2, 3, 4]),
        ("seen between '2026-02-01' and '2026-03-01'", [2]),
        ("extract(month from seen) = 1", [1]),
        ("insured", [1, 3]),
        ("insured = 0", [2]),
        ("code = '007'", [1]),
        ("true", [1, 2, 3, 4]),
    ],
)
def test_a_condition_sees_typed_cells(save, read, condition, kept):
    assert read(save(PEOPLE), {"id": None}, where=condition)["id"].to_list() == kept


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("20 < age < 60", "AND or OR"),
        ("age > 50 & id == 1", "AND or OR"),
        ("age > 50 insured", "last word stands alone"),
        ("seen > 2026-02-01", "with a number"),
        ("age > avg(age)", "each row alone"),
        ("age >= max(age) over ()", "each row alone"),
        ("sex = F", "no column 'F'.*single quotes"),
        ("sex = 1", "'sex' holds text"),
        ("sex = 'f'", "none of the 4 rows"),
        ("age", "not true or false"),
        ("age >", "no SQL condition"),
        ("cast(sex as int) = 1", "fails on a row"),
    ],
)
def test_a_condition_that_would_be_misread_is_refused(save, read, condition, cause):
    with pytest.raises(InputError, match=cause):
        read(save(PEOPLE), where=condition)


@pytest.mark.parametrize(
    "condition",
    [
        "id in (select id from read_csv('ids.csv'))",
        "id in (/* ' */ select id from \"READ_PARQUET\"('ids.parquet'))",
        "id in (/**/select id from 'ids.csv')",
        "exists (-- it's\n select 1)",
        "id in (from ids)",
    ],
)
def test_a_subquery_never_reaches_the_parser(save, read, monkeypatch, condition):
    monkeypatch.setattr(pl, "sql_expr", lambda text: pytest.fail("it could open a file"))
    with pytest.raises(InputError, match="no subquery"):
        read(save(PEOPLE), where=condition)


@pytest.mark.parametrize(("name", "value"), [("end", 2.0), ('a "b"', "it's"), ("on", True)])
def test_a_printed_condition_keeps_its_value(name, value):
    frame = pl.DataFrame({name: [value, None]})
    options = ReadOptions(where=where.equals(name, value))
    assert table_from_frame(frame, options).selection.removed == 1


def test_an_empty_column_is_named_as_the_cause(save, read):
    with pytest.raises(InputError, match="'city' is empty"):
        read(save("id,city\n1,\n2,\n"), where="city = 'Oslo'")


def test_the_kept_rows_decide_a_columns_kind(save, read):
    path = save("test,value\nsmoker,yes\nweight,61.5\nsmoker,no\nweight,70\n")
    assert read(path, where="test = 'weight'")["value"].to_list() == [61.5, 70]


def write(frame, path):
    if path.suffix in (".csv", ".parquet"):
        getattr(frame, f"write_{path.suffix[1:]}")(path)
    else:
        writer = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_xport
        writer(pd.DataFrame(frame.to_dict(as_series=False)), str(path))
    return path


@pytest.fixture(params=["in memory", "streamed"])
def any_size(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(cache, "MAX_CELLS", 0)
        monkeypatch.setattr(source, "MOST_CHUNK_ROWS", 2)


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize(
    ("first", "second"),
    [("csv", "parquet"), ("parquet", "csv"), ("dta", "xpt"), ("xpt", "csv"), ("csv", "dta")],
)
def test_a_join_adds_columns_and_no_rows(tmp_path, first, second):
    visits = pl.DataFrame({"id": [3, 1, 9, 3, None, 2], "y": [1.5, 2, 3, 4, 5, 6]}, strict=False)
    people = pl.DataFrame({"ID": [2, 3, 1, 7], "age": [20, 30, 10, 70], "y": [0, 0, 0, 0]})
    other = write(people, tmp_path / f"people.{second}")
    options = ReadOptions(join=other, on="id", where="age is null or age > 15")
    with open_table(write(visits, tmp_path / f"visits.{first}"), options) as table:
        rows = pl.concat(table.batches({"y": None, "age": None})).rows()
        ((original, _), *_) = table.batches_with_original({"age": None})
    assert rows == [(1.5, 30), (3, None), (4, 30), (5, None), (6, 20)]
    assert original.columns == ["id", "y", "age"]
    assert table.selection == Selection(Join(other.name, "id", 2, ["y"]), options.where, 1)


@pytest.mark.parametrize(
    ("ours", "theirs", "added"),
    [
        ([7, 120], ["120", "007"], [2, 1]),
        (["007", "7"], ["7", "x"], [None, 1]),
        ([7.0, 8.5], [7, 8], [1, None]),
        ([2**60, 2**60 + 1], [2**60 + 1, 2**60], [2, 1]),
        ([" a", "B"], ["a", "b"], [1, None]),
        ([date(2026, 1, 31)], ["01/02/2026 00:00", "31/01/2026 00:00"], [2]),
    ],
)
def test_keys_match_by_what_they_mean(ours, theirs, added):
    options = ReadOptions(join={"key": theirs, "added": [1, 2]}, on="key")
    table = table_from_frame({"key": ours}, options)
    assert pl.concat(table.batches({"added": None}))["added"].to_list() == added


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("id,x\n1,1\n2,1\n1,2\n", "one row for each 'id', but 1 of them repeat.*such as '1'"),
        ("id,x\nP1,1\n", "No 'id' of .* occurs in"),
        ("key,x\n1,1\n", "--on: .*other.csv has no column 'id'"),
        ("id,age\n1,1\n", "no column that"),
        ("id,x\n", "no row with"),
    ],
)
def test_a_join_that_cannot_be_meant_is_refused(save, read, other, cause):
    with pytest.raises(InputError, match=cause):
        read(save(PEOPLE), join=save(other, "other.csv"), on="id")


def test_each_file_keeps_its_own_decimal_mark(save, read):
    other = save("id;pay\n1;1.234\n2;999\n", "other.csv")
    with pytest.raises(InputError, match=r"'1.234' \(row 1 of .*other.csv\).*--decimal"):
        read(save(PEOPLE), join=other, on="id")


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("kind", [None, "number"])
@pytest.mark.parametrize(("column", "place"), [("own", "row 8"), ("added", "row 3 of other.csv")])
def test_an_error_names_the_row_in_the_file(tmp_path, monkeypatch, read, kind, column, place):
    monkeypatch.chdir(tmp_path)
    ids = list(range(1, 11))
    cells = ["oops" if each == 8 else str(each) for each in ids]
    pl.DataFrame({"id": ids, "own": cells}).write_parquet("data.parquet")
    pl.DataFrame({"id": ids, "added": cells}).reverse().write_csv("other.csv")
    with pytest.raises(InputError) as error:
        read("data.parquet", {column: kind}, join="other.csv", on="id", where="id % 2 = 0")
    assert re.search(r"row \d+[ \w.]*", str(error.value))[0] == place
