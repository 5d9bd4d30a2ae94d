"""Which subgroups are worth treating, given the smallest effect that matters.

The choice uses discovery rows and its value uses held-out rows. Choosing on the rows that give
the value would pick the subgroups whose noise ran high, and count that noise as gain. Where a model
has no other rows, the gain that such luck brings is estimated and taken off, and a subgroup
is set apart from the better plan for all only if some gain is then left.
"""

from typing import Literal

from msgspec import Struct

from r2p_cli.errors import InputError
from r2p_cli.inference.decisions.best_arm import block, dot, gain_over, optimism, sign_of_benefit
from r2p_cli.inference.decisions.student import two_sided_p
from r2p_cli.model.records import Effect, FittedModel, Interval

Status = Literal["clears", "falls short", "unclear"]

_LARGEST_BAR = 1e150  # as for the numbers in a model, so that squares stay finite


class Decision(Struct):
    """`status` is the held-out rows' word; `treat` is the discovery rows' choice, if any."""

    id: int
    status: Status
    treat: bool | None


class Gain(Struct):
    """Benefit per row of the whole table. `net` charges the bar for each treated row."""

    outcome: Interval
    net: Interval


class Policy(Struct):
    """With one subgroup there is no choice, and the last three fields are None."""

    min_effect: float
    lower_is_better: bool
    subgroups: list[Decision]
    treated_share: float | None = None
    against_none: Gain | None = None
    against_all: Gain | None = None


def decide(model: FittedModel, min_effect: float | None, lower_is_better: bool) -> Policy | None:
    """The policy for this bar, or None when no bar is given."""
    _check(model, min_effect, lower_is_better)
    if min_effect is None:
        return None
    subgroups, sign = model.subgroups, sign_of_benefit(model, lower_is_better)
    lower_is_better = sign < 0
    benefits = [sign * each.effect.estimate for each in subgroups]
    net = [benefit - min_effect for benefit in benefits]
    statuses = _statuses(model, net)
    if len(subgroups) == 1:
        return Policy(min_effect, lower_is_better, [Decision(1, statuses[0], None)])
    chosen = [sign * each.discovery_estimate > min_effect for each in subgroups]
    luck = doubt = 0.0
    if model.used_all_rows:
        chosen, luck, doubt = _plan_on_same_rows(model, net)

    def gain(arm: int) -> Gain:
        by_arm = ([[0.0, each] for each in own] for own in (benefits, net))
        return Gain(*(gain_over(model, own, chosen, arm, luck, doubt) for own in by_arm))

    return Policy(
        min_effect,
        lower_is_better,
        [Decision(index + 1, statuses[index], treat) for index, treat in enumerate(chosen)],
        treated_share=dot(model.shares, chosen),
        against_none=gain(0),
        against_all=gain(1),
    )


def _plan_on_same_rows(model: FittedModel, net: list[float]) -> tuple[list[bool], float, float]:
    """Whom to treat, the luck in the subgroups set apart and, if any is, the luck in all."""
    for_all = dot(model.shares, net) > 0
    lucks = [max(optimism([own], block(model, at)), 0.0) for at, own in enumerate(net)]
    apart = [(-own if for_all else own) > luck for own, luck in zip(net, lucks, strict=True)]
    taken = [luck if is_apart else 0.0 for luck, is_apart in zip(lucks, apart, strict=True)]
    chosen = [is_apart != for_all for is_apart in apart]
    return chosen, dot(model.shares, taken), dot(model.shares, lucks) if any(apart) else 0.0


def _check(model: FittedModel, min_effect: float | None, lower_is_better: bool) -> None:
    if min_effect is None:
        if lower_is_better and len(model.labels) <= 2:
            raise InputError("--lower-is-better needs --min-effect. Use 0 for any reduction.")
    elif not model.treatment:
        raise InputError("--min-effect needs a model with a treatment. Leave it out for this one.")
    elif not model.compares_means:
        raise InputError(
            "--min-effect values a plan for all rows, and this model's effects are not those of "
            "treating all rows. Compare the bar with each subgroup's interval instead."
        )
    elif len(model.labels) > 2:
        raise InputError("--min-effect compares two arms. Fit those with --treated and --control.")
    elif model.outcome.is_rate and 1 <= min_effect <= 100:
        raise InputError(
            "For a yes/no outcome --min-effect is a change in a probability, so it must be below "
            f"1. For {min_effect:g} percentage points, give {min_effect / 100:g}."
        )
    elif not 0 <= min_effect <= _LARGEST_BAR:
        raise InputError(
            f"--min-effect must be a finite size of 0 or more, not {min_effect:g}. For a "
            "reduction, give its size and add --lower-is-better."
        )


def _statuses(model: FittedModel, margins: list[float]) -> list[Status]:
    """Two-sided tests against the bar, with Holm's correction."""
    effects = [each.effect for each in model.subgroups]
    p_values = [_p_value(*pair) for pair in zip(margins, effects, strict=True)]
    statuses: list[Status] = ["unclear"] * len(margins)
    for rank, index in enumerate(sorted(range(len(margins)), key=p_values.__getitem__)):
        if p_values[index] > model.settings.alpha / (len(margins) - rank):
            break
        statuses[index] = "clears" if margins[index] > 0 else "falls short"
    return statuses


def _p_value(margin: float, effect: Effect) -> float:
    if not effect.std_error:
        return float(margin == 0)
    return two_sided_p(margin / effect.std_error, effect.degrees_of_freedom)
