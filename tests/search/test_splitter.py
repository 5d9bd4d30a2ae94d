"""The vectorized splitter against a twin that tries every split, one at a time."""

import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2p_cli.search.criteria import SquaredError
from r2p_cli.search.paper.criterion import ConfidentHomogeneity
from r2p_cli.search.splitter import Splitter


def plain_impurity(criterion, rows):
    estimate = [criterion.estimate[row] for row in rows]
    mean = sum(estimate) / len(rows)
    if isinstance(criterion, SquaredError):
        return sum((value - mean) ** 2 for value in estimate)

    def reach(miss):
        total = 0
        for arm in range(criterion.arms):
            own = sorted(criterion.residual[row] for row in rows if criterion.arm[row] == arm)
            rank = math.ceil((len(own) + 1) * (1 - miss) ** (1 / criterion.arms) - 1e-9)
            total += own[min(rank, len(own)) - 1] if rank else 0
        return total

    band, weight = reach(criterion.beta), criterion.lambda_
    beyond = sum(max(abs(value - mean) - band, 0) for value in estimate)
    return weight * len(rows) * 2 * reach(criterion.alpha) + (1 - weight) * beyond


def every_left_side(column, is_category, rows):
    missing = [row for row in rows if np.isnan(column[row])]
    values = sorted({column[row] for row in rows if row not in missing})
    sizes = range(1, len(values) + 1)
    groups = [values[:size] for size in sizes]
    if is_category:
        groups = [group for size in sizes for group in combinations(values, size)]
    for group in groups:
        left = [row for row in rows if column[row] in group]
        yield left
        yield left + missing


def plain_best(values, levels, criterion, rows, min_size):
    best = math.inf
    for column, count in zip(values.T, levels, strict=True):
        for left in every_left_side(column, count > 0, rows):
            sides = [left, sorted(set(rows) - set(left))]
            counts = [
                sum(criterion.arm[side] == arm) for side in sides for arm in range(criterion.arms)
            ]
            if min(counts) >= min_size:
                best = min(best, sum(plain_impurity(criterion, side) for side in sides))
    return best


def goes_left(split, values):
    column = values[:, split.column]
    if split.is_on_missing:
        return ~np.isnan(column)
    present = (
        column <= split.below
        if split.left_codes is None
        else np.isin(column, list(split.left_codes))
    )
    return np.where(np.isnan(column), split.missing_left, present)


def random_problem(seed, rows, kind, arms):
    rng = np.random.default_rng(seed)
    values = np.column_stack(
        [rng.normal(size=rows), rng.integers(4, size=rows), rng.integers(2, size=rows)]
        + [rng.integers(5, size=rows), rng.integers(3, size=rows), rng.normal(size=rows).round(1)]
    )
    estimate = (values[:, rng.integers(6)] % 2 + rng.normal(size=rows)).round(1)  # with ties
    values[rng.random(values.shape) < rng.choice([0, 0.2], size=6)] = np.nan
    arm = rng.permutation(np.arange(rows) % arms)
    criterion = SquaredError(estimate, arm, arms)
    if kind != "spread":
        residual = np.abs(rng.normal(0, 0.5, rows)).round(1)
        criterion = ConfidentHomogeneity(estimate, arm, arms, residual, kind[0], 0.1, kind[1])
    return np.asfortranarray(values), (0, 0, 0, 5, 3, 0), criterion


@pytest.mark.slow
@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(8, 45),
    kind=st.sampled_from(["spread", (0.5, 0.8), (0.0, 1.0), (1.0, 0.8), (0.2, 0.3)]),
    arms=st.sampled_from([1, 2]),
    min_size=st.integers(1, 4),
    parent=st.sampled_from([0, 400]),
)
def test_best_split_matches_brute_force(seed, rows, kind, arms, min_size, parent):
    values, levels, criterion = random_problem(seed, rows + parent, kind, arms)
    node = np.concatenate([np.flatnonzero(criterion.arm == a)[: rows // arms] for a in range(arms)])
    node.sort()
    found = Splitter(values, levels, criterion, min_size).candidates(node)
    expected = plain_best(values, levels, criterion, node.tolist(), min_size)
    assert (found[0].impurity if found else math.inf) == pytest.approx(expected, abs=1e-9)
    for candidate in found:
        assert np.array_equal(goes_left(candidate.split, values[node]), candidate.left)


@pytest.mark.parametrize("kind", ["spread", (0.5, 0.8)])
def test_binned_search_finds_a_step_in_a_large_node(kind):
    values, levels, criterion = random_problem(0, 40_000, kind, 2)
    criterion.estimate[:] = 0.1 * criterion.estimate + 3 * (values[:, 0] > 0.7)
    rows = np.arange(len(values))
    best = Splitter(values, levels, criterion, 10).candidates(rows)[0]
    assert best.split.column == 0
    assert best.split.above == pytest.approx(0.7, abs=0.02)
    assert Splitter(values, levels, criterion, 10, 2).candidates(rows)[0].split == best.split


def test_many_categories_are_cut_in_the_order_of_their_effects():
    rng = np.random.default_rng(0)
    codes = rng.integers(30, size=3000)
    criterion = SquaredError((codes % 3 == 0) + rng.normal(0, 0.1, 3000), np.arange(3000) % 2, 2)
    splitter = Splitter(codes[:, None].astype(float), (30,), criterion, 5)
    left = splitter.candidates(np.arange(3000))[0].split.left_codes
    assert left == {code for code in range(30) if code % 3}


def test_a_candidates_sides_are_those_of_its_split():
    """A category's missing values always go right, though they are the shorter list."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random(300) < 0.3, np.nan, rng.integers(4, size=300))[:, None]
    effect, rows = 1.0 * np.isnan(values[:, 0]), np.arange(300)
    scores = effect + rng.normal(0, 0.1, 300)
    splitter = Splitter(values, (4,), SquaredError(effect, rows % 2, 2), 5, scores=scores)
    (best,) = splitter.candidates(rows)
    assert best.split.is_on_missing
    assert np.array_equal(best.left, best.split.sends_left(values[:, 0]))
