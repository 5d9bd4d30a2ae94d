"""Typed formats, folders, streams and in-memory frames."""

import io
import os
import sys
import tempfile
import zipfile
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.tables.formats import json_lines
from r2p_cli.tables.reading import open_table, source_files, table_from_frame

WRITERS = ["write_parquet", "write_ipc", "write_ipc_stream", "write_ndjson", "write_json"]


def written(frame, writer):
    buffer = io.BytesIO()
    getattr(frame, writer)(buffer)
    return buffer.getvalue()


def from_frame(frame):
    table = table_from_frame(frame)
    return pl.concat(table.batches(dict.fromkeys(table.columns)))


@pytest.mark.parametrize("writer", [*WRITERS, "write_excel"])
def test_the_format_is_told_from_the_bytes(writer, clean, save, read):
    assert_frame_equal(read(save(written(clean, writer), "odd [1].csv")), clean)


@pytest.mark.parametrize("writer", [*WRITERS, "write_excel"])
def test_a_truncated_file_is_refused(writer, clean, save, read):
    with pytest.raises(InputError, match="truncated"):
        read(save(written(clean, writer)[:-30]))


def test_parquet_types(save, read):
    noon = datetime(2024, 1, 1, 12, tzinfo=UTC)
    frame = pl.DataFrame(
        {
            "price": [Decimal("1.10")],
            "tier": pl.Series(["1"], dtype=pl.Categorical),
            "at": pl.Series([noon]).dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ns"),
            "small": pl.Series([3], dtype=pl.UInt8),
        }
    )
    row = read(save(written(frame, "write_parquet"))).row(0)
    assert row == (1.1, "1", noon.replace(tzinfo=None), 3)


def test_json_keys_and_types_may_show_late(save, read, monkeypatch):
    monkeypatch.setattr(json_lines, "BLOCK_BYTES", 4)
    path = save('{"a": 1, "c": 1}\n\n{"a": 2.5, "c": "NA"}\n{"b": "x", "c": 3}\n')
    assert read(path, dict.fromkeys("abc")).rows() == [
        (1, None, 1),
        (2.5, None, None),
        (None, "x", 3),
    ]


def test_a_folder_and_a_pattern_are_read_in_order(tmp_path, clean, read):
    parts = [tmp_path / f"part-{number}.parquet" for number in (2, 10)]
    clean[:2].write_parquet(parts[0])
    clean[2:].with_columns(pl.col("t").cast(pl.Int8)).write_parquet(parts[1])
    (tmp_path / "_SUCCESS").touch()
    for source in (tmp_path, tmp_path / "part-*"):
        assert_frame_equal(read(source), clean)
        assert source_files(source) == parts
    clean.drop("city").write_parquet(parts[1])
    with pytest.raises(InputError, match="has the column 'city'"):
        read(tmp_path)


def test_partition_folders_are_columns(tmp_path, clean, read):
    for (arm,), rows in clean.group_by("t"):
        (tmp_path / f"t={arm}").mkdir()
        rows.drop("t").write_parquet(tmp_path / f"t={arm}" / "0.parquet")
    assert_frame_equal(read(tmp_path), clean, check_row_order=False, check_column_order=False)


def test_a_zip_of_one_file(tmp_path, clean, read):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", clean.write_csv())
    assert_frame_equal(read(tmp_path / "data.zip"), clean)


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet"])
def test_standard_input_leaves_no_temporary_file(writer, clean, read, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(written(clean, writer))))
    assert_frame_equal(read("-"), clean)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_process_substitution(clean, read):
    reader, writer = os.pipe()
    os.write(writer, clean.write_csv().encode())
    os.close(writer)
    assert_frame_equal(read(f"/dev/fd/{reader}"), clean)
    os.close(reader)


@pytest.mark.parametrize(
    ("source", "words"),
    [("file:///data.csv", "is a URL"), ("absent.csv", "no file"), ("absent*", "No file matches")],
)
def test_a_source_that_is_not_there(source, words):
    with pytest.raises(InputError, match=words):
        open_table(source)


def test_a_sheet_with_a_title_among_other_sheets(tmp_path, clean, read):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write("A1", "Read me")
        sheet = book.add_worksheet("Trial")
        sheet.write("B2", "Spring trial")
        clean.write_excel(book, sheet, position="B4")
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert_frame_equal(read(path, sheet="trial"), clean)
    assert_frame_equal(read(path, sheet="2", header_row=4), clean)


@pytest.mark.parametrize("writer", ["write_dta", "write_sav", "write_xport"])
def test_statistics_packages(writer, tmp_path, clean, read):
    clean = clean.drop("member")
    getattr(pyreadstat, writer)(clean, str(tmp_path / "data"))
    assert_frame_equal(read(tmp_path / "data"), clean)


def test_value_labels_replace_codes_only_when_complete(tmp_path, read):
    labels = {"arm": {1: "control", 2: "drug"}, "age": {99: "refused"}}
    frame = pl.DataFrame({"arm": [1.0, 2.0], "age": [30.0, 99.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "data"), variable_value_labels=labels)
    assert read(tmp_path / "data").rows() == [("control", 30), ("drug", 99)]


def test_a_missing_extra_is_named(clean, save, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(InputError, match=r"pip install .*\[formats\]"):
        read(save(written(clean, "write_excel")))


def test_frames_in_memory(clean):
    lists = clean.to_dict(as_series=False)
    for frame in (clean, clean.lazy(), lists, pd.DataFrame(lists)):
        assert_frame_equal(from_frame(frame), clean)


def test_pandas_and_numpy_types():
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None], dtype="Int64"),
            "tier": pd.Categorical([2, None]),
            "at": pd.to_datetime(["2024-01-01 13:00+01:00", None]),
            "mixed": [1, "2.5"],
            0: np.array(["2024-01-01", "NaT"], dtype="datetime64[s]"),
        }
    )
    assert from_frame(frame).rows() == [
        (1, "2", datetime(2024, 1, 1, 12), 1.0, datetime(2024, 1, 1)),
        (None, None, None, 2.5, None),
    ]


@pytest.mark.parametrize("data", [[1, 2], {"a": [1], "b": [1, 2]}, {"a": 1}, {}])
def test_what_is_no_frame_is_refused(data):
    with pytest.raises(InputError):
        table_from_frame(data)
