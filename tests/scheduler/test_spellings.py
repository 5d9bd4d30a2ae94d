"""What each worker saw of a column's spellings reaches the model."""

import polars as pl
import pytest

from tests.experiments import fit, with_effect

pytestmark = pytest.mark.slow


def test_a_spelling_in_the_last_piece_is_kept(cluster, as_if_large, tmp_path):
    cells = pl.Series([*["True", "Unknown"] * 1_500, "TRUE"])
    with_effect({"x": cells}, [0] * len(cells)).write_parquet(path := tmp_path / "a.parquet")
    model = fit(path, scheduler=cluster.address, estimator="boosted")
    assert model.to_dict()["columns"][0]["spellings"] == {"true": ["TRUE", "True"]}
