"""How the cells of one column become numbers, dates, booleans or categories."""

from datetime import date, datetime
from math import inf

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from r2p_cli.errors import InputError
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.tables.values import spellings


def typed(cells, kind=None, **options):
    table = table_from_frame(pl.DataFrame({"x": cells}), ReadOptions(**options))
    return next(table.batches({"x": kind}))["x"].to_list()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", " 2 ", "+3", "\u22124"], [1, 2, 3, -4]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0.5"], [1234.0, 0.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1 234,5", "1'000"], [1234.5, 1000.0]),
        (["12.3%", "7 %", "0"], [0.123, 0.07, 0.0]),
        (["$1,200.50", "-$3", "($4.00)", "5"], [1200.5, -3.0, -4.0, 5.0]),
        (["1e3", "Inf", "-inf", "NaN"], [1000.0, inf, -inf, None]),
        (["1", "NA", "N/A", "null", ".", "#N/A", "None", ""], [1, *[None] * 7]),
        (["9007199254740993"], [9007199254740993]),
        (["007", "12"], ["007", "12"]),
        (["0", "1", "2", "3+"], ["0", "1", "2", "3+"]),
        (["0", "1", "2", "3-5", "6+"], ["0", "1", "2", "3-5", "6+"]),
        (["1.2.10", "1.3.11"], ["1.2.10", "1.3.11"]),
        (["True", "FALSE", "NA"], [True, False, None]),
        (["yes", "no", "NA"], ["yes", "no", None]),
        (["NA", "EU", "APAC", "N/A"], ["NA", "EU", "APAC", None]),
        (["A", "B", "NA"], ["A", "B", None]),
        (["None", "Mild", " "], ["None", "Mild", None]),
    ],
)
def test_inferred_values(cells, expected):
    assert [repr(value) for value in typed(cells)] == [repr(value) for value in expected]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "2024/1/31", "31/01/2024", "1/31/2024", "1/31/24", "31.01.2024"),
        *("31-Jan-24", "31JAN2024", "31st January 2024", "Jan 31, 2024", "Wed, 31 Jan 2024"),
    ],
)
def test_date_spellings(cell):
    assert typed([cell, "NA"]) == [date(2024, 1, 31), None]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31T14:05:00Z", "2024-01-31 14:05", "2024-01-31 14:05:00.000 UTC"),
        *("2024-01-31T19:35:00+05:30", "2024-01-31 09:05:00-05", "1/31/2024 2:05 PM"),
    ],
)
def test_datetime_spellings(cell):
    assert typed([cell, "2024-02-01"]) == [datetime(2024, 1, 31, 14, 5), datetime(2024, 2, 1)]


@pytest.mark.parametrize(
    ("cells", "flag", "options", "expected"),
    [
        (["1,234"], "--decimal", {"decimal": "."}, [1234]),
        (["1,234"], "--decimal", {"decimal": ","}, [1.234]),
        (["01/02/2024"], "--date-order", {"date_order": "dmy"}, [date(2024, 2, 1)]),
        (["01/02/2024"], "--date-order", {"date_order": "mdy"}, [date(2024, 1, 2)]),
        (["1", "2", "refused"], "--na 'refused'", {"na": ("refused",)}, [1, 2, None]),
        (["1", "2", "none"], "--na 'none'", {"na": ("none",)}, [1, 2, None]),
    ],
)
def test_the_flag_that_an_error_names_settles_it(cells, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        typed(cells)
    assert typed(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["0.5", "0,5"], "mixes decimal marks"),
        (["$5", "€5"], "mixes units"),
        (["5%", "0.5"], "mixes units"),
        (["13/01/2024", "01/13/2024"], "day first"),
        (["2024-01-01", "2024-01-02", "2024-02-30"], "holds dates.*2024-02-30"),
        ([*map(str, range(30)), *["unknown"] * 50], "holds numbers.*unknown"),
    ],
)
def test_a_column_at_odds_with_itself_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        typed(cells)


