"""Periods as people write them, and starts that are written in another way."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from r2p_cli.axes.kind import Specification
from r2p_cli.errors import InputError
from r2p_cli.kinds.designs.panel_table import join_periods
from r2p_cli.roles import Roles
from r2p_cli.tables.reading import open_table
from tests.kinds.test_starts import did, panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NUMBERED = panel([1, 2, 3, 4], [0, 3, 4])


def read(path):
    """Each unit's start and outcomes, in the order that r2p gave the periods."""
    roles = Roles(treatment="t", outcome="y", unit="id", time="time")
    with open_table(path) as table:
        return join_periods(table, roles, {}, Specification(), ["y"])[1].values["y"]


def as_numbered():
    starts = np.array([4, 2, 3])[np.arange(120) % 3]
    return np.column_stack([starts, NUMBERED["y"].to_numpy().reshape(-1, 4)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("periods", "starts"),
    [
        ("2019-11 2019-12 2020-01 2020-02", None),
        ("2019Q3 2019Q4 2020Q1 2020Q2", None),
        ("Q3-2019 Q4-2019 Q1-2020 Q2-2020", None),
        ("Nov-19 Dec-19 Jan-20 Feb-20", None),
        ("11/2019 12/2019 1/2020 2/2020", None),
        ("2019m9 2019m10 2019m11 2019m12", None),
        ("2019.8 2019.9 2019.10 2019.11", None),
        ("2019.8 2019.9 2019.11 2019.12", None),
        ("2019.25 2019.5 2019.75 2020", None),
        ("2019-W51 2019-W52 2020-W01 2020-W02", None),
        ("2010-11 2011-12 2012-13 2013-14", None),
        ("wave-8 wave-9 wave-10 wave-11", None),
        ("2000 2004 2008 2012", "2005 2011"),
        ("2 4 6 8", "5 7"),
        ("2001 2002 2003 2004", "2003-07-01 2004-12-31"),
        ("2019Q3 2019Q4 2020Q1 2020Q2", "2020-02-15 2020-06-30"),
        ("2019Q3 2019Q4 2020Q1 2020Q2", "Feb-20 Apr-20"),
        ("2017-06-30 2018-06-30 2019-06-30 2020-06-30", "2018-09 2020-01"),
    ],
)
def test_any_spelling_gives_the_same_panel(tmp_path, periods, starts):
    periods = periods.split()
    frame = panel(periods, [None, *(starts.split() if starts else periods[2:])])
    frame.sample(fraction=1, shuffle=True, seed=0).write_csv(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv") == pytest.approx(as_numbered())


@pytest.mark.parametrize(
    "names", [("2017", "2018", "2019", "2020"), ("Start", "Spring", "Autumn", "End")]
)
def test_labelled_periods_go_by_their_codes(tmp_path, names):
    labelled = dict(enumerate(names, 1))
    for starts in ({"t": labelled | {0: "Never"}}, None):
        frame = NUMBERED
        if not starts:
            frame = frame.with_columns(t=(pl.col("t").is_between(1, "time")).cast(int))
        pyreadstat.write_dta(
            pd.DataFrame(frame.to_dict(as_series=False)),
            tmp_path / "a.dta",
            variable_value_labels={"time": labelled, **(starts or {})},
        )
        assert read(tmp_path / "a.dta") == pytest.approx(as_numbered())


def test_pre_comes_before_post():
    two = NUMBERED.filter(pl.col("time").is_in([1, 4])).with_columns(t=pl.col("t") > 0)
    named = two.with_columns(time=pl.col("time").replace_strict({1: "Pre", 4: "Post"}))
    assert did(named).to_dict()["overall"] == did(two).to_dict()["overall"]


def test_dates_may_start_within_a_year():
    frame = panel([2001, 2002, 2003, 2004], [date(1900, 1, 1), date(2003, 7, 1), date(2004, 2, 1)])
    assert did(frame).to_dict()["overall"] == did(NUMBERED).to_dict()["overall"]


@pytest.mark.parametrize(
    ("periods", "words"),
    [
        ([2019.8, 2019.9, 2019.1, 2019.11], "2019.1 may be January or October"),
        (["Oct-29", "Oct-30", "Nov-01", "Nov-02"], "is not certain"),
        (["t-2", "t-1", "t0", "t1"], "is not certain"),
        (["spring", "summer", "autumn", "winter"], "is not certain"),
    ],
)
def test_an_order_in_doubt_is_refused(periods, words):
    with pytest.raises(InputError, match=words):
        did(panel(periods, [None, *periods[2:]]))
