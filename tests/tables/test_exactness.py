"""Values arrive as they were meant, whatever type stored them."""

from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from r2p_cli.errors import InputError
from r2p_cli.tables.formats import delimited
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.tables.values import binary, float32
from r2p_cli.tables.values.native_types import widened

LONG = 120210000000000001


def column(cells, kind=None, **options):
    table = table_from_frame({"x": cells}, ReadOptions(**options))
    return pl.concat(table.batches({"x": kind}))["x"].to_list()


def test_float32_is_read_as_its_digits():
    cells = pl.Series([0.57, -99.9, float("nan"), 1e-12], dtype=pl.Float32)
    assert column(cells, na="-99.9") == [0.57, None, None, 1e-12]


def test_float32_is_widened_as_its_text_would_be():
    rng = np.random.default_rng(0)
    any_bits = rng.integers(2**32, size=300_000, dtype=np.uint32).view(np.float32)
    short = [rng.normal(0, 10**places, 20_000).round(4 - places) for places in range(-3, 8)]
    powers = 2.0 ** np.arange(-149, 128)
    values = [any_bits, *short, powers, [0, -0.0, np.inf, 2**23 - 0.5]]
    cells = pl.Series(np.concatenate(values, dtype=np.float32)).scatter(5, None)
    assert widened(cells).equals(cells.cast(pl.String).cast(pl.Float64))


@given(st.decimals(-999, 999, places=3))
def test_a_widened_float32_falls_on_the_side_of_its_decimal(decimal):
    cut, stored = float(decimal), float(np.float32(decimal))
    assert float32.meant(stored) == cut
    assert float32.across(cut) == (stored if stored < cut else None)
    assert set(float32.spellings(cut)) == set(float32.spellings(stored)) == {cut, stored}


@pytest.mark.parametrize("value", [0.57, 1000000.125, 1700000256, 0.123046875, 1e300])
def test_a_value_that_was_never_widened_is_kept(value):
    assert float32.meant(value) == value


@pytest.mark.parametrize(
    ("first", "dtype"),
    [
        (LONG, pl.Int64),
        (-LONG, pl.Int64),
        (2**64 - 2, pl.UInt64),
        (LONG, pl.Decimal(38, 0)),
        (LONG, pl.Decimal(38, 9)),
        (10**30, pl.Decimal(38, 0)),
        (2**63 + 1, pl.String),
    ],
)
def test_neighbouring_long_integers_are_categories(first, dtype):
    cells = pl.Series([str(first), str(first + 1), None]).cast(dtype)
    assert column(cells) == [str(first), str(first + 1), None]
    if first < 2**64:
        assert column(cells, "number") == [first, first + 1, None]


@pytest.mark.parametrize("dtype", [pl.UInt64, pl.Decimal(38, 2), pl.String])
def test_long_integers_that_lie_apart_are_exact_numbers(dtype):
    values = [LONG, 2**63 + 1]
    assert column(pl.Series(map(str, values)).cast(dtype)) == values


@pytest.mark.parametrize(("mark", "end"), [(",", ""), (",", ".00"), (".", ",0"), (" ", "")])
def test_a_long_code_is_one_category_in_any_number_format(mark, end):
    cells = [f"{LONG + step:,}".replace(",", mark) + end for step in range(2)]
    assert column(cells) == column(cells, "text") == [str(LONG), str(LONG + 1)]


def test_a_long_amount_with_cents_is_a_float():
    assert column([Decimal(f"{LONG}.25"), Decimal("1.00")]) == [float(LONG), 1.0]


def test_a_long_code_for_missing_spares_its_neighbour():
    assert column([LONG, LONG + 1], "number", na=str(LONG)) == [None, LONG + 1]


@pytest.mark.parametrize(
    "text",
    [
        f"x\n1.0\n{LONG}.0\n{LONG + 1}.0\n",
        f'{{"a": {LONG}, "x": 1.0}}\n{{"a": {LONG}, "x": {LONG}}}\n{{"x": {LONG + 1}}}\n',
        f'[{{"x": 1.0}}, {{"x": {LONG}}}, {{"x": {LONG + 1}}}]',
    ],
)
def test_one_decimal_point_does_not_round_a_file(text, save, read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1)
    assert read(save(text), {"x": None})["x"].to_list() == ["1", str(LONG), str(LONG + 1)]


def test_long_integers_beside_floats_in_memory():
    assert column([1.0, LONG, LONG + 1]) == ["1", str(LONG), str(LONG + 1)]


