"""A Delta table gives the rows of one version, and its files are never read as they lie."""

import json
import pickle
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from deltalake import DeltaTable
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.tables import source
from r2p_cli.tables.formats.delta import DeltaSource
from r2p_cli.tables.reading import open_table
from tests.delta_tables import ROWS, kept_rows, mark_as_deleted, with_deleted_rows


@pytest.fixture
def delta(tmp_path):
    return with_deleted_rows(tmp_path / "lake" / "t")


@pytest.mark.parametrize("chunk_rows", [7, 1_000])
def test_deleted_rows_are_not_read(delta, read, monkeypatch, chunk_rows):
    monkeypatch.setattr(source, "MOST_CHUNK_ROWS", chunk_rows)
    assert_frame_equal(read(delta).sort("n"), kept_rows())


@pytest.mark.parametrize("given", ["t/*/*.parquet", "t/site=a", "t/site=a/*", "**/*.parquet", "."])
def test_its_files_are_refused_wherever_the_reading_starts(delta, given):
    with pytest.raises(InputError, match="lake.t is a versioned table .* Give that folder itself"):
        open_table(delta.parent / given)


def test_its_log_is_seen_from_a_folder_inside(delta, monkeypatch):
    monkeypatch.chdir(delta / "site=a")
    for given in (".", next(delta.glob("site=a/*")).name):
        with pytest.raises(InputError, match="versioned table"):
            open_table(given)


def test_a_text_file_beside_it_is_no_part_of_it(delta, read):
    ROWS.write_csv(delta / "export.csv")
    assert_frame_equal(read(delta / "export.csv"), ROWS)


@pytest.mark.slow
@pytest.mark.parametrize("mark", " é%#?[^|{+&;'\\,@")
def test_an_odd_path_gives_the_right_rows_or_an_error(delta, read, mark):
    try:
        assert_frame_equal(read(delta.rename(delta.with_name(f"a{mark}20"))).sort("n"), kept_rows())
    except InputError as error:
        assert "Delta" in str(error)


def test_a_space_in_the_path_is_harmless_without_deletion_vectors(tmp_path, read):
    ROWS.write_delta(tmp_path / "my data")
    assert_frame_equal(read(tmp_path / "my data"), ROWS)


def rows_of(opened):
    return pl.concat(opened.chunks(["n"], ()))["n"].to_list()


def test_later_commits_are_not_seen_here_or_on_a_worker(tmp_path):
    ROWS.write_delta(tmp_path)
    opened = DeltaSource(tmp_path, "t")
    DeltaTable(tmp_path).delete("n < 9")
    assert rows_of(opened) == rows_of(pickle.loads(pickle.dumps(opened))) == list(range(60))


def test_a_worker_that_finds_the_files_in_another_order_stops(delta, monkeypatch):
    sent, in_order = pickle.dumps(DeltaSource(delta, "t")), DeltaTable.file_uris
    monkeypatch.setattr(DeltaTable, "file_uris", lambda table: in_order(table)[::-1])
    with pytest.raises(InputError, match="changed while"):
        rows_of(pickle.loads(sent))


def test_a_missing_file(delta, read):
    next(delta.glob("site=a/*")).parent.rename(delta / "gone")
    with pytest.raises(InputError, match="Cannot read"):
        read(delta)


@pytest.mark.parametrize(
    "commit", ["{cut", '{"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}']
)
def test_a_log_that_cannot_be_read(delta, read, commit):
    (delta / "_delta_log" / f"{3:020}.json").write_text(commit)
    with pytest.raises(InputError, match="Cannot read the Delta table .* plain Parquet"):
        read(delta)


def test_without_deltalake_the_error_names_the_extra(delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match=r"pip install '\.\[delta\]'"):
        open_table(delta)


@pytest.mark.slow
def test_fit_and_predict(r2p, trial, model, tmp_path):
    trial.head(9).write_delta("t")
    trial.write_delta("t", mode="overwrite")
    assert r2p("fit", "t", "--treatment", "t", "--outcome", "y", "--threads", 1).code == 0
    assert r2p("predict", "model.json", "t", "-o", "out.parquet").code == 0
    assert_frame_equal(pl.read_parquet("out.parquet"), model.predict(trial))
    part = next(tmp_path.glob("t/**/*.parquet"))
    assert "would be lost" in r2p("predict", "model.json", "t", "-o", part).err


@pytest.mark.parametrize("deleted", [[], [0, 3]])
@pytest.mark.parametrize("zone", [UTC, None])
def test_int96_timestamps_from_spark_keep_their_year(tmp_path, read, monkeypatch, zone, deleted):
    def written(moment, site):
        return pl.DataFrame({"valid_to": [moment.replace(tzinfo=zone)], "site": site})

    by_site = {"partition_by": ["site"]}
    written(datetime(2000, 1, 1), "a").write_delta(tmp_path, delta_write_options=by_site)
    part, log = next(tmp_path.glob("site=a/*")), tmp_path / "_delta_log" / f"{0:020}.json"
    shutil.copy(Path(__file__).parent / "data" / "spark_int96.parquet", part)
    *actions, added = sorted(
        map(json.loads, log.read_text().splitlines()), key=lambda a: "add" in a
    )
    added["add"] |= {"size": part.stat().st_size, "stats": '{"numRecords": 4}'}
    log.write_text("\n".join(map(json.dumps, [*actions, added])))
    written(datetime(2025, 1, 1), "b").write_delta(tmp_path, mode="append")
    if deleted:
        mark_as_deleted(tmp_path, deleted)
    monkeypatch.setattr(source, "MOST_CHUNK_ROWS", 2)
    spark = [datetime(2024, 3, 1, 12), datetime.max, datetime(1600, 1, 1), None]
    kept = [(moment, "a") for at, moment in enumerate(spark) if at not in deleted]
    found = read(tmp_path).sort("site", maintain_order=True)
    assert found.rows() == [*kept, (datetime(2025, 1, 1), "b")]
