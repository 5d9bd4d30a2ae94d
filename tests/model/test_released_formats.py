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
MODELS = sorted(FIXTURES.glob("format-*/*.json"))


def test_every_format_has_a_saved_model():
    versions = {json.loads(path.read_text())["format_version"] for path in MODELS}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_model_opens_whole(path):
    folder, name = path.parent, path.stem
    model = r2p_cli.load(folder / f"{name}.json")
    assert model.to_dict() == json.loads((folder / f"{name}.json").read_text())
    predicted = model.predict(pl.read_csv(folder / "rows.csv"))
    expected = pl.read_csv(folder / f"{name}.predicted.csv", schema_overrides=predicted.schema)
    assert_frame_equal(predicted.select(expected.columns), expected)
    for format in FORMATS:
        assert render_model(model._fitted, format)