def test_other_columns_settle_the_decimal_mark(save, read):
    assert read(save("a;b\n1.234;0,5\n"))["a"].item() == 1234
    assert read(save('a,b\n"1,234",0.5\n'))["a"].item() == 1234
    with pytest.raises(InputError, match="--decimal"):
        read(save("a;b\n1.234;5\n"))


@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        ([1.0, 2.5, None, float("nan")], "text", ["1", "2.5", None, None]),
        ([1, 2], "text", ["1", "2"]),
        (["1.0", "007", "1.50", "TRUE"], "text", ["1", "007", "1.50", "true"]),
        (["NA"], "text", ["NA"]),
        (["007"], "number", [7]),
        ([True, False], "number", [1, 0]),
        ([0.0, 1.0], "boolean", [False, True]),
        (["Yes", "no", "NA"], "boolean", [True, False, None]),
        ([date(2024, 1, 2)], "datetime", [datetime(2024, 1, 2)]),
        ([datetime(2024, 1, 2, 3)], "date", [date(2024, 1, 2)]),
        *(([None], kind, [None]) for kind in ("number", "text", "boolean", "date", "datetime")),
    ],
)
def test_a_given_kind_converts(cells, kind, expected):
    assert typed(cells, kind) == expected


@pytest.mark.parametrize(
    ("cells", "kind"), [(["1", "x"], "number"), ([1, 2], "boolean"), ([None, 45000], "date")]
)
def test_an_impossible_value_is_named(cells, kind):
    with pytest.raises(InputError, match=f"Column 'x' has '{cells[1]}' in row 2"):
        typed(cells, kind)


def test_a_numeric_code_for_missing_holds_in_any_type():
    assert typed([1.5, -99.0], na=("-99",)) == [1.5, None]
    assert typed(["1.5", "-99.0"], na=("-99",)) == [1.5, None]


def test_the_spellings_of_parts_add_up_and_a_full_record_keeps_the_name(monkeypatch):
    first, later = spellings.Spellings(), spellings.Spellings()
    first.add(pl.Series(["True", "a", None]), pl.Series(["true", "a", None]))
    later.add(pl.Series(["TRUE", "True", "2.0"]), pl.Series(["true", "true", "2"]))
    both = spellings.joined({"x": first}, {"x": later})["x"]
    assert both.of(["true", "a", "unseen"]) == {"true": ["TRUE", "True"]}
    monkeypatch.setattr(spellings, "MOST_SPELLINGS", 2)
    assert (first + later).of(["true", "a"]) == {"true": ["True", "true"]}


CELLS = [
    *("1", "2.5", "2,5", "1,234", "1.234", "1,234,567", "$5", "5%", "(4)", "1e3", "-inf", "-nan"),
    *("1e400", "9" * 19, "1.", "+7", "007", "true", "NA", "-", "2023-02-28", "2023-02-30"),
    *("2023-01-01T25:00:00", "2023-01-01 23:59:60", "13/01/2024", "01/13/2024", "01/02/2024"),
]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(CELLS), min_size=1, max_size=3),
    st.sampled_from([{}, {"decimal": ","}, {"decimal": "."}, {"date_order": "mdy"}]),
)
@example(["2023-02-28", "2023-02-28", "2023-02-30"], {})
@example(["2.5"], {"decimal": ","})
@example(["2,5"], {"decimal": "."})
@example(["2.5", "-nan", "$5"], {})
def test_a_column_without_a_known_fault_can_be_read(cells, options):
    table = table_from_frame(pl.DataFrame({"x": cells}), ReadOptions(**options))
    if not table.faults(["x"]):
        assert len(next(table.batches({"x": None}))) == len(cells)


def test_a_late_number_that_is_no_serial_date_is_a_known_fault(save):
    days = [*range(45_000, 45_100), *["2024-01-01"] * 200, 7]
    with open_table(str(save("x\n" + "\n".join(map(str, days)) + "\n")), ReadOptions()) as table:
        assert "'7' (row 301)" in str(table.faults(["x"])["x"])
