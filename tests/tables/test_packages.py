"""Dates and value labels of Stata, SPSS and SAS."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from r2p_cli.errors import InputError
from r2p_cli.tables.reading import open_table

REGIONS = {1: "north", 2: "south", 3: "east"}


@pytest.mark.parametrize(
    ("writer", "display", "stored", "expected"),
    [
        ("write_dta", "%tm", 724, date(2020, 5, 1)),
        ("write_dta", "%tmMon_CCYY", -1, date(1959, 12, 1)),
        ("write_dta", "%tq", 241, date(2020, 4, 1)),
        ("write_dta", "%th", 121, date(2020, 7, 1)),
        ("write_dta", "%tw", 3171, date(2020, 12, 23)),
        ("write_dta", "%-tdDD/NN/CCYY", 22000, date(2020, 3, 26)),
        ("write_dta", "%tcCCYY.NN.DD_HH", 1900843200000, datetime(2020, 3, 26, 12)),
        ("write_sav", "MOYR8", 13797216000, date(2020, 1, 1)),
        ("write_sav", "QYR8", 13797216000, date(2020, 1, 1)),
        ("write_xport", "MONYY7.", 22000, date(2020, 3, 26)),
        ("write_xport", "WORDDATE18.", 22000, date(2020, 3, 26)),
        # A year reads well as it is, and a duration must keep its days.
        ("write_dta", "%ty", 2020, 2020),
        ("write_sav", "DTIME11", 100000, 100000),
    ],
)
def test_a_period_is_its_first_day(writer, display, stored, expected, tmp_path, read):
    frame, path = pl.DataFrame({"x": [float(stored), None], "n": [1, 2]}), tmp_path / "data"
    getattr(pyreadstat, writer)(frame, str(path), variable_format={"x": display})
    assert read(path)["x"].to_list() == [expected, None]
    assert read(path, {"x": "number"})["x"].to_list() == [stored, None]


def test_a_stata_float_is_read_as_its_digits(tmp_path, read):
    pd.DataFrame({"x": np.float32([0.57])}).to_stata(tmp_path / "data", write_index=False)
    assert read(tmp_path / "data").item() == 0.57


@pytest.fixture(params=["write_sav", "write_dta"])
def labelled(request, tmp_path):
    def write(codes, labels=REGIONS, name="data"):
        frame, path = pl.DataFrame({"x": codes}), tmp_path / name
        getattr(pyreadstat, request.param)(frame, str(path), variable_value_labels={"x": labels})
        return path

    return write


def test_a_code_with_no_label_is_one_more_category(labelled, read):
    assert read(labelled([1, 2, 9]))["x"].to_list() == ["north", "south", "9"]


def test_a_scale_with_named_points_stays_a_number(labelled, read):
    path = labelled([1, 2, 3, 4, 5], {1: "never", 3: "sometimes", 5: "always"})
    assert read(path)["x"].to_list() == [1, 2, 3, 4, 5]


def test_the_kind_that_a_model_wants_decides_between_labels_and_codes(labelled, read):
    assert read(labelled([1, 8, 9]), {"x": "text"})["x"].to_list() == ["north", "8", "9"]
    assert read(labelled([8, 9]), {"x": "text"})["x"].to_list() == ["8", "9"]
    assert read(labelled([1, 2, 3]), {"x": "number"})["x"].to_list() == [1, 2, 3]
    doses = labelled([1, 2, 9], {1: "10", 2: "20", 9: "refused"})
    assert read(doses, {"x": "number"}, na="refused")["x"].to_list() == [10, 20, None]


@pytest.mark.parametrize("word", ["3", "east"])
def test_a_code_or_its_label_can_mean_missing(word, labelled, read):
    assert read(labelled([1, 3]), na=word)["x"].to_list() == ["north", None]
    assert read(labelled([40, 50, 3]), na=word)["x"].to_list() == [40, 50, None]


def test_codes_that_share_a_label_stay_apart_in_every_file(labelled, read):
    labels = {1: "other", 2: "other", 3: "east"}
    found = read(labelled([1, 2, 3], labels), notices=["shared_labels"])
    assert found["x"].to_list() == ["other (1)", "other (2)", "east"]
    assert read(labelled([2], labels), notices=["shared_labels"]).item() == "other (2)"


@pytest.mark.parametrize("known", [["other", "other", "east"], ["1", "2", "3"]])
def test_a_model_gets_the_spelling_that_it_was_fitted_on(known, labelled):
    with open_table(labelled([1, 2, 3], {1: "other", 2: "other", 3: "east"})) as table:
        table.expect("x", known)
        assert next(table.batches({"x": "text"}))["x"].to_list() == known


def test_labels_hold_across_the_files_of_a_pattern(labelled, read, tmp_path):
    labelled([1, 2], name="1")
    labelled([1, 8, 9], name="2")
    assert read(tmp_path / "*")["x"].to_list() == ["north", "south", "north", "8", "9"]
    assert read(tmp_path / "*", {"x": "number"})["x"].to_list() == [1, 2, 1, 8, 9]


def transport(folder, version, rows=30):
    """Its rows take 11 bytes each."""
    frame = pl.DataFrame({"x": np.arange(rows) + 0.1, "site": ["abc"] * rows})
    pyreadstat.write_xport(frame, str(folder / "whole"), file_format_version=version)
    return (folder / "whole").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_is_read_whole_or_refused(version, tmp_path, save, read):
    whole = transport(tmp_path, version)
    assert read(save(whole))["x"].to_list() == [n + 0.1 for n in range(30)]
    for lost in (1, 80, 81, 160, 345):
        with pytest.raises(InputError, match="truncated"):
            read(save(whole[:-lost]))


def test_version_8_shows_a_cut_between_two_rows(tmp_path, save, read):
    with pytest.raises(InputError, match="truncated"):
        read(save(transport(tmp_path, 8, rows=160)[: -11 * 80]))


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(version, tmp_path, save, read):
    whole = transport(tmp_path, version)
    with pytest.raises(InputError, match="holds 2 data sets. Export the one"):
        read(save(whole + whole[240:]))
