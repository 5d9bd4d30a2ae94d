"""Every data file of a folder or a pattern is read, or named as skipped."""

import os
from pathlib import PureWindowsPath

import polars as pl
import pytest

from r2p_cli.errors import InputError
from r2p_cli.tables.locate import patterns
from r2p_cli.tables.reading import open_table

needs_links = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")


@pytest.fixture
def put(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def put(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            pl.DataFrame({"file": [name]}).write_parquet(tmp_path / name)

    return put


def files_and_warning(source):
    with open_table(source) as table:
        files = pl.concat(table.batches({"file": "text"}))["file"].to_list()
        assert table.file_count == len(files)
        return files, " ".join(notice.message for notice in table.notices)


def test_parts_with_no_extension_are_read_beside_the_others(put, tmp_path):
    put("t/000000_0", "t/a.parquet", "t/_metadata")
    for name in ("README", "_SUCCESS", ".a.parquet.crc", "load.sql"):
        (tmp_path / "t" / name).write_text("words")
    assert files_and_warning("t") == (["t/000000_0", "t/a.parquet"], "")


@pytest.mark.parametrize("name", ["b.parquet.bak", "b.xlsx", "_temporary/0/b.parquet", "_b.csv"])
def test_a_file_that_is_passed_over_is_named(name, put):
    put("t/a.parquet", f"t/{name}")
    files, warning = files_and_warning("t")
    assert files == ["t/a.parquet"]
    assert os.path.normpath(f"t/{name}") in warning


@needs_links
@pytest.mark.parametrize("source", ["t", "t/**/*.parquet"])
def test_a_linked_partition_is_read_once(source, put):
    put("t/day=1/a.parquet", "elsewhere/b.parquet")
    os.symlink("../elsewhere", "t/day=2")
    os.symlink("day=1", "t/current")
    os.symlink("..", "t/day=1/up")
    files, warning = files_and_warning(source)
    assert files == ["t/day=1/a.parquet", "elsewhere/b.parquet"]
    assert "t/current/a.parquet (the same file as t/day=1/a.parquet)" in warning


@needs_links
def test_a_broken_link_is_named(put):
    put("t/day=1/a.parquet")
    os.symlink("gone", "t/day=2")
    assert "t/day=2 (a broken link)" in files_and_warning("t")[1]


def test_a_pattern_skips_unfinished_parts_unless_it_names_them(put):
    put("_out/a.parquet", "_out/_temporary/0/b.parquet")
    files, warning = files_and_warning("_out/**/*.parquet")
    assert files == ["_out/a.parquet"]
    assert "b.parquet (hidden or unfinished)" in warning
    assert files_and_warning("_out/_temp*/*/*") == (["_out/_temporary/0/b.parquet"], "")
    with pytest.raises(InputError, match="No file matches.*unfinished"):
        open_table("_out/*/*/*")


def test_a_pattern_names_the_folders_that_it_does_not_enter(put):
    put("data [1]/a.parquet", "data [1]/late/b.parquet")
    files, warning = files_and_warning("data [1]/*")
    assert files == ["data [1]/a.parquet"]
    assert "late (a folder)" in warning


@pytest.mark.parametrize(
    "root", [r"C:\_logs", "C:/_logs", "C:_logs", r"\\host\_share\logs", r"\\?\C:\_logs", r"..\logs"]
)
def test_windows_patterns(root):
    pattern, folder = PureWindowsPath(root + r"\**\*.parquet"), PureWindowsPath(root)
    assert patterns.fixed_root(pattern) == folder
    assert patterns.partition_keys(folder / r"arm=1\a.parquet", pattern) == {"arm": "1"}
    assert patterns.in_bookkeeping_folder(folder / r"_temporary\0\a.parquet", pattern)
    assert not patterns.in_bookkeeping_folder(folder / r"_key=1\a.parquet", pattern)


def test_windows_ignores_case_and_orders_files_as_other_systems_do():
    path = PureWindowsPath(r"c:\run=a\arm=1\a.csv")
    assert patterns.partition_keys(path, PureWindowsPath("C:/RUN=A/*/*.csv")) == {"arm": "1"}
    names = [r"a\2.csv", r"a\10.csv", r"a1\1.csv"]
    paths = sorted(map(PureWindowsPath, reversed(names)), key=patterns.natural_order)
    assert list(map(str, paths)) == names


def test_a_drive_letter_is_no_url():
    with pytest.raises(InputError, match="No file matches"):
        open_table("Q:/absent/*.csv")


def test_a_file_named_like_standard_input(put):
    put("-")
    assert files_and_warning("./-") == files_and_warning(".") == (["-"], "")


@pytest.mark.parametrize("source", ["t", "t/*/*.parquet", "t/data", "t/data/a.parquet", "."])
@pytest.mark.parametrize(
    ("mark", "kind"),
    [(".hoodie/hoodie.properties", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
def test_the_files_of_a_versioned_table_are_refused(put, source, mark, kind):
    put("t/data/a.parquet", f"t/{mark}")
    with pytest.raises(InputError, match=f"versioned table .{kind}.*Export it"):
        open_table(source)


def test_any_folder_may_be_called_metadata(put):
    put("t/a.parquet", "metadata/notes.json")
    assert files_and_warning("t") == (["t/a.parquet"], "")
