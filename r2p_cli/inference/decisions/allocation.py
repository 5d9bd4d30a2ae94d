"""Give each subgroup an arm, and estimate the selection bias in that choice's gain."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

DRAWS = 1_000  # the bias is then right to a few hundredths of a standard error, without numpy
JITTER = 0.5  # of a standard error: less makes the bias erratic, and more values another choice
ROUNDING = 1e-9  # of a share

Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Allotment:
    """This `part` of a subgroup's rows gets the `arm`, and the rest get the control."""

    arm: int
    part: float = 1.0

    @property
    def treated(self) -> float:
        return self.part if self.arm else 0.0


@dataclass(frozen=True)
class Allocation:
    """`bias` is to be taken off the gain. It is itself a guess, with the error `bias_error`."""

    plan: list[Allotment]
    bias: float = 0.0
    bias_error: float = 0.0
    # The arm of the subgroups that were not set apart, and the bias in picking that among several.
    common_arm: int = 0
    common_bias: float = 0.0

    def bias_against(self, arm: int) -> float:
        return self.bias + self.common_bias * (arm != self.common_arm)


def allocate(net: Matrix, shares: Sequence[float], budget: float = 1.0) -> list[Allotment]:
    """The best plan if these were the true net benefits, by subgroup and arm."""
    best, left = [_largest(own) for own in net], budget
    plan = [Allotment(0)] * len(net)
    for at in sorted(range(len(net)), key=lambda at: -net[at][best[at]]):
        if best[at] and left > ROUNDING:
            fits = left >= shares[at] - ROUNDING
            plan[at] = Allotment(best[at], 1.0 if fits else left / shares[at])
            left -= shares[at]
    return plan


def choose_on_same_rows(
    net: Matrix, blocks: Sequence[Matrix], shares: Sequence[float], budget: float
) -> Allocation:
    """`blocks` are the covariances of each subgroup's treated arms."""
    free = _without_budget(net, blocks, shares)
    if treated_share(free.plan, shares) <= budget + ROUNDING:
        return free
    bias = optimism(net, blocks, shares, budget)
    return Allocation(allocate(net, shares, budget), bias, bias)


def _without_budget(net: Matrix, blocks: Sequence[Matrix], shares: Sequence[float]) -> Allocation:
    """A subgroup leaves the best arm for all only if that gains more than the selection bias."""
    for_all = _largest(overall := [dot(shares, arm) for arm in zip(*net, strict=True)])
    biases = [optimism([own], [block], [1.0]) for own, block in zip(net, blocks, strict=True)]
    apart = [max(own) - own[for_all] > bias for own, bias in zip(net, biases, strict=True)]
    plan = [Allotment(_largest(own) if a else for_all) for own, a in zip(net, apart, strict=True)]
    taken = [bias * is_apart for bias, is_apart in zip(biases, apart, strict=True)]
    # With two arms and nothing set apart, the gain is just the overall effect.
    is_pick = any(apart) or len(net[0]) > 2
    rest = dot(shares, [not each for each in apart]) * (len(overall) > 2)
    common = rest * optimism([overall], [_of_mean(blocks, shares)], [1.0]) if rest else 0.0
    return Allocation(plan, dot(shares, taken), dot(shares, biases) * is_pick, for_all, common)


def _of_mean(blocks: Sequence[Matrix], shares: Sequence[float]) -> Matrix:
    """The covariance of the arms' effects in the whole table."""
    squares = [share**2 for share in shares]
    lines = zip(*blocks, strict=True)
    return [[dot(squares, cells) for cells in zip(*line, strict=True)] for line in lines]


def optimism(
    net: Matrix, blocks: Sequence[Matrix], shares: Sequence[float], budget: float = 1.0
) -> float:
    """How far the plan that looks best overstates its own value.

    Adding noise to choose, and taking the same noise off to value the choice, makes the two
    independent (the coupled bootstrap of Oliveira, Lei and Tibshirani 2021).
    """
    roots, rng, total = [_cholesky(block) for block in blocks], random.Random(0), 0.0
    for _ in range(DRAWS // 2):
        noise = [_noise(root, rng) for root in roots]
        for sign in (1, -1):
            plan = allocate(_moved(net, noise, sign * JITTER), shares, budget)
            total += value(plan, _moved(net, noise, -sign / JITTER), shares)
    return max(value(allocate(net, shares, budget), net, shares) - total / DRAWS, 0.0)


def value(plan: Sequence[Allotment], benefits: Matrix, shares: Sequence[float]) -> float:
    return dot(shares, by_subgroup(plan, benefits))


def by_subgroup(plan: Sequence[Allotment], benefits: Matrix) -> list[float]:
    """The mean benefit of the plan in each, over the control."""
    return [each.part * own[each.arm] for each, own in zip(plan, benefits, strict=True)]


def treated_share(plan: Sequence[Allotment], shares: Sequence[float]) -> float:
    return min(dot(shares, [each.treated for each in plan]), 1.0)


def dot(left: Sequence[float], right: Sequence[float]) -> float:
    return math.fsum(a * b for a, b in zip(left, right, strict=True))


def _largest(values: Sequence[float]) -> int:
    return max(range(len(values)), key=values.__getitem__)


def _noise(root: Matrix, rng: random.Random) -> list[float]:
    """For each arm. The control is what the others are measured from, so it has none."""
    normal = [rng.gauss(0, 1) for _ in root]
    return [0.0, *(dot(line, normal[: len(line)]) for line in root)]


def _moved(net: Matrix, noise: Matrix, factor: float) -> Matrix:
    lines = zip(net, noise, strict=True)
    return [[a + factor * b for a, b in zip(*line, strict=True)] for line in lines]


def _cholesky(matrix: Matrix) -> list[list[float]]:
    root: list[list[float]] = []
    for line in matrix:
        own: list[float] = []
        for column, above in enumerate(root):
            rest = line[column] - sum(a * b for a, b in zip(own, above, strict=False))
            own.append(rest / above[-1] if above[-1] else 0.0)
        root.append([*own, math.sqrt(max(line[len(own)] - sum(a * a for a in own), 0))])
    return root
