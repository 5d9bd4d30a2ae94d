"""Text stays text where numbers would merge its values, or change their order."""

import numpy as np
import polars as pl
import pytest

from r2p_cli.errors import InputError
from r2p_cli.tables.formats import delimited
from r2p_cli.tables.reading import open_table, table_from_frame
from r2p_cli.tables.values.bands import in_order
from tests.experiments import fit, with_effect

TENTHS = [f"{each / 10:.1f}" for each in range(200, 260)]
RELEASES = [f"{major}.{minor}" for major in range(1, 5) for minor in range(23)]


def kind(cells):
    return table_from_frame(pl.DataFrame({"x": cells})).kinds(["x"])["x"]


@pytest.mark.parametrize(
    "cells",
    [
        ["5.1", "5.10"],
        ["5.8", "5.9", "5.10", "6"],
        ["1.2", "1.20", "1.3"],
        ["250.01", "250.1", "250.10"],
        ["5.8", "5.9", "5.9.1"],
        RELEASES,
    ],
    ids=lambda cells: " ".join(cells[:4]),
)
def test_names_stay_text(cells):
    assert kind(cells) == "text"


@pytest.mark.parametrize(
    "cells",
    [
        ["5.10", "5.25", "6.00"],
        ["5.1", "5.25", "6"],
        ["1", "1.0", "1.00", "2"],
        ["0.5", "0.25", "0.05", "0.10"],
        ["9.50", "10.5", "0.120"],
        [*TENTHS, "22.50"],
        [*TENTHS, *(f"{each}0" for each in TENTHS)],
    ],
    ids=lambda cells: " ".join(cells[-4:]),
)
def test_amounts_stay_numbers(cells):
    assert kind(cells) == "number"


def test_a_slip_among_measurements_does_not_make_them_versions():
    with pytest.raises(InputError, match="holds numbers, but also '22.5.1'"):
        kind([*TENTHS, "22.5.1"])


def test_a_version_that_first_appears_late_in_a_csv_file_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2_000)
    (path := tmp_path / "rows.csv").write_text("v,n\n" + "5.1,1\n5.9,2\n" * 3_000 + "5.10,3\n")
    with open_table(path) as table:
        assert next(table.batches({"v": None}))["v"].tail(3).to_list() == ["5.1", "5.9", "5.10"]


@pytest.mark.parametrize(
    "values",
    [
        ["R4", "R10", "S1"],
        ["5.1", "5.9", "5.10", "5.11", "10.0"],
        ["5.9", "5.10.1", "5.10.12"],
        ["-3", "0.25", "0.5", "2", "10"],
    ],
    ids=" ".join,
)
def test_categories_come_in_the_order_that_people_expect(values):
    assert in_order(values[::-1]) == values


@pytest.mark.slow
def test_an_outcome_and_a_dose_are_numbers_however_they_are_typed():
    rng = np.random.default_rng(0)
    cells = {name: rng.choice(["0.5", "0.50", "1.5", "2.5"], 300) for name in ("dose", "score")}
    frame = with_effect(cells, np.zeros(300))
    assert not fit(frame, outcome="score", features="y").to_dict()["outcome"]["binary"]
    assert fit(frame, "dose", dose=True, features="t").to_dict()["treatment"]["doses"]["low"] == 0.5
