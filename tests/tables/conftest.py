from datetime import date

import polars as pl
import pytest

from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.reading import open_table


@pytest.fixture
def clean():
    return pl.DataFrame(
        {
            "t": [1, 0, 1, 0],
            "spend": [1234.5, -0.25, None, 20000.0],
            "city": ["Zürich", "Oslo, N", None, "São Paulo"],
            "day": [date(2024, 1, 31), date(2024, 2, 1), date(2023, 12, 5), None],
            "member": [True, False, None, True],
        }
    )


@pytest.fixture
def save(tmp_path):
    def save(content, name="data"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read():
    def read(source, wanted=None, notices=(), **options):
        with open_table(source, ReadOptions(**options)) as table:
            frame = pl.concat(table.batches(wanted or dict.fromkeys(table.columns)))
            assert [notice.code for notice in table.notices] == list(notices)
            return frame

    return read
