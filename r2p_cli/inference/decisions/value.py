"""What a plan by the rules is worth, from the subgroups' effects and their covariance."""

import math
from collections.abc import Mapping, Sequence

from msgspec import Struct

from r2p_cli.inference.decisions.allocation import Allocation, Allotment, Matrix, by_subgroup, dot
from r2p_cli.inference.decisions.student import critical_value
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import FittedModel, Interval

NO_GAIN = Interval(0.0, 0.0, 0.0)


class Gain(Struct):
    """Benefit per row of the whole table. `net` charges each row the bar of its arm."""

    outcome: Interval
    net: Interval


class Value(Struct):
    """Of a plan, against each arm for all. Within a budget, an arm goes to rows at random."""

    treated_share: float
    against: dict[str, Gain]
    best_single_arm: str
    net_gain: Interval  # against that arm

    @classmethod
    def of(cls, treated_share: float, against: dict[str, Gain]) -> "Value":
        best = min(against, key=lambda label: against[label].net.estimate)
        return cls(treated_share, against, best, against[best].net)


def benefits(model: FittedModel, terms: Terms) -> Matrix:
    """By subgroup and arm, against the control."""
    sign = terms.sign(model)
    return [
        [0.0, *(sign * each.estimate for each in subgroup.effect.by_arm(model.labels))]
        for subgroup in model.subgroups
    ]


def less_bars(model: FittedModel, terms: Terms, gross: Matrix) -> Matrix:
    bars = terms.bars(model)
    return [[benefit - bar for benefit, bar in zip(own, bars, strict=True)] for own in gross]


def blocks(model: FittedModel) -> list[Matrix]:
    """The covariance of each subgroup's effects."""
    size = len(model.labels) - 1
    owns = (slice(start, start + size) for start in range(0, len(model.covariance), size))
    return [[line[own] for line in model.covariance[own]] for own in owns]


def gain_over(
    model: FittedModel, amounts: Matrix, choice: Allocation, other: Allotment
) -> Interval:
    """The mean gain of the plan over giving every subgroup the `other` allotment."""
    shares, plan = model.shares, choice.plan
    weights = {
        at: gap(own, other, shares[at])
        for at, own in enumerate(plan)
        if own != other and (own.treated or other.treated)
    }
    if not weights:
        return NO_GAIN
    ours, theirs = (by_subgroup(each, amounts) for each in (plan, [other] * len(plan)))
    gains = [a - b for a, b in zip(ours, theirs, strict=True)]
    gain = dot(shares, gains)
    # The shares have an error too, and a cluster's rows may all be in one subgroup.
    units = model.cluster.effective_count if model.cluster else model.rows.used
    from_shares = dot(shares, [(each - gain) ** 2 for each in gains]) / units
    error = math.sqrt(std_error(model, weights) ** 2 + from_shares + choice.bias_error**2)
    freedom = min(degrees_of_freedom(model, at) for at in weights)
    return interval(gain - choice.bias_against(other.arm), error, freedom, model.settings.alpha)


def interval(estimate: float, error: float, freedom: float, alpha: float) -> Interval:
    margin = critical_value(alpha, freedom) * error
    return Interval(estimate, estimate - margin, estimate + margin)


def degrees_of_freedom(model: FittedModel, at: int) -> float:
    return min(each.degrees_of_freedom for each in model.subgroups[at].effect.by_arm(model.labels))


def gap(first: Allotment, second: Allotment, share: float = 1.0) -> list[tuple[int, float]]:
    """The arms' weights in the difference between two allotments."""
    return [(first.arm, share * first.part), (second.arm, -share * second.part)]


def std_error(model: FittedModel, weights: Mapping[int, Sequence[tuple[int, float]]]) -> float:
    """Of a sum of effects, whose arms and weights are given by subgroup."""
    size = len(model.labels) - 1
    terms = [(at * size + arm - 1, w) for at, own in weights.items() for arm, w in own if arm]
    variance = sum(v * w * model.covariance[i][j] for i, v in terms for j, w in terms)
    return math.sqrt(max(variance, 0))
