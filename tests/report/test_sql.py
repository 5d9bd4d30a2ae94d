import math
import sqlite3
from contextlib import closing
from itertools import product

import duckdb
import pytest

from r2p_cli.errors import InputError
from tests.model.documents import among, between, cut, model, render_model, selects

TEXTS = ["O'Brien", 'say "hi"', "back\\", "\\'; DROP TABLE t; --", "two\nlines", "é", "%"]
TYPES = {"text": "VARCHAR", "boolean": "BOOLEAN", "date": "DATE", "datetime": "TIMESTAMP"}


def around(x):
    return cut("x", x), [math.nextafter(x, -math.inf), x, math.nextafter(x, math.inf)]


def either(column, first, second, kind):
    return among(column, first, kind=kind), among(column, second, kind=kind)


def moments(at):
    times = ["00:00:00", "11:59:59.999999", "12:00:00", "12:00:00.5", "12:00:00.500001"]
    values = ["2024-02-29 23:59:59", *(f"2024-03-01 {time}" for time in times)]
    return cut("at", at, kind="datetime"), values


CASES = {
    "a tenth": around(0.1),
    "17 digits": around(0.12345678901234568),
    "many digits": around(-123456.78901234567),
    "huge": around(1e22),
    "tiny": around(1e-7),
    "big integers": (cut("n", 2**60 + 1), [2**60, 2**60 + 1]),
    "or missing": (cut("x", 30, missing=True), [29.0, 30.0]),
    "is missing": ((between("x"), among("x", [], missing=True, kind="number")), [1.0]),
    "number codes": (either("x", [0], [1, 2.5], "number"), [0.0, 1.0, 2.0, 2.5]),
    "booleans": (either("b", [True], [False], "boolean"), [True, False]),
    "odd text": (either('na"me\\ `', TEXTS[:4], TEXTS[4:], "text"), [*TEXTS, "back\\\\", "new"]),
    "not in": ((among("s", ["a"]), among("s", ["a"], negate=True)), ["a", "A", "new"]),
    "dates": (cut("select", "2024-03-01", kind="date"), ["2024-02-29", "2024-03-01"]),
    "midnight": moments("2024-03-01T00:00:00"),
    "noon": moments("2024-03-01T12:00:00"),
    "fraction": moments("2024-03-01T12:00:00.500000"),
}


@pytest.fixture(scope="module", params=[sqlite3, duckdb], ids=["sqlite", "duckdb"])
def database(request):
    with closing(request.param.connect(":memory:")) as connection:
        yield connection


@pytest.mark.parametrize("case", CASES)
def test_sql_gives_each_row_the_subgroup_that_its_conditions_do(database, case):
    split, values = CASES[case]
    name, kind = split[0]["column"], split[0]["kind"]
    column_type = TYPES.get(kind, "BIGINT" if type(values[0]) is int else "DOUBLE")
    document = model(7, [cut("age", 40, missing=True), split, cut("age", 65)])
    rows = list(product([*values, None], [20, 40, 65, None]))
    quoted = name.replace('"', '""')
    database.execute("DROP TABLE IF EXISTS t")
    database.execute(f'CREATE TABLE t (i INTEGER, "{quoted}" {column_type}, age INTEGER)')
    database.executemany("INSERT INTO t VALUES (?, ?, ?)", [(i, *r) for i, r in enumerate(rows)])
    found = database.execute(f"SELECT {render_model(document, 'sql')} FROM t ORDER BY i").fetchall()
    for (value, age), (number,) in zip(rows, found, strict=True):
        row = {name: value, "age": age}
        expected = [s["id"] for s in document["subgroups"] if selects(s["conditions"], row)]
        assert [number] == (expected or [None]), row


def test_a_single_subgroup_takes_every_row(database):
    assert database.execute(f"SELECT {render_model(model(1), 'sql')}").fetchall() == [(1,)]


def test_backslashes_come_in_pairs_so_that_snowflake_cannot_read_one_as_an_escape():
    sql = render_model(model(2, [either("s", ["a\\'"], ["b"], "text")]), "sql")
    assert r"IN ('a' || SUBSTR('\\', 1, 1) || '''')" in sql


def test_the_backtick_dialect_escapes_with_backslashes():
    document = model(2, [either("my col", ["O'B\\", "a\nb"], ["${x}"], "text")])
    sql = render_model(document, "sql", dialect="backtick")
    assert r"`my col` IN ('O\'B\\', 'a\u000ab')" in sql
    assert r"('\u0024{x}')" in sql


@pytest.mark.parametrize(
    ("name", "dialect", "words"),
    [
        ("a`b", "backtick", "no common way"),
        ("a\\", "backtick", "no common way"),
        ("a\x1b[2J", "standard", "cannot name"),
        ("a", "oracle", "standard or backtick"),
    ],
)
def test_what_cannot_be_written_safely_is_refused(name, dialect, words):
    with pytest.raises(InputError, match=words):
        render_model(model(2, [cut(name, 1)]), "sql", dialect=dialect)
