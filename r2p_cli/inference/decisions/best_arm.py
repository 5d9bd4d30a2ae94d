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
    """The risk of an event is taken for a harm, as the time without it is for a benefit."""
    survival = model.outcome.survival
    return -1 if lower_is_better or (survival and survival.measure == "risk") else 1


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
        found.append(
            [
                model.labels[a]
                for a in ranked
                if benefits[ranked[0]] - benefits[a] <= critical * gaps[a]
            ]
        )
    return found


def clear_best_arms(model: FittedModel, lower_is_better: bool = False) -> list[str | None]:
    """For each subgroup, its best arm, or None where the data cannot tell."""
    return [own[0] if len(own) == 1 else None for own in best_arms(model, lower_is_better)]


def gains_of_best_arms(model: FittedModel, lower_is_better: bool) -> dict[str, Interval]:
    """The mean benefit of giving each subgroup the arm that looks best, over each arm for all."""
    benefits, shares = _benefits(model, lower_is_better), model.shares
    chosen = [max(range(len(own)), key=own.__getitem__) for own in benefits]
    luck = sum(
        s * optimism(own[1:], block(model, at))
        for at, (s, own) in enumerate(zip(shares, benefits, strict=True))
    )
    df = min(each.effect.degrees_of_freedom for each in model.subgroups)
    gains = {}
    for arm, label in enumerate(model.labels):
        own = [line[best] - line[arm] for line, best in zip(benefits, chosen, strict=True)]
        gain = sum(share * each for share, each in zip(shares, own, strict=True))
        from_shares = sum(
            s * (each - gain) ** 2 for s, each in zip(shares, own, strict=True)
        ) / independent_units(model)
        error = _std_error(model, {at: (best, arm, shares[at]) for at, best in enumerate(chosen)})
        margin = critical_value(model.settings.alpha, df) * math.sqrt(
            error**2 + from_shares + luck**2
        )
        is_same = set(chosen) == {arm}
        gains[label] = (
            Interval(0.0, 0.0, 0.0)
            if is_same
            else Interval(gain - luck, gain - luck - margin, gain - luck + margin)
        )
    return gains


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


def independent_units(model: FittedModel) -> float:
    """For the error of the subgroups' shares. A cluster's rows may all be in one subgroup."""
    return model.cluster.effective_count if model.cluster else model.rows.used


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
