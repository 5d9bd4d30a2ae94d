import math
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest

from r2p_cli.errors import InputError
from r2p_cli.study.matching import match
from r2p_cli.tables.reading import table_from_frame
from tests.experiments import fit, with_effect
from tests.model.documents import among, between, cut, model, render_model, selects, typed

TEXTS = ["O'Brien", 'say "hi"', "back\\", "\\'; DROP TABLE t; --", "two\nlines", "é", "%", "${x}"]
LONG = 120210000000000001


def around(x):
    return cut("x", x), [math.nextafter(x, -math.inf), x, math.nextafter(x, math.inf)]


def either(column, first, second, kind):
    return among(column, first, kind=kind), among(column, second, kind=kind)


def moments(at):
    times = ["00:00:00", "11:59:59.999999", "12:00:00", "12:00:00.5", "12:00:00.500001"]
    values = ["2024-02-29 23:59:59", *(f"2024-03-01 {time}" for time in times)]
    return cut("at", at, kind="datetime"), values


def single(split):
    return split, [0.1, 0.56, 0.57, 0.58, math.nan], pl.Float32


def codes(first, dtype):
    split = among("c", [str(first)]), among("c", [str(first)], negate=True)
    return split, [str(first), str(first + 1)], dtype


CASES = {
    "Float32 below its cut": single(cut("x", 0.57)),
    "Float32 above its cut": single(cut("x", 0.56)),
    "Float32 codes": single(either("x", [0.1], [0.56, 0.57], "number")),
    "Float32 beside a long cut": single(cut("x", 0.560000001)),
    "NaN and infinity": (cut("x", -3), [-4.0, math.nan, math.inf, -math.inf]),
    "NaN goes low": ((between("x", high=3, missing=True), between("x", 3)), [2.0, math.nan]),
    "NaN is in no set": (
        (among("x", [1], kind="number"), among("x", [1], negate=True, kind="number")),
        [1.0, 2.0, math.nan],
    ),
    "least integer": (cut("n", 0), [-(2**63), 2**63 - 1]),
    "decimals": (cut("x", 0.57), [0.56, 0.57], pl.Decimal(9, 2)),
    "long codes": codes(LONG, pl.Int64),
    "long codes as text": codes(LONG, pl.String),
    "unsigned codes": codes(2**64 - 2, pl.UInt64),
    "a tenth": around(0.1),
    "17 digits": around(0.12345678901234568),
    "many digits": around(-123456.78901234567),
    "huge": around(1e22),
    "tiny": around(1e-7),
    "big integers": (cut("n", 2**60 + 1), [2**60, 2**60 + 1]),
    "or missing": (cut("x", 30, missing=True), [29.0, 30.0]),
    "is missing": ((between("x"), among("x", [], missing=True, kind="number")), [1.0, math.nan]),
    "number codes": (either("x", [0], [1, 2.5], "number"), [0.0, 1.0, 2.0, 2.5]),
    "booleans": (either("b", [True], [False], "boolean"), [True, False]),
    "odd text": (either("na\"m'e\\ `", TEXTS[:4], TEXTS[4:], "text"), [*TEXTS, "back\\\\", "new"]),
    "not in": ((among("s", ["a"]), among("s", ["a"], negate=True)), ["a", "A", "new"]),
    "dates": (cut("select", "2024-03-01", kind="date"), ["2024-02-29", "2024-03-01"]),
    "midnight": moments("2024-03-01T00:00:00"),
    "noon": moments("2024-03-01T12:00:00"),
    "fraction": moments("2024-03-01T12:00:00.500000"),
}


def stored(values, kind, dtype=None):
    cells = pl.Series(values)
    if kind in ("date", "datetime"):
        return cells.str.to_date() if kind == "date" else cells.str.to_datetime("%F %T%.f")
    return cells.cast(dtype or cells.dtype)


def predicted(document, frame):
    fitted = typed(document)
    rows = next(table_from_frame(frame).batches({c.name: c.kind for c in fitted.columns}))
    return [number + 1 if number >= 0 else None for number in match(rows, fitted.rules)]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_sql_and_predict_give_each_row_the_subgroup_that_its_conditions_do(engine, case):
    split, values, *dtype = CASES[case]
    name, kind = split[0]["column"], split[0]["kind"]
    document = model(7, [cut("age", 40, missing=True), split, cut("age", 65)])
    cells, ages = zip(*product([*values, None], [20, 40, 65, None]), strict=True)
    frame = pl.DataFrame({name: stored(cells, kind, *dtype), "age": ages})
    expected = []
    for value, age in zip(cells, ages, strict=True):
        row = {name: None if value != value else value, "age": age}
        ids = [each["id"] for each in document["subgroups"] if selects(each["conditions"], row)]
        expected.extend(ids or [None])
    assert engine.run(frame, render_model(document, "sql", dialect=engine.dialect)) == expected
    assert predicted(document, frame) == expected


@pytest.mark.parametrize("at", [0.57, float(np.float32(0.57))], ids=["decimal", "widened"])
def test_a_float32_that_became_a_double_keeps_its_subgroup(engine, at):
    frame = pl.DataFrame({"x": [0.56, float(np.float32(0.57)), 0.57]})
    for split in (cut("x", at), either("x", [0.56], [at], "number")):
        document = model(2, [split])
        sql = render_model(document, "sql", dialect=engine.dialect)
        assert engine.run(frame, sql) == predicted(document, frame) == [1, 2, 2]


