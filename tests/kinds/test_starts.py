"""A panel's column of first treated periods, and the many ways to write "never" in it."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from r2p_cli.errors import InputError
from tests.experiments import covers, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
YEARS, WAVES = [2001, 2002, 2003, 2004], [0, 1, 2, 3]
DAYS = [date(2026, month, 1) for month in (1, 2, 3, 4)]


def panel(periods, codes, seed=0):
    """Of three groups with these codes, the second and third gain 3 from those periods on."""
    rng = np.random.default_rng(seed)
    who, at = np.repeat(np.arange(120), 4), np.tile(np.arange(4), 120)
    group = who % 3
    y = at + group + 3 * ((group > 0) & (at > group)) + rng.normal(size=480)
    columns = {"time": [periods[each] for each in at], "t": [codes[each] for each in group]}
    return pl.DataFrame({"id": who, **columns, "y": y})


def did(frame, **options):
    return fit(frame, design="did", unit="id", time="time", **options)


@pytest.mark.slow
@pytest.mark.parametrize("is_said", [False, True])
@pytest.mark.parametrize(
    ("periods", "never"),
    [(YEARS, "-1"), (WAVES, "-1"), (YEARS, "never"), (DAYS, "never"), (DAYS, "1900-01-01")],
)
def test_the_never_treated_stay_the_controls(tmp_path, periods, never, is_said):
    for seed in (0, 1):
        panel(periods, [never, *map(str, periods[2:])], seed).write_csv(tmp_path / f"{seed}.csv")
    model = did(tmp_path / "0.csv", control=never if is_said else None)
    document = model.to_dict()
    assert covers(document["overall"], 3) and document["rows"]["used"] == 120
    assert (document["treatment"]["panel"]["never"], document["format_version"]) == (never, 5)
    check = model.evaluate(tmp_path / "1.csv", threads=1).to_dict()
    assert covers(check["overall"]["new"], 3) and check["rows"]["used"] == 120


def test_a_code_that_may_mean_always_is_asked_about():
    frame = panel(YEARS, [1900, 2003, 2004])
    with pytest.raises(InputError, match="If never, pass --control 1900"):
        did(frame)
    assert covers(did(frame, control=1900).to_dict()["overall"], 3)
    with pytest.raises(InputError, match="--control always"):
        did(panel(YEARS, [None, "2003", "always"]))


@pytest.mark.parametrize("control", [None, 1, 2])
def test_the_numbers_of_groups_are_no_starts(control):
    with pytest.raises(InputError, match="does not say when"):
        did(panel(WAVES, [1, 2, 2]), control=control)


def test_a_control_that_the_column_lacks_is_refused():
    with pytest.raises(InputError, match="--control"):
        did(panel(YEARS, [0, 2003, 2004]), control=-1)


def test_an_empty_period_is_named_by_its_row_in_the_file():
    frame = panel(YEARS, [0, 2003, 2004])
    frame[99, "time"] = None
    with pytest.raises(InputError, match="empty in row 100"):
        did(frame, where="id >= 10")
