import sys
from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.tables.output.writing import check_destination, write_batches

EXTENSIONS = ["csv", "tsv", "csv.gz", "parquet", "arrow", "feather", "jsonl"]


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("rows", [1, 4])
def test_batches_read_back_as_written(extension, rows, clean, tmp_path, read):
    path = tmp_path / f"out.{extension}"
    write_batches(clean.iter_slices(rows), str(path))
    assert_frame_equal(read(path), clean)


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_no_rows_still_give_the_columns(extension, clean, tmp_path, read):
    path = tmp_path / f"out.{extension}"
    write_batches([clean.clear()], str(path))
    assert read(path).columns == clean.columns


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_a_late_error_leaves_the_old_file(extension, clean, save):
    def batches():
        yield from [clean] * 3
        raise InputError("bad row")

    path = save("old", f"out.{extension}")
    with pytest.raises(InputError, match="bad row"):
        write_batches(batches(), str(path))
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_standard_output_is_utf8_csv_with_one_header(clean, capsysbinary):
    write_batches(clean.iter_slices(3), "-")
    assert capsysbinary.readouterr().out == clean.write_csv().encode()


def test_control_characters_are_spelled_out_only_on_a_terminal(capsys, monkeypatch):
    frame = pl.DataFrame({"a": ["\x1b[31mred"]})
    write_batches([frame], "-")
    assert capsys.readouterr().out == "a\n\x1b[31mred\n"
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    write_batches([frame], "-")
    assert capsys.readouterr().out == "a\n\\x1b[31mred\n"


def test_types_that_csv_lacks_become_text(capsys):
    write_batches([pl.DataFrame({"a": [[1]], "b": [b"\xff"], "c": [timedelta(days=1)]})], "-")
    assert capsys.readouterr().out == "a,b,c\n[1],ff,P1D\n"


@pytest.mark.parametrize(
    ("name", "words"),
    [("out.xlsx", "End it in"), ("out.parquet.gz", "End it in"), ("no/out.csv", "does not exist")],
)
def test_a_bad_destination_is_refused_up_front(name, words, tmp_path):
    with pytest.raises(InputError, match=words):
        check_destination(str(tmp_path / name))
