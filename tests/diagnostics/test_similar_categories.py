"""Values that nearly spell another stay apart from it, and are named."""

import numpy as np
import polars as pl
import pytest

from r2p_cli.diagnostics.values import look_alikes
from tests.experiments import fit, warnings_of, with_effect

STEP = np.arange(300) % 3
WIDE = "".join(chr(ord(letter) + 0xFEE0) for letter in "female")


def of_sexes(*names):
    return with_effect({"sex": np.array(names)[STEP]}, 3 * (STEP > 0))


@pytest.fixture(scope="module")
def clean():
    return fit(of_sexes("male", "female", "female"), estimator="boosted")


@pytest.mark.parametrize(
    ("value", "other", "are_alike"),
    [
        ("North-East", "north east", True),
        ("Zurich", "Zürich", True),
        ("18 – 24", "18-24", True),
        ("A+", "A-", False),
        ("A", "A-", False),
        ("1-2", "12", False),
        ("1.5", "15", False),
        ("<18", ">18", False),
        ("?", "-", False),
    ],
)
def test_what_looks_alike(value, other, are_alike):
    assert bool(look_alikes(pl.Series([value]), pl.Series([other]))) == are_alike


@pytest.mark.slow
def test_a_fit_names_them(clean):
    assert "similar_categories" not in warnings_of(clean)
    model = fit(of_sexes("male", "female", "FEMALE"), estimator="boosted")
    assert "'sex' has 'FEMALE' beside 'female'" in warnings_of(model)["similar_categories"]


def test_a_fit_names_an_arm_that_it_left_out_for_its_spelling():
    arm = pl.Series(["placebo", "drug", "Drug", "drug.", "placebo"] * 60)
    frame = of_sexes("a", "b", "c").with_columns(t=arm).drop("sex")
    message = warnings_of(fit(frame, treated="drug", control="placebo"))["similar_categories"]
    assert "'t' has 'drug' beside 'drug.'." in message


@pytest.mark.filterwarnings("ignore:.*fits? no rule")
@pytest.mark.parametrize("spelling", ["FEMALE", "female.", WIDE])
def test_new_rows_keep_the_models_meaning_and_are_told(clean, spelling):
    new = of_sexes("male", "female", spelling)
    with pytest.warns(UserWarning, match=f"'sex' has '{spelling}' beside 'female'"):
        assert clean.predict(new[:3])["subgroup"].is_null().to_list() == [False, False, True]
    with pytest.warns(UserWarning, match=f"'sex' has '{spelling}' beside 'female'"):
        clean.evaluate(new.with_columns(pl.col("y").reverse(), pl.col("t").reverse()))
