import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from r2p_cli.binning import bin_column, count_edges_below, roundest


@pytest.mark.parametrize("edges", [0, 1, 2, 7, 8, 100, 254])
def test_blockwise_search_matches_searchsorted(edges):
    rng = np.random.default_rng(edges)
    marks = np.sort(rng.normal(size=edges))
    values = np.concatenate([rng.normal(size=20_000), marks])
    assert np.array_equal(count_edges_below(marks, values), np.searchsorted(marks, values, "right"))


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (64, 65, 65),
        (64.99999, 65.2, 65),
        (0.28, 0.29, 0.29),
        (0.2999, 0.31, 0.3),
        (-0.013, 0.004, 0),
        (48_211.5, 51_003.25, 50_000),
        (1_700_000_001, 1_700_000_002, 1_700_000_002),
        (-7.46, -7.31, -7.4),
    ],
)
def test_threshold_is_the_shortest_that_separates(low, high, expected):
    assert repr(roundest(np.array([float(low)]), np.array([float(high)]))[0].item()) == repr(
        float(expected)
    )


@given(st.lists(st.floats(-1e100, 1e100), min_size=2, max_size=2, unique=True))
def test_threshold_always_lies_in_the_gap(pair):
    low, high = sorted(pair)
    assert low < roundest(np.array([low]), np.array([high]))[0] <= high


def test_a_heap_of_zeros_gets_its_own_bin():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(5000) < 0.7, 0, rng.exponential(size=5000))
    codes = bin_column(values).codes
    assert np.array_equal(codes == 0, values == 0)
