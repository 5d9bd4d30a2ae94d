"""Whatever the bytes, the reader gives a result or an InputError."""

import csv
import io
from contextlib import suppress
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from r2p_cli.errors import InputError
from r2p_cli.tables.formats import delimited
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.tables.values.cells import _respelled, category_names

pytestmark = pytest.mark.slow

quick = settings(
    max_examples=80,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PIECES = [
    *',,,;\t|"" \n\n\n\r01-./:%$ab\0é',
    *("NA", "1.5", "1,234", "2024-01-31", "true", "1e999", '{"a":', "}", "[", "sep="),
]
text = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
KINDS = ["number", "boolean", "text", "date", "datetime"]


def original_rows(path, **options):
    """The cells as read, or None if the file is refused."""
    with suppress(InputError), open_table(path, ReadOptions(**options)) as table:
        parts = [original for original, _ in table.batches_with_original({})]
        return [[cell or "" for cell in row] for row in pl.concat(parts).rows()]
    return None


@quick
@given(content=st.one_of(text, text.map("a,b\n1,2\n".__add__), st.binary(max_size=40)))
def test_any_bytes_give_a_table_or_a_clear_error(content, save):
    with suppress(InputError), open_table(save(content)) as table:
        for original, typed in table.batches_with_original(dict.fromkeys(table.columns), 2, True):
            assert original.height == typed.height


@quick
@given(cells=st.lists(text.map(lambda cell: cell[:10]), max_size=3), kind=st.sampled_from(KINDS))
def test_any_cells_convert_or_are_named(cells, kind):
    table = table_from_frame({"x": pl.Series(cells, dtype=pl.String)})
    try:
        assert next(table.batches({"x": kind})).height == len(cells)
    except InputError as error:
        assert str(error).startswith("Column 'x'")


@quick
@given(rows=st.lists(st.tuples(text, text), max_size=5), block=st.sampled_from([5, 1000]))
def test_what_the_csv_module_writes_is_read_back(rows, block, save):
    rows = [["k", *(cell.replace("\0", "") for cell in row)] for row in rows]
    buffer = io.StringIO()
    csv.writer(buffer).writerows([["a", "b", "c"], *rows])
    with patch.object(delimited, "BLOCK_BYTES", block):
        assert original_rows(save(buffer.getvalue()), delimiter=",", header_row=1) == rows


@quick
@given(body=st.lists(st.sampled_from([*'a,,"" \n', ",b\n", "\r\n"]), max_size=12).map("".join))
def test_the_fast_and_slow_parsers_agree(body, save):
    path = save("a,b\n" + "x,y\n" * 201 + body)
    fast = original_rows(path)
    with patch.object(delimited.DelimitedSource, "_parse", return_value=None):
        slow = original_rows(path)
    # They differ on whether a malformed cell such as ""a"" keeps its quotes.
    assert str(fast).replace('"', "") == str(slow).replace('"', "")


@given(
    st.lists(
        st.none()
        | st.text("aZ019.,' -\r\n\u00a0e\u0301", max_size=22)
        | st.sampled_from(["TRUE", "fAlse", "12.0", "1" * 17 + ".0"])
    )
)
def test_the_quick_look_at_categories_changes_no_spelling(texts):
    text = pl.Series(texts, dtype=pl.String)
    assert category_names(text).to_list() == _respelled(text).to_list()
