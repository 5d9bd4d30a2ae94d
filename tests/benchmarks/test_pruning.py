"""The baselines' pruning, against plain twins and known cases."""

from itertools import product

import numpy as np
import pytest

from benchmarks.paper import causal_tree, pruning
from benchmarks.paper.baselines import RECIPES, fit_baseline


def trial(effect, seed=0, rows=400):
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=(rows, 2)).round(1), rng.integers(2, size=rows)
    return pruning.Rows(x, arm, arm * effect(x) + rng.normal(size=rows))


def grown(rows, depth=4):
    aside = np.zeros(len(rows.arm), bool)
    return causal_tree.grow(rows.x, rows.arm, rows.outcome, aside, causal_tree.adaptive, 10, depth)


def subtrees(tree):
    """Every way to prune, as its leaves' total worth and their number."""
    found = [(tree.worth, 1)]
    if tree.children:
        found += [np.add(*pair) for pair in product(*map(subtrees, tree.children))]
    return found


def effect_in(rows, chosen):
    treated, control = (rows.outcome[chosen & (rows.arm == arm)] for arm in (1, 0))
    variance = treated.var(ddof=1) / len(treated) + control.var(ddof=1) / len(control)
    return treated.mean() - control.mean(), variance


@pytest.mark.parametrize("seed", range(3))
def test_the_penalties_give_the_best_subtrees_that_a_full_search_finds(seed):
    rows = trial(lambda x: x[:, 0], seed)
    tree, sizes = grown(rows), set()
    worth, leaves = np.transpose(subtrees(tree))
    for penalty in np.geomspace(1e-3, 1e4, 2000):
        sizes.add(leaves[np.argmax(worth - penalty * leaves)])
    path = {p: pruning.at_penalty(tree, p) for p in pruning.penalties(tree)}
    assert [each.leaves for each in path.values()] == sorted(sizes, reverse=True)
    assert len(path) > 3
    for each in path.values():
        leaf = each.place(rows.x)
        plain = sum((leaf == n).sum() * effect_in(rows, leaf == n)[0] ** 2 for n in set(leaf))
        assert plain == pytest.approx(worth[leaves == each.leaves].max())


def test_the_losses_on_held_rows_match_a_sum_over_rows():
    build, held = (trial(lambda x: x[:, 0], seed, 2000) for seed in (0, 1))
    tree, adaptive, honest = grown(build, depth=1), 0, 0
    for number in range(2):
        inside = tree.place(held.x) == number
        learned = effect_in(build, tree.place(build.x) == number)[0]
        seen, variance = effect_in(held, inside)
        adaptive += inside.sum() * ((learned - seen) ** 2 - seen**2)
        honest += inside.sum() * (1.2 * variance - seen**2)
    assert pruning.held_loss(tree, held, pruning.adaptive_loss) == pytest.approx(adaptive)
    assert pruning.held_loss(tree, held, pruning.honest_loss) == pytest.approx(honest)


def test_a_leaf_whose_held_rows_lack_an_arm_is_judged_by_its_parents():
    tree, held = grown(trial(lambda x: 3 * x[:, 0]), depth=1), trial(lambda x: 1, seed=1)
    held = held.take(held.arm == tree.place(held.x))
    by_parent = pruning.held_loss(tree.as_leaf(), held, pruning.honest_loss)
    assert pruning.held_loss(tree, held, pruning.honest_loss) == pytest.approx(by_parent)


def leaves_of(name, effect, way, seeds=9):
    fits = (
        fit_baseline(name, *vars(trial(effect, seed)).values(), seed, pruned_by=way)
        for seed in range(seeds)
    )
    return np.median([each.tree.leaves for each in fits])


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_cross_validation_keeps_a_step_and_drops_most_of_the_noise(name):
    def step(x):
        return 4 * (x[:, 0] > 0)

    assert 2 <= leaves_of(name, step, "cross-validation") <= 3 < leaves_of(name, step, "none")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CT-A", "CCT"])
def test_cross_validation_finds_nothing_in_a_constant_effect(name):
    assert leaves_of(name, lambda x: 1, "cross-validation") == 1


@pytest.mark.parametrize(
    ("effects", "by_appendix", "by_difference"),
    [((0, 0.5), 1, 1), ((5, 5.5), 2, 1), ((-0.8, 0.8), 1, 2), ((0, 5), 2, 2)],
)
def test_the_two_tests_ask_different_questions(effects, by_appendix, by_difference):
    def leaf(effect):
        """Its effect has a standard error of 0.5."""
        return causal_tree.Tree(causal_tree.Moments(*np.array([[8, 8], [0, effect], [1, 1]])), 0)

    tree = causal_tree.Tree(leaf(0).build, 0, children=tuple(map(leaf, effects)))
    assert pruning.by_test(tree, pruning.either_has_an_effect).leaves == by_appendix
    assert pruning.by_test(tree, pruning.effects_differ).leaves == by_difference
