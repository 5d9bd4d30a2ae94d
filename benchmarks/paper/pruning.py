"""Ways to cut a causal tree back: by a test of sibling leaves, or by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.paper.causal_tree import Moments, Tree
from r2p_cli.arrays import Floats, Ints, Mask

Z_95 = 1.96
FOLDS = 5  # as in the example of Athey and Imbens's package, causalTree
FEWEST_HELD = 2  # per arm, for a variance

# The loss on each row of a leaf, from the rows that built it and the rows of the fold.
Loss = Callable[[Moments, Moments], Floats]


def either_has_an_effect(left: Moments, right: Moments) -> bool:
    """What "statistical significance gain" means in Tran and Zheleva's package, CTL."""
    return any(abs(own.effect) > Z_95 * np.sqrt(own.effect_variance) for own in (left, right))


def effects_differ(left: Moments, right: Moments) -> bool:
    error = np.sqrt(left.effect_variance + right.effect_variance)
    return bool(abs(left.effect - right.effect) > Z_95 * error)


def by_test(tree: Tree, keeps: Callable[[Moments, Moments], bool]) -> Tree:
    """Merge the sibling leaves that fail the test, from the bottom up."""
    tree = tree.with_children(lambda child: by_test(child, keeps))
    if tree.leaves == 2 and not keeps(*(child.build for child in tree.children)):
        return tree.as_leaf()
    return tree


def adaptive_loss(build: Moments, held: Moments) -> Floats:
    """The squared error of the leaf's effect, less a term that is the same for every tree."""
    return build.effect**2 - 2 * build.effect * held.effect


def honest_loss(build: Moments, held: Moments) -> Floats:
    """Pays for the variance in the fold, and in estimation rows that are FOLDS times as many."""
    return (1 + 1 / FOLDS) * held.effect_variance - held.effect**2


def at_penalty(tree: Tree, penalty: float) -> Tree:
    """The smallest subtree with the most worth, when each leaf costs `penalty`."""
    tree = tree.with_children(lambda child: at_penalty(child, penalty))
    return tree if tree.children and _gain_per_leaf(tree) > penalty else tree.as_leaf()


def penalties(tree: Tree) -> Floats:
    """One for each subtree on the way to the root, from the middle of the range that gives it."""
    steps = [0.0]
    while tree.children:
        steps.append(_weakest_link(tree))
        tree = at_penalty(tree, steps[-1])
    return np.append(np.sqrt(np.multiply(steps[:-1], steps[1:])), np.inf)


@dataclass(frozen=True)
class Rows:
    x: Floats
    arm: Ints
    outcome: Floats

    def take(self, chosen: Mask) -> "Rows":
        return Rows(self.x[chosen], self.arm[chosen], self.outcome[chosen])


def by_cross_validation(
    grow_on: Callable[[Mask], Tree], rows: Rows, fold: Ints, loss: Loss
) -> Tree:
    """Athey and Imbens's cost-complexity pruning. Rows that are set aside have the fold -1."""
    tree = grow_on(np.ones(len(fold), bool))
    candidates = penalties(tree)
    losses = np.zeros(len(candidates))
    for number in range(FOLDS):
        other, held = grow_on(fold != number), rows.take(fold == number)
        # Worth is a sum over rows, so fewer rows pay less for a leaf.
        scaled = candidates * other.build.rows / tree.build.rows
        losses += [held_loss(at_penalty(other, penalty), held, loss) for penalty in scaled]
    return at_penalty(tree, candidates[losses == losses.min()].max())


def held_loss(tree: Tree, held: Rows, loss: Loss, above: Moments | None = None) -> float:
    """A leaf with too few held rows in an arm is judged by those of the nearest node above it."""
    moments = Moments.of(held.arm, held.outcome)
    if above and moments.count.min() < FEWEST_HELD:
        moments = above
    if not tree.children:
        return len(held.arm) * float(loss(tree.build, moments))
    goes_left = held.x[:, tree.column] <= tree.threshold
    sides = zip(tree.children, (goes_left, ~goes_left), strict=True)
    return sum(held_loss(child, held.take(side), loss, moments) for child, side in sides)


def _leaf_worth(tree: Tree) -> float:
    return sum(map(_leaf_worth, tree.children)) if tree.children else tree.worth


def _gain_per_leaf(tree: Tree) -> float:
    return (_leaf_worth(tree) - tree.worth) / (tree.leaves - 1)


def _weakest_link(tree: Tree) -> float:
    return (
        min(_gain_per_leaf(tree), *map(_weakest_link, tree.children)) if tree.children else np.inf
    )
