"""Categories that name ranges are shown, and cut, in the order of those ranges."""

import numpy as np
import polars as pl
import pytest

from r2p_cli.tables.values.bands import are_bands, in_order
from r2p_cli.tables.values.versions import in_natural_order
from tests.experiments import fit, rules, with_effect

AGES = ["<18", "18-24", "25-34", "35-64", "65+"]


@pytest.mark.parametrize(
    "bands",
    [
        AGES,
        ["(-inf, 5]", "(5, 65]", "(65, 100.5]", "(100.5, inf]"],
        ["[0,5)", "[5,100)", "[100,1e+03)", "[1e+03,Inf]"],
        ["under 5", "5 to 9", "10 to 64", "65 and over"],
        ["≤ 4 years", "5–9 years", "10–14 years", "15+"],
        ["< $5,000", "$5,000 - $9,999", "$10,000 - $99,999", "$100,000 or more"],
        ["0-999", "1.000-4.999", "5.000-9.999", "10.000+"],
        ["0,5-1,5", "2-9", "10-20"],
        ["-20 to -10", "-9 to -1", "0 to 9"],
        ["0", "1", "2", "3-9", "10+"],
        ["<2", "2", ">2"],
    ],
    ids=lambda bands: bands[-1],
)
def test_bands_have_their_order(bands):
    assert are_bands(bands)
    assert in_order(bands[::-1]) == bands
    assert in_order(["Unknown", *sorted(bands)]) == [*bands, "Unknown"]
    assert not are_bands([*bands, "Unknown"])


@pytest.mark.parametrize(
    "values",
    [
        ["1", "2", "10"],
        ["site 1", "site 2", "site 10"],
        ["2024-01", "2024-02", "2024-03"],
        ["1-5", "2-6", "10-12"],
        ["6-12 months", "1-2 years", "3-5 years"],
        ["under 6 months", "1-2 years", "3-5 years"],
        ["<500", "1k-5k", "5k-10k"],
        ["500-999", "1.000-1.999", "2.000-2.999"],
    ],
    ids=lambda values: values[0],
)
def test_no_order_is_guessed(values):
    assert not are_bands(values)
    assert in_order(values) == in_natural_order(values)


def banded(effects, names=AGES):
    band = np.arange(120 * len(names)) % len(names)
    return with_effect({"age": np.array(names)[band]}, np.array(effects)[band])


def test_named_groups_and_modifiers_follow_the_bands():
    model = fit(banded([0, 0, 0, 3, 3]), by="age", estimator="boosted")
    assert rules(model) == ['age in {"<18", 18-24, 25-34}', "age in {35-64, 65+}"]
    expected = ['age = "<18"', *(f"age = {band}" for band in AGES[1:])]
    for part in ("by", "modifiers"):
        assert [group["rule"] for group in model.to_dict()[part][0]["groups"]] == expected


@pytest.mark.parametrize("options", [{}, {"criterion": "paper"}], ids=str)
def test_a_subgroup_is_a_run_of_neighbouring_bands(options):
    frame = banded([3, 0, 0, 0, 3])
    model = fit(frame, estimator="boosted", max_subgroups=3, **options)
    assert rules(model) == ['age = "<18"', "age in {18-24, 25-34, 35-64}", "age = 65+"]
    assert model.predict(frame[:5])["subgroup"].to_list() == [1, 2, 2, 2, 3]


def test_a_band_that_the_fit_never_saw_is_put_on_neither_side():
    names = [f"{age}-{age + 4}" for age in range(5, 75, 5)]
    model = fit(banded([0] * 7 + [3] * 7, names), by="age", estimator="boosted")
    assert len(model.to_dict()["by"][0]["groups"]) == 14
    with pytest.warns(UserWarning, match="1 row fits no rule"):
        predicted = model.predict(pl.DataFrame({"age": ["0-4", "5-9", "35-39", "40-44"]}))
    assert predicted["subgroup"].to_list() == [None, 1, 1, 2]


def test_a_middle_band_that_lacks_an_arm_is_set_aside():
    frame = banded([1] * 5).filter((pl.col("age") != "25-34") | (pl.col("t") == 0))
    rows = fit(frame, estimator="boosted").to_dict()["rows"]
    assert rows["outside_overlap"] == (frame["age"] == "25-34").sum()
