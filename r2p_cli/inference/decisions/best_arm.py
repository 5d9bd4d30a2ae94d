"""Which arm is best in each subgroup, and what it gains to give each its best. Light to import."""

import math
import random
from collections.abc import Sequence

from msgspec import Struct

from r2p_cli.inference.decisions.student import critical_value
from r2p_cli.model.records import FittedModel, Interval

DRAWS = 1_000  # the luck is then right to a few hundredths of a standard error, without numpy
JITTER = 0.5  # of a standard error: less makes the luck erratic, and more values another choice

Matrix = Sequence[Sequence[float]]


class BestArms(Struct):
    lower_is_better: bool
    subgroups: list[list[str]]
    against: dict[str, Interval]  # each arm for all


def sign_of_benefit(model: FittedModel, lower_is_better: bool) -> int:
    return -1 if lower_is_better or model.outcome.is_harm else 1


def best_arms(model: FittedModel, lower_is_better: bool = False) -> list[list[str]]:
    """For each subgroup, the arm that looks best, then those that it does not clearly beat.

    To be the best it must beat every other, which needs no correction for their number.
    """
    found = []
    for at, benefits in enumerate(_benefits(model, lower_is_better)):
        ranked = sorted(range(len(benefits)), key=lambda arm: -benefits[arm])
        df = min(
            each.degrees_of_freedom for each in model.subgroups[at].effect.by_arm(model.labels)
        )
        critical = critical_value(model.settings.alpha, df)
        gaps = {arm: _std_error(model, {at: (ranked[0], arm, 1.0)}) for arm in ranked}
        close = [a for a in ranked if benefits[ranked[0]] - benefits[a] <= critical * gaps[a]]
        found.append([model.labels[arm] for arm in close])
    return found


def clear_best_arms(model: FittedModel, lower_is_better: bool = False) -> list[str | None]:
    """For each subgroup, its best arm, or None where the data cannot tell."""
    return [own[0] if len(own) == 1 else None for own in best_arms(model, lower_is_better)]


def gains_of_best_arms(model: FittedModel, lower_is_better: bool) -> dict[str, Interval]:
    """The mean benefit of giving each subgroup the arm that looks best, over each arm for all."""
    benefits = _benefits(model, lower_is_better)
    chosen = [max(range(len(own)), key=own.__getitem__) for own in benefits]
    luck = dot(
        model.shares, [optimism(own[1:], block(model, at)) for at, own in enumerate(benefits)]
    )
    return {
        label: gain_over(model, benefits, chosen, arm, luck, luck)
        for arm, label in enumerate(model.labels)
    }


def gain_over(
    model: FittedModel, benefits: Matrix, plan: Sequence[int], arm: int, luck: float, doubt: float
) -> Interval:
    """The mean gain from giving each subgroup its arm in the `plan`, over one `arm` for all.

    `benefits` are by subgroup and arm. `luck` is taken off the gain, and `doubt` adds to its error.
    """
    shares = model.shares
    if not (gaps := {at: (own, arm, shares[at]) for at, own in enumerate(plan) if own != arm}):
        return Interval(0.0, 0.0, 0.0)
    gains = [line[own] - line[arm] for line, own in zip(benefits, plan, strict=True)]
    gain = dot(shares, gains)
    # The shares have an error too, and a cluster's rows may all be in one subgroup.
    units = model.cluster.effective_count if model.cluster else model.rows.used
    from_shares = dot(shares, [(each - gain) ** 2 for each in gains]) / units
    error = math.sqrt(_std_error(model, gaps) ** 2 + from_shares + doubt**2)
    freedom = min(model.subgroups[at].effect.degrees_of_freedom for at in gaps)
    margin = critical_value(model.settings.alpha, freedom) * error
    return Interval(gain - luck, gain - luck - margin, gain - luck + margin)


def dot(left: Sequence[float], right: Sequence[float]) -> float:
    return math.fsum(a * b for a, b in zip(left, right, strict=True))


def optimism(benefits: Sequence[float], covariance: Matrix) -> float:
    """How far the largest of these estimates, or zero, overstates the value of picking it.

    Adding noise to choose, and taking the same noise off to value the choice, makes the two
    independent (the coupled bootstrap of Oliveira, Lei and Tibshirani 2021).
    """
    root, rng, total = _cholesky(covariance), random.Random(0), 0.0
    for _ in range(DRAWS // 2):
        normal = [rng.gauss(0, 1) for _ in benefits]
        noise = [math.fsum(a * b for a, b in zip(line, normal, strict=False)) for line in root]
        for sign in (1, -1):
            options = [
                (b + sign * JITTER * n, b - sign * n / JITTER)
                for b, n in zip(benefits, noise, strict=True)
            ]
            total += max([(0.0, 0.0), *options])[1]
    return max(0.0, *benefits) - total / DRAWS


def block(model: FittedModel, subgroup: int) -> Matrix:
    """The covariance of one subgroup's effects."""
    size = len(model.labels) - 1
    own = slice(subgroup * size, (subgroup + 1) * size)
    return [line[own] for line in model.covariance[own]]


def _benefits(model: FittedModel, lower_is_better: bool) -> list[list[float]]:
    """By subgroup and arm, against the control."""
    sign = sign_of_benefit(model, lower_is_better)
    return [
        [0.0, *(sign * each.estimate for each in s.effect.by_arm(model.labels))]
        for s in model.subgroups
    ]


def _std_error(model: FittedModel, gaps: dict[int, tuple[int, int, float]]) -> float:
    """Of a weighted sum of gaps between two arms, given by subgroup."""
    size, weights = len(model.labels) - 1, []
    for at, (first, second, weight) in gaps.items():
        weights += [
            (at * size + arm - 1, w) for arm, w in ((first, weight), (second, -weight)) if arm
        ]
    return math.sqrt(
        max(sum(v * w * model.covariance[i][j] for i, v in weights for j, w in weights), 0)
    )


def _cholesky(matrix: Matrix) -> list[list[float]]:
    root: list[list[float]] = []
    for line in matrix:
        own: list[float] = []
        for column, above in enumerate(root):
            rest = line[column] - sum(a * b for a, b in zip(own, above, strict=False))
            own.append(rest / above[-1] if above[-1] else 0.0)
        root.append([*own, math.sqrt(max(line[len(own)] - sum(a * a for a in own), 0))])
    return root
