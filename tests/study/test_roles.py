import polars as pl
import pytest

from r2p_cli import InputError
from r2p_cli.study.naming import find_all
from r2p_cli.tables.reading import table_from_frame

NAMES = ["age", "t", "bmi", "post_a", "Post_b", "a:b", "p*", "q[1]", "y"]
TABLE = table_from_frame(pl.DataFrame({name: [1] for name in NAMES}))


@pytest.mark.parametrize(
    ("given", "found"),
    [
        ("age:bmi", ["age", "bmi"]),
        ("post_*", ["post_a", "Post_b"]),
        ("bmi,post_?", ["bmi", "post_a", "Post_b"]),
        ("q[*", ["q[1]"]),
        ("a:b", ["a:b"]),
        ("p*", ["p*"]),
    ],
)
def test_ranges_and_patterns_pass_over_roles_and_a_name_wins(given, found):
    assert find_all(TABLE, [given], "--exclude", ["t", "y"]) == found


@pytest.mark.parametrize(
    ("given", "words"),
    [("z*", "matches"), ("bmi:age", "backwards"), ("age:bmx", "no column 'bmx'")],
)
def test_one_that_finds_nothing_is_an_error(given, words):
    with pytest.raises(InputError, match=words):
        find_all(TABLE, [given], "--exclude", [])
