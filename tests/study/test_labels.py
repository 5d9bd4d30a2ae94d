from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from msgspec import to_builtins

from r2p_cli import InputError
from r2p_cli.axes.kind import Specification
from r2p_cli.kinds import ByArm, Plain
from r2p_cli.roles import Roles
from r2p_cli.study.coding import count_rows, find_codings
from r2p_cli.study.targets import Target
from r2p_cli.tables.reading import table_from_frame

PATTERN = np.array([1, 0, 0, 1, 1, 0])


def read(t=(0, 1), y=(0, 1), treated=None, control=None, event=None):
    frame = {"t": [t[bit] for bit in PATTERN], "y": [y[1 - bit] for bit in PATTERN]}
    return units_of(frame, treated, control, event)


def units_of(frame, treated=None, control=None, event=None):
    table = table_from_frame(pl.DataFrame(frame))
    said = Specification(treated=treated, control=control, event=event)
    target = Target(type=Plain(), roles=Roles(treatment="t", outcome="y"), said=said)
    (coding,), (tally,) = find_codings(table, ByArm(), [target])
    units = coding.read(next(table.batches(coding.kinds)), 0)
    units = units.take(~np.isnan(units.values))
    counts = count_rows(tally, coding, len(units))
    return SimpleNamespace(
        **vars(units), outcome=coding.outcome, counts=counts, labels=coding.labels
    )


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
    assert to_builtins(units.counts) == {
        "read": 6, "used": 3, "other_arms": 1,
        "missing_treatment": 1, "missing_outcome": 1, "missing_design": 0, "outside_overlap": 0,
    }  # fmt: skip


def test_nothing_or_one_price_is_an_amount():
    assert not read(y=(0.0, 9.99)).outcome.binary


def test_the_control_alone_compares_every_arm():
    units = units_of({"t": ["b", "none", "a", "b"], "y": [1, 2, 3, 4]}, control="none")
    assert (units.labels, units.arm.tolist()) == (("none", "a", "b"), [2, 0, 1, 2])


@pytest.mark.parametrize("y", [["poor", "good", "fair", "good"], [1, 5, 3, 5]])
def test_one_of_several_values_can_be_the_event(y):
    units = units_of({"t": [0, 0, 1, 1], "y": y}, event=y[1])
    assert (units.values.tolist(), units.outcome.non_event) == ([0, 1, 0, 1], None)
    with pytest.raises(InputError, match="--event"):
        units_of({"t": [0, 0, 1, 1], "y": ["poor", "good", "fair", "good"]})


@pytest.mark.slow
@pytest.mark.parametrize("control", [None, 0])
def test_a_dose_is_refused_as_one(control):
    with pytest.raises(InputError, match="like a dose.*--dose"):
        units_of({"t": np.arange(3000) / 7, "y": np.arange(3000)}, control=control)