def test_ids_that_a_file_has_already_rounded_give_a_warning(tmp_path, read):
    pl.DataFrame({"x": [float(LONG + 9 * n) for n in range(9)]}).write_parquet(tmp_path / "a")
    read(tmp_path / "a", notices=["rounded_integers"])


def test_uuids_and_infinity_from_duckdb(tmp_path, read):
    key, path = UUID(int=2**127 + 5), tmp_path / "rows.parquet"
    query = f"SELECT '{key}'::UUID a, 'Zürich'::VARCHAR b, 'infinity'::TIMESTAMP c"
    duckdb.sql(f"SELECT a, encode(b) b, c, '-infinity'::DATE d FROM ({query})").write_parquet(
        str(path)
    )
    assert read(path).row(0) == (str(key), "Zürich", datetime.max, date.min)
    assert column([key]) == [str(key)]


@pytest.mark.slow
@given(st.binary(max_size=5) | st.text(max_size=3).map(str.encode))
def test_bytes_are_text_or_hexadecimal(cell):
    assert binary.as_text(pl.Series([cell])).item() in (cell.decode(errors="replace"), cell.hex())


def test_int96_timestamps_from_spark_keep_their_year(read):
    frame = read(Path(__file__).parent / "data" / "spark_int96.parquet")
    expected = [datetime(2024, 3, 1, 12), datetime.max, datetime(1600, 1, 1), None]
    assert frame["valid_to"].to_list() == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["１２", "－３．５", "１，２３４．５", "5"], [12, -3.5, 1234.5, 5]),
        (["５０％", "٢٥%"], [0.5, 0.25]),
        (["２０２４/０１/３１"], [date(2024, 1, 31)]),
        (["１組", "10²"], ["１組", "10²"]),
    ],
)
def test_other_digits(cells, expected):
    assert column(cells) == expected


def parts(folder, *columns):
    for number, cells in enumerate(columns):
        pl.DataFrame({"x": cells}).write_parquet(folder / f"{number}.parquet")
    return folder


def test_files_that_store_a_column_differently(tmp_path, read):
    assert read(parts(tmp_path, np.float32([0.57]), [0.57]))["x"].to_list() == [0.57, 0.57]
    assert read(parts(tmp_path, np.uint64([2**63 + 1]), [1]))["x"].to_list() == [2**63 + 1, 1]
    late = [datetime(2024, 1, 1), datetime.max]
    parts(tmp_path, pl.Series(late[:1], dtype=pl.Datetime("ns")), late[1:])
    assert read(tmp_path)["x"].to_list() == late
    with pytest.raises(InputError, match="too long for the floats"):
        read(parts(tmp_path, [LONG], [1.0]))


def passed_on(table):
    with table:
        return pl.concat(rows for rows, _ in table.batches_with_original({}, typed_original=True))


def test_zones_and_enums_of_several_files_are_passed_on(tmp_path):
    enums = [pl.Series([name], dtype=pl.Enum([name, "z"])) for name in "ba"]
    found = passed_on(open_table(parts(tmp_path, *enums)))["x"]
    assert (found.dtype, found.to_list()) == (pl.Enum(["b", "z", "a"]), ["b", "a"])
    noon = pl.Series([datetime(2024, 1, 1, 12)]).dt.replace_time_zone("UTC")
    parts(tmp_path, noon, noon.dt.convert_time_zone("Asia/Tokyo"))
    assert passed_on(open_table(tmp_path))["x"].to_list() == [noon.item()] * 2


def test_a_zone_in_a_csv_file_is_passed_on(save):
    found = passed_on(open_table(save("a,b\n2024-01-01T09:00:00+09:00,2024-01-01 09:00\n")))
    assert found.dtypes == [pl.Datetime("us", "UTC"), pl.Datetime("us")]
    assert [moment.hour for moment in found.row(0)] == [0, 9]


def test_zones_and_category_orders_of_pandas_are_passed_on():
    frame = pd.DataFrame(
        {
            "at": pd.to_datetime(["2024-01-01 09:00"]).tz_localize("Asia/Tokyo"),
            "size": pd.Categorical(["large"], ["small", "large"], ordered=True),
        }
    )
    found = passed_on(table_from_frame(frame))
    assert (found["at"].dtype.time_zone, found["at"].item().hour) == ("Asia/Tokyo", 9)
    assert found["size"].dtype == pl.Enum(["small", "large"])
