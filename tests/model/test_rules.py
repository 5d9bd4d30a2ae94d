import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2p_cli.model.rules import number_text
from tests.model.documents import among, between, holds, merge, rule_text


@pytest.mark.parametrize(
    ("condition", "text"),
    [
        (between("age", high=65.0), "age < 65"),
        (between("age", 40, 65), "40 <= age < 65"),
        (between("bmi", 30.5, missing=True), "bmi >= 30.5 or missing"),
        (between("bmi"), "bmi is not missing"),
        (among("bmi", [], missing=True, kind="number"), "bmi is missing"),
        (among("city", [], negate=True), "city is not missing"),
        (among("womens", [1.0], kind="number"), "womens = 1"),
        (among("smoker", [True], negate=True, kind="boolean"), "smoker = false"),
        (among("region", ["north"], negate=True), "region != north"),
        (among("region", ["north", "east"]), "region in {north, east}"),
        (among("region", ["north", "east"], negate=True), "region not in {north, east}"),
        (between("at", "2024-03-10T00:00:00", kind="datetime"), "at >= 2024-03-10"),
        (between("at", "2024-03-10T12:30:00.25", kind="datetime"), "at >= 2024-03-10 12:30:00.25"),
        (between("Weight (kg)", high=-0.0), "Weight (kg) < 0"),
        (between("id", high=2**60 + 1), "id < 1152921504606846977"),
        (among("a,b", ["x}", " y", ""]), '"a,b" in {"x}", " y", ""}'),
        (among("job", ["arts and crafts", "missing"]), 'job in {"arts and crafts", "missing"}'),
        (among("age", ["<18"]), 'age = "<18"'),
    ],
)
def test_conditions_read_as_a_person_would_write_them(condition, text):
    assert rule_text([condition]) == text


def test_or_missing_is_bracketed_only_beside_another_condition():
    bmi, gap = between("bmi", 30, missing=True), among("x", [], missing=True)
    assert rule_text([]) == "all rows"
    assert rule_text([bmi]) == "bmi >= 30 or missing"
    assert rule_text([bmi, gap]) == "(bmi >= 30 or missing) and x is missing"


def test_a_path_merges_to_one_condition_per_column():
    path = [between("age", 18), among("r", ["a", "b", "c"]), between("age", high=65, missing=True)]
    path += [among("r", ["b"], negate=True), between("age", 40)]
    assert rule_text(merge(path)) == "40 <= age < 65 and r in {a, c}"


def test_only_an_excluded_value_inside_a_range_needs_two_conditions():
    excluded = among("x", [3], negate=True, kind="number")
    assert rule_text(merge([between("x", 5), excluded])) == "x >= 5"
    assert rule_text(merge([between("x", 1), excluded])) == "x >= 1 and x != 3"


def paths(kind, values, set_values):
    bound, flag = st.none() | st.sampled_from(values), st.booleans()
    subsets = st.lists(st.sampled_from(values), unique=True, max_size=set_values)
    ranges = st.builds(between, st.just("x"), bound, bound, flag, st.just(kind))
    sets = st.builds(among, st.just("x"), subsets, flag, flag, st.just(kind))
    return st.tuples(st.lists(ranges | sets, max_size=4), st.just(values))


MOMENTS = ["2024-01-01T00:00:00", "2024-01-01T00:00:00.000000", "2024-01-01T00:00:00.5"]


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(paths("number", [0, 1, 1.5, 2, 3], 4) | paths("datetime", MOMENTS, 0))
def test_merging_keeps_exactly_the_same_rows(case):
    path, values = case
    merged = merge(path)
    assert merge(merged) == merged
    for value in [None, *values]:
        assert all(holds(c, value) for c in merged) == all(holds(c, value) for c in path)


@pytest.mark.parametrize("value", [0.1 + 0.2, 1e-7, 2.5e21, 1e100, -1234.5, 5e-324])
def test_numbers_read_back_exactly(value):
    assert float(number_text(value)) == value
