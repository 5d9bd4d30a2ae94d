"""The benchmark of rules must fail the rules that a reader would find false."""

import polars as pl
import pytest

from benchmarks.rules.designs import Clause
from benchmarks.rules.reading import mark

FRAME = pl.DataFrame({"age": range(100)})
RULE = Clause("age", 60), Clause("place", among=frozenset({"b"}))


def document(ends=(58, 62), values=("b",), under=2, missing=False):
    """A cut of age, and one of place under its young side (1) or its old side (2)."""

    def node(**condition):
        return {"condition": {"missing": False, **condition}, "children": []}

    root = {"children": [1, 2], "cut_range": dict(zip(("low", "high"), ends, strict=True))}
    ages = [node(column="age"), node(column="age", missing=missing)]
    places = [node(column="place", values=values, negate=each) for each in (False, True)]
    ages[under - 1]["children"] = [3, 4]
    return {"tree": [root, *ages, *places]}


def test_the_true_rule_is_exact():
    assert mark(document(), RULE, FRAME) == (True, True, False, [True], [0.05])


@pytest.mark.parametrize(
    "fault", [{"ends": (50, 59)}, {"values": ("b", "c")}, {"under": 1}, {"missing": True}], ids=str
)
def test_a_word_that_plays_no_part_is_idle(fault):
    marks = mark(document(**fault), RULE, FRAME)
    assert (marks.exact, marks.idle) == (False, True)
