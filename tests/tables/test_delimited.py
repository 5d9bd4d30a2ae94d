"""Text files as people save them give the clean file's table, or an error that names the fix."""

import bz2
import gzip
import lzma

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.tables import limits
from r2p_cli.tables.formats import delimited
from r2p_cli.tables.formats.unpacking import zstd
from r2p_cli.tables.reading import open_table

CSV = """t,spend,city,day,member
1,1234.5,Zürich,2024-01-31,true
0,-0.25,"Oslo, N",2024-02-01,false
1,,,2023-12-05,
0,20000,São Paulo,,true
"""
GERMAN = """t;spend;city;day;member
1;1.234,50 €;Zürich;31.01.2024;TRUE
0;-0,25 €;Oslo, N;01.02.2024;FALSE
1;#N/A;;05.12.2023;
0;20.000,00 €;São Paulo;;TRUE
"""
FROM_R = """"","t","spend","city","day","member"
"1",1,1234.5,"Zürich",2024-01-31,TRUE
"2",0,-0.25,"Oslo, N",2024-02-01,FALSE
"3",1,NA,NA,2023-12-05,NA
"4",0,2e+04,"São Paulo",NA,TRUE
"""


def delimited_by(mark):
    return CSV.replace(",", mark).replace(f"Oslo{mark}", "Oslo,")


FORMS = {
    "plain": CSV,
    "tab": delimited_by("\t"),
    "semicolon": delimited_by(";"),
    "pipe": delimited_by("|"),
    "declared delimiter": "sep=~\n" + delimited_by("~"),
    "stray spaces": delimited_by(" , "),
    "utf-8 mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "titles": "Spring trial\nExported,2024-03-01\n\n" + CSV,
    "padded title": "Spring trial,,,,\n,,,,\n" + CSV,
    "blank lines": "\n" + CSV.replace("\n", "\n\n"),
    "blank cells": CSV + ",,,,\n , ,,,\n",
    "delimiter at line ends": CSV.replace("\n", ",\n"),
    "german": GERMAN,
    "r write.csv": FROM_R,
    "r write.table": FROM_R.removeprefix('"",'),
    "gzip": gzip.compress(CSV.encode()),
    "zstd": zstd.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form, save, read, clean):
    assert_frame_equal(read(save(FORMS[form])), clean, check_exact=True)


@pytest.mark.parametrize("form", ["plain", "blank lines", "german", "r write.csv", "crlf"])
def test_block_boundaries_change_nothing(form, save, read, clean, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 10)
    assert_frame_equal(read(save(FORMS[form])), clean, check_exact=True)


@pytest.mark.parametrize("form", ["plain", "crlf", "german", "r write.csv"])
def test_regular_files_stay_with_polars(form, save, read, clean, monkeypatch):
    monkeypatch.delattr(delimited.DelimitedSource, "_parse_slowly")
    assert_frame_equal(read(save(FORMS[form])), clean)


def test_a_western_code_page_is_read_with_a_notice(save, read, clean):
    path = save(CSV.encode("cp1252"))
    assert_frame_equal(read(path, notices=["encoding_guessed"]), clean)
    assert_frame_equal(read(path, encoding="cp1252"), clean)


def test_another_code_page_must_be_named(save, read):
    path = save("t,city\n1,Москва\n".encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert read(path, encoding="cp1251")["city"].item() == "Москва"


def test_quotes_inside_cells_and_line_breaks_survive(save, read):
    path = save('t,size\n1,5" disk\n0,"two\nlines"\n1,"say ""hi"""\n')
    assert read(path)["size"].to_list() == ['5" disk', "two\nlines", 'say "hi"']


def test_a_file_with_no_header_needs_the_flag(save, read):
    path = save("1,0.5\n0,2.5\n")
    with pytest.raises(InputError, match="--header-row 0"):
        read(path)
    expected = {"column_1": [1, 0], "column_2": [0.5, 2.5]}
    assert read(path, header_row=0).to_dict(as_series=False) == expected


def test_a_half_named_header_is_not_taken_for_a_title(save, read):
    assert read(save("a,b,,\nw,x,y,z\nk,l,m,n\n")).columns == ["a", "b", "column_3", "column_4"]


def test_the_header_row_can_be_given(save, read, clean):
    assert_frame_equal(read(save("a,b,c,d,e\n\n" + CSV), header_row=3), clean)


def test_short_rows_are_filled_with_a_notice(save, read):
    assert read(save("a,b\n1,2\n3\n4,5\n"), notices=["short_rows"])["b"].to_list() == [2, None, 5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ('t,x\n1,0.5\n0,"0,5"\n', "mixes decimal marks"),
        ("a,b, a\n1,2,3\n", "2 columns named 'a'"),
        (CSV[:-12], "truncated"),
        ('a,b\n1,2\n3,"cut of', "line 3.*truncated"),
        (gzip.compress(CSV.encode())[:-9], "truncated"),
        (zstd.compress(CSV.encode())[:-9], "truncated"),
        ("a,b\n" + "1,2\n" * 300 + "1,2,3\n4\n", "Line 302 .* 3 cells"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor"),
        ("a,b\n1,Zürich\n".encode() + b"2,\xff\n", "partly UTF-8"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused(content, words, save, read):
    with pytest.raises(InputError, match=words):
        read(save(content))


@pytest.mark.parametrize(
    ("lowered", "content", "words"),
    [
        ({"MAX_COLUMNS": 4}, CSV, "5 columns"),
        ({"MAX_ROW_BYTES": 20}, CSV, "line longer"),
        ({"MAX_UNPACKED_BYTES": 1000}, gzip.compress(b"1,2\n" * 200_000), "unpacks to more"),
        ({}, '{"a":' + "[" * 5000 + "]" * 5000 + "}", "nested more"),
    ],
    ids=["columns", "line", "unpacked", "nesting"],
)
def test_limits(lowered, content, words, save, monkeypatch):
    for limit, value in lowered.items():
        monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=words):
        open_table(save(content))


@pytest.mark.parametrize(
    ("last", "dtype", "value"),
    [("0.5", pl.Float64, 0.5), ("007", pl.String, "007"), ("NA", pl.Int64, None)],
)
def test_a_type_may_show_only_in_the_last_row(last, dtype, value, save, read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 100_000)
    column = read(save("t,x\n" + "1,2\n" * 100_001 + f"1,{last}\n"))["x"]
    assert (column.dtype, len(column), column[-1]) == (dtype, 100_002, value)


def test_a_late_word_among_floats_is_named_with_its_row(save, read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2000)
    path = save("t,x\n" + "1,2.5\n" * 1000 + "1,oops\n")
    with pytest.raises(InputError, match=r"'oops' \(row 1,001\)"):
        read(path)
    assert read(path, na=("oops",))["x"].to_list() == [2.5] * 1000 + [None]


def test_years_with_a_gap_are_a_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("name,1991,1992,1994,1995\na,5,3,9,2\nb,1,7,4,4\n")
    with open_table(path) as table:
        assert table.columns == ["name", "1991", "1992", "1994", "1995"]
