"""Rules as a person would write them, from tables where the right rule is plain."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tests.experiments import fit, reads_true, rules, with_effect

ROWS = 1200
RNG = np.random.default_rng(0)
U = RNG.random(ROWS)
GAPS = RNG.random(ROWS) < 0.2
AGE = (20 + 60 * U).astype(int)
STAMP = 1_700_000_000 + (U * 40).astype(int)  # one and the same float32
SHOP = (U * 12).astype(int)

CASES = {
    "whole": (AGE, AGE >= 65, ["x < 65", "x >= 65"]),
    "range": (AGE, (AGE >= 40) & (AGE < 65), ["x < 40", "40 <= x < 65", "x >= 65"]),
    "two values": (U > 0.5, U > 0.5, ["x = false", "x = true"]),
    "zero or one": (1 * (U > 0.5), U > 0.5, ["x = 0", "x = 1"]),
    "gaps go low": (
        np.where(GAPS, np.nan, AGE),
        ~GAPS & (AGE >= 40),
        ["x < 40 or missing", "x >= 40"],
    ),
    "gaps go high": (
        np.where(GAPS, np.nan, AGE),
        GAPS | (AGE >= 70),
        ["x < 70", "x >= 70 or missing"],
    ),
    "gaps alone": (np.where(GAPS, np.nan, AGE), GAPS, ["x is not missing", "x is missing"]),
    "few categories": (np.array(list("abcd"))[SHOP % 4], SHOP % 2, ["x in {a, c}", "x in {b, d}"]),
    "many categories": (
        np.array(list("abcdefghijkl"))[SHOP],
        SHOP % 4 == 0,
        ["x in {a, e, i}", "x not in {a, e, i}"],
    ),
    "beyond float32": (STAMP, STAMP >= 1_700_000_017, ["x < 1700000017", "x >= 1700000017"]),
    "dates": (
        [date(2024, 1, 4) + timedelta(weeks=int(n)) for n in SHOP],
        SHOP >= 9,
        ["x < 2024-03-01", "x >= 2024-03-01"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_rule_is_short_and_selects_the_rows_that_predict_does(case):
    values, effect, expected = CASES[case]
    frame = with_effect({"x": pl.Series(values, nan_to_null=True)}, 3 * effect)
    model = fit(frame, estimator="boosted")
    found = rules(model)
    assert sorted(found) == sorted(expected)
    for row in model.predict(frame).iter_rows(named=True):
        assert [n for n, rule in enumerate(found, 1) if reads_true(rule, row)] == [row["subgroup"]]


def test_times_a_second_apart_fall_on_their_own_side():
    second = (U * 40).astype(int)
    times = [datetime(2024, 5, 6, 12) + timedelta(seconds=int(n)) for n in second]
    frame = with_effect({"x": times}, 3 * (second >= 17))
    model = fit(frame, estimator="boosted")
    assert "12:00:17" in rules(model)[0]
    assert model.predict(frame)["subgroup"].to_list() == (1 + (second >= 17)).tolist()


def test_codes_become_categories_on_request():
    model = fit(with_effect({"x": SHOP % 4}, 3 * (SHOP % 2)), categorical="x", estimator="boosted")
    assert sorted(rules(model)) == ["x in {0, 2}", "x in {1, 3}"]