def test_a_single_subgroup_takes_every_row(engine):
    sql = render_model(model(1), "sql", dialect=engine.dialect)
    assert engine.run(pl.DataFrame({"x": [1]}), sql) == [1]


def test_the_backtick_dialect_is_spark_for_the_names_that_it_takes():
    document = model(4, [cut("my col", 0.57), either("s", TEXTS[:4], TEXTS[4:], "text")])
    spark, backtick = (render_model(document, "sql", dialect=d) for d in ("spark", "backtick"))
    assert spark == backtick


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
        ("${a}", "spark", "cannot name"),
        ("a\x1b[2J", "standard", "cannot name"),
        ("a", "oracle", "standard or backtick"),
    ],
)
def test_what_cannot_be_written_safely_is_refused(name, dialect, words):
    with pytest.raises(InputError, match=words):
        render_model(model(2, [cut(name, 1)]), "sql", dialect=dialect)


NUMBERS = np.random.default_rng(0).integers(-900, 2_400, 600) / 2
WRITTEN = {
    "plain": lambda x: f"{x:g}",
    "gaps": lambda x: ["NA", "", " n/a"][int(x) % 3] if x % 7 < 1 else f"{x:g}",
    "money": lambda x: f"${x:,.2f}" if x >= 0 else f"(${-x:,.2f})",
    "decimal commas": lambda x: f"{x:,.2f} EUR".translate(str.maketrans(",.", ".,")),
    "percent": lambda x: f"{x:g}%",
    "booleans": lambda x: "True" if x >= 300 else "FALSE",
    "times": lambda x: f"{datetime(2024, 1, 1) + timedelta(minutes=2 * x):%Y-%m-%dT%H:%M:%S}",
    "versions": lambda x: "5.10" if x >= 300 else "5.1",
    "text with gaps": lambda x: "n/a" if x >= 300 else "ab"[int(x) % 2],
}


@pytest.mark.slow
@pytest.mark.parametrize("case", WRITTEN)
def test_sql_runs_on_the_text_that_was_fitted(engine, case):
    frame = with_effect({"x": [*map(WRITTEN[case], NUMBERS)]}, 3 * (NUMBERS >= 300))
    fitted = fit(frame, estimator="boosted")
    expected = fitted.predict(frame, rules_only=True)["subgroup"].to_list()
    assert len(set(expected)) > 1
    assert engine.run(frame, fitted.report("sql", dialect=engine.dialect)) == expected


@pytest.mark.slow
def test_sql_takes_the_codes_of_na_for_missing(engine):
    frame = with_effect({"x": np.where(NUMBERS >= 300, -999, NUMBERS)}, 3 * (NUMBERS >= 300))
    fitted = fit(frame, estimator="boosted", na=["-999"])
    found = engine.run(frame, fitted.report("sql", dialect=engine.dialect))
    assert found == fitted.predict(frame, rules_only=True)["subgroup"].to_list()
    assert fitted.to_dict()["subgroups"][found[np.argmax(NUMBERS)] - 1]["rule"] == "x is missing"


def test_sql_says_when_dates_must_be_typed_first():
    days = [f"{datetime(2024, 1, 1) + timedelta(x // 9):%d.%m.%Y}" for x in NUMBERS]
    fitted = fit(with_effect({"x": days}, 3 * (NUMBERS >= 300)), estimator="boosted")
    assert "/* load this column as dates */" in fitted.report("sql")


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_sql_reads_a_duration_as_the_count_that_parquet_stores(engine, unit):
    wait = pl.Series([timedelta(milliseconds=100 * (8 + at % 6)) for at in range(600)])
    is_long = (wait >= timedelta(seconds=1.1)).to_numpy()
    frame = with_effect({"x": wait.dt.cast_time_unit(unit)}, 3 * is_long)
    fitted = fit(frame, estimator="boosted")
    assert {each["rule"] for each in fitted.to_dict()["subgroups"]} == {"x < 1.1", "x >= 1.1"}
    found = engine.run(frame.cast({"x": pl.Int64}), fitted.report("sql", dialect=engine.dialect))
    assert found == fitted.predict(frame, rules_only=True)["subgroup"].to_list()


@pytest.mark.slow
def test_sql_compares_bytes(engine):
    cells = [bytes(range(16)), b"\xff\x00", " é".encode(), b"NULL", b"ab", b"6162", b"\x01", None]
    frame = with_effect({"x": pl.Series(cells * 150)}, np.tile([3, 3, 3, 0, 3, 0, 0, 0], 150))
    fitted = fit(frame, estimator="boosted")
    expected = fitted.predict(frame, rules_only=True)["subgroup"].to_list()
    assert expected[4] != expected[5] and None not in expected
    sql = fitted.report("sql", dialect=engine.dialect)
    assert engine.run(frame, sql) == expected
    assert engine.run(pl.DataFrame({"x": ["NULL", "ab", "6162"]}), sql) == expected[3:6]


def test_postgresql_differs_from_standard_only_for_bytes():
    document = model(4, [cut("my col", 0.57), either("s", TEXTS[:4], TEXTS[4:], "text")])
    assert render_model(document, "sql", dialect="postgresql") == render_model(document, "sql")
