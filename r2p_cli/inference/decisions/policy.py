"""Which arm to give each subgroup, on the user's terms, and what that gains.

The choice uses discovery rows and its value uses held-out rows. Choosing on the rows that give
the value would pick the subgroups whose noise ran high, and count that noise as gain. Where a model
has no other rows, that selection bias is estimated and taken off.
"""

from typing import Literal

from msgspec import Struct

from r2p_cli.inference.decisions import value
from r2p_cli.inference.decisions.allocation import (
    Allocation,
    Allotment,
    Matrix,
    allocate,
    choose_on_same_rows,
    treated_share,
)
from r2p_cli.inference.decisions.best_arm import best_arms
from r2p_cli.inference.decisions.by_effect import EffectPlan, is_preferred, plan_by_effect
from r2p_cli.inference.decisions.student import two_sided_p
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.inference.decisions.value import Gain, Value
from r2p_cli.model.records import Effect, FittedModel, Interval

Status = Literal["clears", "falls short", "unclear"]


class Decision(Struct):
    """`status` says whether any treated arm clears its bar. `treat` is None for a lone subgroup."""

    id: int
    status: Status
    treat: bool | None
    plan: str  # the arm to give
    part: float  # of the subgroup's rows, drawn at random. The rest get the control


class Policy(Struct, kw_only=True):
    """The three fields after `subgroups` are for two arms, several subgroups and no budget."""

    min_effect: float
    lower_is_better: bool
    subgroups: list[Decision]
    treated_share: float | None = None
    against_none: Gain | None = None
    against_all: Gain | None = None
    budget: float | None
    costs: dict[str, float]
    by_rules: Value
    by_effect: EffectPlan | None
    follows: Literal["rules", "effect"] = "rules"  # which of the two `predict` gives


class BestArms(Struct):
    """What several arms get when no plan is asked for."""

    lower_is_better: bool
    subgroups: list[list[str]]
    against: dict[str, Interval]  # each arm for all


def decide(model: FittedModel, terms: Terms, has_curve: bool = False) -> Policy | None:
    """The policy on these terms, or None if they ask for no plan."""
    terms.check(model, has_curve)
    return _policy(model, terms) if terms.plan_flag else None


def compare_arms(model: FittedModel, terms: Terms) -> BestArms:
    policy = _policy(model, terms)
    gains = {label: gain.outcome for label, gain in policy.by_rules.against.items()}
    return BestArms(policy.lower_is_better, best_arms(model, terms), gains)


def chooses_on_other_rows(model: FittedModel) -> bool:
    """A model keeps the discovery rows' estimate of only one effect in each subgroup."""
    return not model.used_all_rows and len(model.labels) == 2 and len(model.subgroups) > 1


def _policy(model: FittedModel, terms: Terms) -> Policy:
    gross = value.benefits(model, terms)
    net, budget = value.less_bars(model, terms, gross), 1 if terms.budget is None else terms.budget
    choice, has_choice = _choose(model, terms, net, budget), len(model.subgroups) > 1
    against = {
        label: Gain(
            *(value.gain_over(model, own, choice, Allotment(arm, budget)) for own in (gross, net))
        )
        for arm, label in enumerate(model.labels)
    }
    decisions = [
        Decision(
            at + 1, status, bool(own.arm) if has_choice else None, model.labels[own.arm], own.part
        )
        for at, (own, status) in enumerate(zip(choice.plan, _statuses(model, net), strict=True))
    ]
    policy = Policy(
        min_effect=terms.min_effect or 0.0,
        lower_is_better=terms.sign(model) < 0,
        subgroups=decisions,
        budget=terms.budget,
        costs=terms.costs(model),
        by_rules=Value.of(treated_share(choice.plan, model.shares), against),
        by_effect=plan_by_effect(model, terms),
    )
    if policy.by_effect and is_preferred(model, terms, policy.by_effect, policy.by_rules):
        policy.follows = "effect"
    if has_choice and len(against) == 2 and budget == 1:
        policy.treated_share = policy.by_rules.treated_share
        policy.against_none, policy.against_all = against.values()
    return policy


def _choose(model: FittedModel, terms: Terms, net: Matrix, budget: float) -> Allocation:
    if not chooses_on_other_rows(model):
        return choose_on_same_rows(net, value.blocks(model), model.shares, budget)
    seen = [[0.0, terms.sign(model) * each.discovery_estimate] for each in model.subgroups]
    return Allocation(allocate(value.less_bars(model, terms, seen), model.shares, budget))


def _statuses(model: FittedModel, net: Matrix) -> list[Status]:
    """Two-sided tests of each subgroup and arm against its bar, with Holm's correction."""
    p_values = {
        (at, arm): _p_value(net[at][arm], effect)
        for at, subgroup in enumerate(model.subgroups)
        for arm, effect in enumerate(subgroup.effect.by_arm(model.labels), 1)
    }
    clear: list[list[float]] = [[] for _ in net]
    for rank, (at, arm) in enumerate(sorted(p_values, key=p_values.__getitem__)):
        if p_values[at, arm] > model.settings.alpha / (len(p_values) - rank):
            break
        clear[at].append(net[at][arm])
    return [_status(margins, len(model.labels) - 1) for margins in clear]


def _status(clear_margins: list[float], treated_arms: int) -> Status:
    if any(margin > 0 for margin in clear_margins):
        return "clears"
    return "falls short" if len(clear_margins) == treated_arms else "unclear"


def _p_value(margin: float, effect: Effect) -> float:
    if not effect.std_error:
        return float(margin == 0)
    return two_sided_p(margin / effect.std_error, effect.degrees_of_freedom)
