import numpy as np
import polars as pl
import pytest
from msgspec.structs import asdict

from r2p_cli import InputError
from r2p_cli.study.roles import Roles
from r2p_cli.study.units import read_units
from r2p_cli.tables.reading import table_from_frame

PATTERN = np.array([1, 0, 0, 1, 1, 0])


def read(t=(0, 1), y=(0, 1), treated=None, control=None, event=None):
    frame = {"t": [t[bit] for bit in PATTERN], "y": [y[1 - bit] for bit in PATTERN]}
    return units_of(frame, treated, control, event)


def units_of(frame, treated=None, control=None, event=None):
    roles = Roles("y", "t", None, None, None)
    return read_units(table_from_frame(pl.DataFrame(frame)), roles, treated, control, event)


YES_NO = [
    (0, 1),
    (0.0, 1.0),
    (False, True),
    ("No", "YES"),
    ("n", "y"),
    ("F", "T"),
    ("0_no", "1_yes"),
]


@pytest.mark.parametrize(
    "pair", [*YES_NO, ("Control", "Treated"), ("placebo", "aspirin"), ("C", "T")]
)
def test_obvious_arms(pair):
    assert read(t=pair).arm.tolist() == PATTERN.tolist()


@pytest.mark.parametrize("pair", YES_NO)
def test_obvious_events(pair):
    units = read(y=pair)
    assert units.outcome.binary
    assert units.values.tolist() == (1 - PATTERN).tolist()


@pytest.mark.parametrize("pair", [("A", "B"), (1, 2), ("control", "placebo"), ("alive", "dead")])
def test_other_labels_are_never_guessed(pair):
    with pytest.raises(InputError, match=f"'{pair[0]}', '{pair[1]}'.*--treated"):
        read(t=pair)
    with pytest.raises(InputError, match=f"'{pair[0]}', '{pair[1]}'.*--event"):
        read(y=pair)
    assert read(t=pair, treated=str(pair[1])).arm.tolist() == PATTERN.tolist()
    assert read(t=pair, control=pair[1]).arm.tolist() == (1 - PATTERN).tolist()
    assert read(y=pair, event=pair[0]).values.tolist() == PATTERN.tolist()


def test_spellings_of_one_label_are_one_arm():
    assert units_of({"t": ["Yes", "no", "YES", "No"], "y": [1, 2, 3, 4]}).arm.tolist() == [
        1,
        0,
        1,
        0,
    ]


def test_two_arms_of_many_and_gaps_keep_rows_aligned():
    frame = {"t": ["a", "b", None, "c", "a", "c"], "y": [1.0, 2.0, 3.0, 4.0, None, 6.0]}
    with pytest.raises(InputError, match="3 values: 'a', 'b', 'c'.*--control"):
        units_of(frame, treated="c")
    with pytest.raises(InputError, match="'d' does not occur"):
        units_of(frame, treated="d", control="a")
    units = units_of(frame, treated="C", control="a")
    assert (units.arm.tolist(), units.values.tolist()) == ([0, 1, 1], [1, 4, 6])
    assert asdict(units.counts) == {
        "read": 6, "used": 3, "other_arms": 1,
        "missing_treatment": 1, "missing_outcome": 1, "missing_design": 0,
    }  # fmt: skip


def test_nothing_or_one_price_is_an_amount():
    assert not read(y=(0.0, 9.99)).outcome.binary
