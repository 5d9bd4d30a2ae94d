import numpy as np

from r2p_cli.search.criteria import SquaredError
from r2p_cli.search.paper.criterion import ConfidentHomogeneity
from r2p_cli.search.paper.following import grow
from r2p_cli.search.paper.stopping import RelativeGain, ScoreTest
from r2p_cli.search.splitter import Splitter

RNG = np.random.default_rng(0)
X, ARM = RNG.normal(size=(2000, 3)), np.arange(2000) % 2
EFFECT = np.where(X[:, 0] > 0, 10 + 3 * (X[:, 1] > 0), 1.0 * (X[:, 2] > 0))


def columns_used(criterion, accepts, depth=4, leaves=8):
    tree = grow(Splitter(X, (0, 0, 0), criterion, 10), accepts, depth, leaves)
    return [node.split.column for node in tree.walk() if node.split]


def test_the_largest_gain_is_taken_first():
    assert columns_used(SquaredError(EFFECT, ARM, 2), RelativeGain(0.05), leaves=3) == [0, 1]
    assert columns_used(SquaredError(EFFECT, ARM, 2), RelativeGain(0.05), leaves=4) == [0, 2, 1]
    assert columns_used(SquaredError(EFFECT, ARM, 2), RelativeGain(0.05), depth=1) == [0]


def test_the_papers_criterion_does_not_split_what_noise_swamps():
    criterion = ConfidentHomogeneity(EFFECT, ARM, 2, np.full(2000, 20.0), 0.5, 0.05, 0.8)
    assert columns_used(criterion, RelativeGain(0.0)) == []


def test_a_split_needs_the_scores_behind_it():
    noise = np.random.default_rng(1).normal(size=2000)
    criterion = SquaredError(EFFECT, ARM, 2)
    assert columns_used(criterion, ScoreTest(0.01, EFFECT, EFFECT + noise, None, 3)) == [0, 1]
    assert columns_used(criterion, ScoreTest(0.01, EFFECT, noise, None, 3)) == []
    assert columns_used(criterion, ScoreTest(0.01, EFFECT, noise - EFFECT, None, 3)) == []


def test_merging_a_leaf_back_keeps_its_siblings_splits():
    tree = grow(Splitter(X, (0, 0, 0), SquaredError(EFFECT, ARM, 2), 10), RelativeGain(0.05), 4, 3)
    merged = tree.without(tree.leaves()[0])
    assert [node.split.column for node in merged.walk() if node.split] == [1]
