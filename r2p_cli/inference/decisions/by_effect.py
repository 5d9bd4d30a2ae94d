"""The plan that treats the rows whose predicted effect passes a threshold, and what it gains.

The threshold comes from the predictions and the user's terms alone. Its value is read off the gain
curve, where no row's own outcome had a say in its rank, so it has no selection bias.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.inference.decisions.value import NO_GAIN, Gain, Value
from r2p_cli.model.records import Cutoffs, FittedModel, GainPoint, Gains, Interval

# Of the ranking's area. Even the best cut of a plain slope leaves a quarter, which is no news.
MUCH_LEFT = 0.3


class EffectPlan(Value):
    """Treat the rows whose `effect` is past the threshold, on the side of benefit."""

    threshold: float
    part: float  # of the rows right at it, drawn at random


def plan_by_effect(model: FittedModel, terms: Terms) -> EffectPlan | None:
    """None where the rules must serve."""
    if not (model.cutoffs and model.gains and _is_of_use(model, model.gains[0], terms)):
        return None
    sign, bar = terms.sign(model), terms.bars(model)[1]
    budget = 1.0 if terms.budget is None else terms.budget
    threshold, part, share = _threshold(model.cutoffs, sign, bar, budget)
    against, curvature = {}, _curvature(model.cutoffs, model.gains[0], sign, share)
    for label, other in zip(model.labels, (0.0, budget), strict=True):
        gain, charge = _gain(model.gains[0], sign, share, other, curvature), (share - other) * bar
        against[label] = Gain(
            gain, Interval(gain.estimate - charge, gain.low - charge, gain.high - charge)
        )
    worth = Value.of(share, against)
    return EffectPlan(
        treated_share=share,
        against=against,
        best_single_arm=worth.best_single_arm,
        net_gain=worth.net_gain,
        threshold=threshold,
        part=part,
    )


def rules_leave_much(gains: Gains, alpha: float) -> bool:
    """Whether a ranking that clearly beats chance gains much more than the rules do."""
    if not gains.ranking_area or gains.p_value is None or gains.p_value > alpha:
        return False
    return gains.rules_area.estimate < (1 - MUCH_LEFT) * gains.ranking_area.estimate


def is_preferred(model: FittedModel, terms: Terms, plan: EffectPlan, by_rules: Value) -> bool:
    """Where a budget runs out, an order beats a lottery. Otherwise the rules get a near tie.

    Noise in `effect` sends some rows across the bar, and anyone can check a rule.
    """
    assert model.gains
    if terms.budget is not None and plan.treated_share == terms.budget < 1:
        return True
    gain = plan.net_gain
    half_an_error = (gain.high - gain.low) / 8
    is_ahead = gain.estimate > by_rules.net_gain.estimate + half_an_error
    return is_ahead or rules_leave_much(model.gains[0], model.settings.alpha)


def _is_of_use(model: FittedModel, gains: Gains, terms: Terms) -> bool:
    """A ranking that may be all noise can stand in for a lottery, but may not deny a treatment."""
    if len(gains.fifths) < 2 or terms.budget == 0:
        return False
    varies = model.heterogeneity.p_value if model.settings.is_absolute else None
    # The ranking's p-value is twice its one side, so the two tests' errors add to under 1.5 alpha.
    if any(p is not None and p <= model.settings.alpha for p in (varies, gains.p_value)):
        return True
    pays = terms.sign(model) * model.overall.estimate > terms.bars(model)[1]
    return pays and terms.budget is not None and terms.budget < 1


def _threshold(
    cutoffs: Cutoffs, sign: int, bar: float, budget: float
) -> tuple[float, float, float]:
    """With the part of its ties to treat, and the share of all rows that are then treated."""
    benefits, below = _quantiles(cutoffs, sign)
    worthwhile = 0.0 if bar >= benefits[-1] else 1 - _along(benefits, below, bar)
    if bar < benefits[0]:
        worthwhile = 1.0
    if worthwhile <= budget:
        return sign * bar, 0.0, worthwhile
    cut = _along(below, benefits, 1 - budget)
    tied = [share for benefit, share in zip(benefits, below, strict=True) if benefit == cut]
    start, end = (tied[0], tied[-1]) if tied else (0, 0)
    part = (end - (1 - budget)) / (end - start) if end > start else 0.0
    return sign * cut, min(max(part, 0.0), 1.0), budget


def _quantiles(cutoffs: Cutoffs, sign: int) -> tuple[list[float], list[float]]:
    """The predicted benefits in order, and the share of the rows that lies below each."""
    benefits = [sign * each for each in cutoffs.effects][::sign]
    return benefits, [each if sign > 0 else 1 - each for each in cutoffs.shares][::sign]


def _curvature(cutoffs: Cutoffs, gains: Gains, sign: int, share: float) -> float:
    """How far the curve at this share lies above the straight line between its tenths.

    A few rows may hold all of a tenth's gain. The predictions say how it is spread, and are
    believed as far as the measured area bears out their own.
    """
    benefits, below = _quantiles(cutoffs, sign)
    ends, benefits = [0.0, *below, 1.0], [benefits[0], *benefits, benefits[-1]]

    def predicted(best: float) -> float:
        cut = 1 - best
        points = [(cut, _along(ends, benefits, cut))]
        points += [each for each in zip(ends, benefits, strict=True) if each[0] > cut]
        return math.fsum((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in pairwise(points))

    knots = [0.0, *(point.share for point in gains.raising)]
    curve = [predicted(each) for each in knots]
    area = math.fsum(y - x * curve[-1] for x, y in zip(knots, curve, strict=True)) * knots[1]
    if area <= 0 or not gains.ranking_area:
        return 0.0
    belief = min(max(gains.ranking_area.estimate / area, 0.0), 1.0)
    return belief * max(predicted(share) - _along(knots, curve, share), 0.0)


def _gain(gains: Gains, sign: int, share: float, other: float, curvature: float) -> Interval:
    """Of treating the best `share`, over treating the `other` share at random."""
    if share == other and share in (0, 1):
        return NO_GAIN
    best, best_spread = _read(gains.curve(sign < 0), share)
    _, rest_spread = _read(gains.curve(sign > 0), 1 - share)
    everyone, spread = _read(gains.curve(sign < 0), 1)
    # Against no one it is the best rows' variance, and against everyone that of the rest. Between
    # them it is a parabola, whose bend is the overall effect's variance.
    parabola = (1 - other) * best_spread + other * rest_spread - other * (1 - other) * spread
    if_independent = (1 - other) ** 2 * best_spread + other**2 * rest_spread
    # The curvature was not measured, so the interval reaches back to the straight line.
    estimate = best + curvature - other * everyone
    margin = math.sqrt(max(parabola, if_independent) + curvature**2)
    return Interval(estimate, estimate - margin, estimate + margin)


def _read(curve: Sequence[GainPoint], share: float) -> tuple[float, float]:
    """The gain at any share, and its squared margin: like a variance, that grows with the rows."""
    shares = [0.0, *(point.share for point in curve)]
    gains = [NO_GAIN, *(point.ranking or point.rules for point in curve)]
    squares = [((each.high - each.low) / 2) ** 2 for each in gains]
    return _along(shares, [each.estimate for each in gains], share), _along(shares, squares, share)


def _along(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    """Linear interpolation. Where `xs` repeat, the last of them counts."""
    at = bisect_right(xs, x)
    if at in (0, len(xs)):
        return ys[-1 if at else 0]
    return ys[at - 1] + (ys[at] - ys[at - 1]) * (x - xs[at - 1]) / (xs[at] - xs[at - 1])
