import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2p_cli.tables import pieces
from r2p_cli.tables.formats.opening import open_portably
from r2p_cli.tables.joining import File, JoinedSource
from r2p_cli.tables.options import ReadOptions


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.booleans()), min_size=1, max_size=6),
    st.integers(1, 50),
)
def test_pieces_hold_every_row_once_and_in_order(tmp_path_factory, sizes, most):
    folder, files, count = tmp_path_factory.mktemp("pieces"), [], 0
    for number, (rows, is_text) in enumerate(sizes):
        frame, path = (
            pl.DataFrame({"n": pl.arange(count, count + rows, eager=True)}),
            folder / str(number),
        )
        (frame.write_csv if is_text else frame.write_parquet)(path)
        files.append(File(str(path), open_portably(path, str(path), ReadOptions()), {}))
        count += rows
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "MOST_CELLS", most)
        found = pieces.cut(JoinedSource(files))
    seen = []
    for number, piece in enumerate(found):
        own = [int(n) for chunk in piece.source.chunks(["n"], ["n"]) for n in chunk["n"]]
        assert (piece.number, piece.first_row) == (number, len(seen))
        assert len(own) <= max([most, *(rows for rows, is_text in sizes if is_text)])
        seen += own
    assert seen == list(range(count))
