import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.tables import cache
from r2p_cli.tables.formats import delimited
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table, table_from_frame


def test_names_match_despite_case_and_spaces(save):
    table = open_table(save(" Total  Spend ,arm,Arm\n1,2,3\n"))
    assert table.find("total_spend", "--outcome") == "Total Spend"
    assert table.find("Arm", "--treatment") == "Arm"
    with pytest.raises(InputError, match="could be 'arm' or 'Arm'"):
        table.find("ARM", "--treatment")
    with pytest.raises(InputError, match="--outcome: .* Did you mean 'Total Spend'"):
        table.find("totl spend", "--outcome")


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet"])
def test_names_that_polars_takes_for_patterns(writer, tmp_path, read):
    frame = pl.DataFrame({"*": [1], "^a.*$": ["x"], "ab": [2.5]})
    getattr(frame, writer)(tmp_path / "data")
    assert read(tmp_path / "data").to_dicts() == frame.to_dicts()


def test_a_column_that_is_not_wanted_does_not_block(save, read):
    assert read(save("t,day\n1,01/02/2024\n"), {"t": None}).rows() == [(1,)]


def test_a_list_column_has_no_kind():
    table = table_from_frame({"tags": [[1], [2]], "x": [1, 2]})
    assert table.kinds(table.columns) == {"tags": None, "x": "number"}
    with pytest.raises(InputError, match="--exclude"):
        next(table.batches({"tags": None}))


def test_streamed_and_cached_batches_are_the_same(save, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 200)
    path = save("i,x\n" + "".join(f"{i},{i}.5\n" for i in range(100)))
    cached = list(open_table(path).batches({"x": None}, rows=30))
    monkeypatch.setattr(cache, "MAX_CELLS", 0)
    streamed = list(open_table(path).batches({"x": None}, rows=30))
    assert [batch.height for batch in streamed] == [30, 30, 30, 10]
    assert [batch.rows() for batch in streamed] == [batch.rows() for batch in cached]
    assert pl.concat(streamed)["x"].to_list() == [i + 0.5 for i in range(100)]


def test_a_small_file_is_parsed_once(save, monkeypatch):
    table = open_table(save("t,x\n1,0.5\n"))
    table.kinds(["t"])
    monkeypatch.delattr(delimited.DelimitedSource, "chunks")
    assert next(table.batches({"t": "text", "x": None})).rows() == [("1", 0.5)]


def test_a_category_keeps_its_text_after_a_reading_as_numbers(save):
    table = open_table(save("t,dose\n1,1.50\n"))
    assert table.kinds(["dose"]) == {"dose": "number"}
    assert next(table.batches({"dose": "text"})).item() == "1.50"


def test_no_rows_give_one_empty_batch(save):
    table = open_table(save("a,b\n"))
    (batch,) = table.batches({"a": "text", "b": "date"})
    assert_frame_equal(batch, pl.DataFrame(schema={"a": pl.String, "b": pl.Date}))
    ((original, typed),) = table.batches_with_original({"b": "date"})
    assert (original.shape, typed.shape) == ((0, 2), (0, 1))


def test_the_original_cells_survive_or_are_typed(save):
    table = open_table(save(",id,x,day\n1,007,1.50,01/02/2024\n2,008,NA,03/04/2024\n"))
    ((original, typed),) = table.batches_with_original({"x": "number"})
    assert original.columns == ["", "id", "x", "day"]
    assert original.rows() == [("1", "007", "1.50", "01/02/2024"), ("2", "008", "NA", "03/04/2024")]
    assert typed["x"].to_list() == [1.5, None]
    ((original, typed),) = table.batches_with_original({}, typed_original=True)
    assert original.rows() == [(1, "007", 1.5, "01/02/2024"), (2, "008", None, "03/04/2024")]
    assert typed.height == 2


def test_a_file_that_changes_between_readings_is_refused(save):
    table = open_table(save("a,b\n1,2\n"))
    save("a,b\n1,2\n3,4\n")
    with pytest.raises(InputError, match="changed while"):
        table.kinds(["a"])


@pytest.mark.parametrize("rows_before", [0, 3])
def test_no_row_is_given_from_a_file_that_changed(save, tmp_path, monkeypatch, rows_before):
    monkeypatch.setattr("r2p_cli.tables.cache.MAX_CELLS", 0)
    for number in range(30):
        save(f"a,b\n{number},2\n", f"{number}.csv")
    table = open_table(tmp_path)
    table.survey({"a": "number"})
    rows = (batch.item() for batch in table.batches({"a": "number"}, 1))
    seen = [next(rows) for _ in range(rows_before)]
    save("a,b\n999,2\n", "25.csv")
    with pytest.raises(InputError, match="25.csv changed while"):
        seen.extend(rows)
    assert seen == list(range(25 if rows_before else 0))


@pytest.mark.parametrize(
    "option",
    [
        *({"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": "::"}),
        *({"decimal": ";"}, {"date_order": "ydm"}, {"header_row": -1}),
    ],
)
def test_a_bad_option_names_its_flag(option):
    with pytest.raises(InputError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


def test_the_options_import_no_heavy_library():
    script = (
        "import sys, r2p_cli.tables.options; sys.exit(len({'polars', 'numpy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    ("top", "expected"),
    [("user-{}", "text"), ("{}", "also 'oops'"), ("2024-01-01 00:00:00.{:06}", "also 'oops'")],
)
def test_only_ids_and_free_text_are_settled_by_the_top_of_a_large_table(monkeypatch, top, expected):
    monkeypatch.setattr("r2p_cli.tables.table.TOP_ROWS", 100)
    table = table_from_frame({"x": [*map(top.format, range(2_000)), "oops"]})
    try:
        found = table.kinds(["x"])["x"]
    except InputError as error:
        found = str(error)
    assert expected in found
