"""Models saved by a release open in every later one. Never regenerate these fixtures.

Between them they hold every kind of built-in estimator file.
"""

import json
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import r2p_cli
from r2p_cli.model.document import FORMAT_VERSION
from r2p_cli.report.formats import FORMATS, render_model

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["auto", "forest"])
def test_a_saved_model_opens_whole(version, name):
    folder = FIXTURES / f"format-{version}"
    model = r2p_cli.load(folder / f"{name}.json")
    assert model.to_dict() == json.loads((folder / f"{name}.json").read_text())
    expected = pl.read_csv(folder / f"{name}.predicted.csv")
    predicted = model.predict(pl.read_csv(folder / "rows.csv"))
    assert_frame_equal(predicted.select(expected.columns), expected)
    for format in FORMATS:
        assert render_model(model._fitted, format)
