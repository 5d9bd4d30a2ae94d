"""The part of a report that says whom to treat, or with which arm."""

from msgspec.structs import replace

from r2p_cli.inference.decisions.best_arm import best_arms
from r2p_cli.inference.decisions.by_effect import EffectPlan
from r2p_cli.inference.decisions.policy import Decision, Policy, chooses_on_other_rows, compare_arms
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.inference.decisions.value import NO_GAIN, Value
from r2p_cli.model.records import FittedModel, Interval
from r2p_cli.model.rules import number_text
from r2p_cli.report.content import answer, wording
from r2p_cli.report.content.effects import Scale, estimate_text
from r2p_cli.report.content.figures import Precision, level, percent
from r2p_cli.report.content.page import Block, Row, Section, TableBlock

_SAME = "the same plan"
_ROOM = 74  # of the terminal's 80 columns: lining the cells up takes the rest
_OVERALL = {
    "clears": "The overall effect clears that bar",
    "falls short": "The overall effect falls short of that bar",
    "unclear": "It is unclear whether the overall effect clears that bar",
}


def policy_section(model: FittedModel, policy: Policy, terms: Terms) -> Section:
    title = "Whom to treat" + " (in doubt)" * bool(answer.doubts(model))
    lead = _terms(model, policy, terms)
    if len(model.subgroups) == 1 and len(model.labels) == 2:
        effect = estimate_text(model, model.overall, model.settings.alpha)
        lead += f" {_OVERALL[policy.subgroups[0].status]}: it is {effect}."
        lead += " There are no subgroups to choose among."
        if policy.budget is None and not (policy.by_effect or any(policy.costs.values())):
            return Section(title, [lead])
    blocks: list[Block] = [lead]
    if (plan := policy.by_effect) and policy.follows == "effect":
        blocks += [_by_effect(model, policy, plan), _gains(model, policy, terms, plan)]
    blocks += [_by_rules(model, policy)]
    if len(model.labels) > 2:
        blocks += [_arms_chosen(model, policy, terms)]
    elif len(model.subgroups) > 1:
        blocks += [_decisions(model, policy, terms)]
    blocks += [_gains(model, policy, terms, policy.by_rules), _how_to_read(model, policy, terms)]
    if plan and policy.follows == "rules":
        blocks.append(
            f'A threshold on "effect" does no clearly better: it nets {_net(model, plan)}.'
        )
    return Section(title, blocks)


def best_arm_section(model: FittedModel, terms: Terms) -> Section:
    found = compare_arms(model, terms)
    end = "lowest" if found.lower_is_better else "highest"
    lead = f"Best is where {model.estimand.outcome.name} is {end}.{_assumed(model, terms)}"
    choices = [
        f"Subgroup {subgroup.id}: {best[0]}."
        if len(best) == 1
        else f"Subgroup {subgroup.id}: the data cannot tell among {wording.listed(best)}."
        for subgroup, best in zip(model.subgroups, found.subgroups, strict=True)
    ]
    blocks: list[Block] = [" ".join([lead, *choices])]
    if len(model.subgroups) > 1:
        scale = Scale.of(model, found.against.values())
        rows = [
            Row(label, [scale.estimate(g), scale.interval(g)] if g.low < g.high else [_SAME, ""])
            for label, g in found.against.items()
        ]
        headers = [scale.header, f"{level(model.settings.alpha)} CI"]
        blocks.append(
            "Giving each subgroup the arm that looks best gains this per row (allowing for a lucky "
            "pick; where it leads by no more than luck, the best arm overall is given):"
        )
        blocks.append(TableBlock(headers, rows, label_header="Against giving everyone"))
    return Section("Best arm", blocks)


def _assumed(model: FittedModel, terms: Terms) -> str:
    if terms.stated_sign(model):
        return ""
    return f" {wording.assumed_benefit(model, terms.sign(model) < 0)}"


def _terms(model: FittedModel, policy: Policy, terms: Terms) -> str:
    design = model.estimand.design
    verb, bars = "lower" if policy.lower_is_better else "raise", terms.bars(model)[1:]
    who, amounts = design.cause(model.labels[1]), _amount(bars[0])
    if len(bars) > 1:
        who = f"an arm other than {design.control}"
    if len(set(bars)) > 1:
        pairs = zip(bars, model.labels[1:], strict=True)
        amounts = wording.listed(f"{_amount(bar)} for {design.cause(arm)}" for bar, arm in pairs)
    text = f"The bar: {who} must {verb} {model.estimand.outcome.name} by more than {amounts}."
    text += _assumed(model, terms)
    if policy.budget is not None:
        text += f" At most {_share(policy.budget)} of rows can be treated."
    return text


def _by_effect(model: FittedModel, policy: Policy, plan: EffectPlan) -> str:
    side, threshold = "below" if policy.lower_is_better else "above", _amount(plan.threshold, 4)
    whom = f'the rows whose "effect" is {side} {threshold}'
    whom += f", and a random {percent(plan.part)} of those at it" * (plan.part > 0)
    return (
        f"The plan by effect, which predict follows: treat {whom} "
        f"({percent(plan.treated_share)} of rows). {_verdict(model, policy, plan)}"
    )


def _by_rules(model: FittedModel, policy: Policy) -> str:
    plan, worth = _plan(model, policy), policy.by_rules
    who = f"which predict{' --rules-only' * (policy.follows == 'effect')} and SQL follow"
    if chooses_on_other_rows(model) and worth.net_gain.estimate < 0:
        better = _single(model, policy, worth.best_single_arm)
        return (
            f"The search's plan by the rules, {who}, was to {plan}, but on the held-out rows "
            f"{better} does better, so they give no reason to follow it."
        )
    return f"The plan by the rules, {who}: {plan}. {_verdict(model, policy, worth)}"


def _plan(model: FittedModel, policy: Policy) -> str:
    design = model.estimand.design
    by_arm = {arm: [d for d in policy.subgroups if d.plan == arm] for arm in model.labels[1:]}
    whom = {arm: _whom(model, own) for arm, own in by_arm.items() if own}
    if not whom:
        return "treat no subgroup" if len(model.subgroups) > 1 else "treat no one"
    share = policy.by_rules.treated_share
    is_some = share < 1 and len(model.subgroups) > 1
    if len(model.labels) == 2:
        text = f"treat {'only ' * is_some}{whom[model.labels[1]]}"
    else:
        text = "give " + "; ".join(f"{design.arm_names[arm]} to {own}" for arm, own in whom.items())
    return text + f" ({percent(share)} of rows)" * is_some


def _whom(model: FittedModel, decisions: list[Decision]) -> str:
    if len(model.subgroups) == 1:
        part = decisions[0].part
        return "all rows" if part == 1 else f"a random {percent(part)} of rows"
    whole = [each.id for each in decisions if each.part == 1]
    if len(whole) == len(model.subgroups):
        return "every subgroup"
    parts = [f"a random {percent(d.part)} of subgroup {d.id}" for d in decisions if d.part < 1]
    return ", and ".join([wording.subgroups_named(whole), *parts] if whole else parts)


def _verdict(model: FittedModel, policy: Policy, worth: Value) -> str:
    """The net gain against the best single arm, and how sure that is."""
    gain, single = worth.net_gain, _single(model, policy, worth.best_single_arm)
    if gain == NO_GAIN:
        return "That is the same as the best single arm."
    beats_all = all(each.net.low > 0 for each in worth.against.values())
    sure = "a clear gain" if beats_all else "a loss" if gain.high < 0 else "which could be chance"
    return f"Against the best single arm, {single}, it nets {_net(model, worth)}, {sure}."


def _net(model: FittedModel, worth: Value) -> str:
    gain, precision = worth.net_gain, Precision.of_intervals([worth.net_gain])
    if gain == NO_GAIN:
        return "the same as the best single arm"
    interval = f"{level(model.settings.alpha)} CI {precision.interval(gain)}"
    return f"{precision.number(gain.estimate, True)} per row ({interval})"


def _single(model: FittedModel, policy: Policy, arm: str) -> str:
    """One arm for all, or for as many as the budget allows."""
    design = model.estimand.design
    is_limited = policy.budget is not None and policy.budget < 1 and arm != model.labels[0]
    whom = f"a random {_share(policy.budget or 0)}" if is_limited else "all"
    if len(model.labels) > 2:
        return f"{design.arm_names[arm]} for {whom}"
    return f"treating {'none' if arm == model.labels[0] else whom}"


def _decisions(model: FittedModel, policy: Policy, terms: Terms) -> TableBlock:
    effects = [each.effect for each in model.subgroups]
    precision = Precision.of_intervals(effects)
    rows = []
    for decision, effect in zip(policy.subgroups, effects, strict=True):
        plan = _in_part("treat", decision) if decision.treat else "skip"
        span = replace(wording.span_of(effect), clear=decision.status != "unclear")
        cells = [plan, precision.interval(effect), decision.status]
        rows.append(Row(wording.marked(model, decision.id), cells, span=span))
    return TableBlock(
        [
            "Plan",
            f"Effect, {level(model.settings.alpha)} CI",
            "Check" if model.used_all_rows else "Held-out check",
        ],
        rows,
        word_columns=(0, 2),
        reference=terms.sign(model) * terms.bars(model)[1],
        reference_label="bar",
        legend="The dashed line is the bar. A hollow dot could lie on either side of it.",
    )


def _arms_chosen(model: FittedModel, policy: Policy, terms: Terms) -> TableBlock:
    rows = [
        Row(
            wording.marked(model, each.id),
            [_in_part(each.plan, each), each.status, " or ".join(best)],
        )
        for each, best in zip(policy.subgroups, best_arms(model, terms), strict=True)
    ]
    return TableBlock(
        ["Plan", "Any treatment", "Best, net of the bar"], rows, word_columns=(0, 1, 2)
    )


def _in_part(plan: str, decision: Decision) -> str:
    return plan if decision.part == 1 else f"{plan} ({percent(decision.part)})"


def _gains(model: FittedModel, policy: Policy, terms: Terms, worth: Value) -> TableBlock:
    kinds = 2 if any(terms.bars(model)) else 1
    values = {arm: [gain.outcome, gain.net][:kinds] for arm, gain in worth.against.items()}
    precision = Precision.of_intervals(each for row in values.values() for each in row)

    def cell(gain: Interval) -> str:
        figure = f"{precision.number(gain.estimate, True)} ({precision.interval(gain)})"
        return _SAME if gain == NO_GAIN else figure

    rows = [Row(_single(model, policy, arm), [*map(cell, row)]) for arm, row in values.items()]
    interval = f"({level(model.settings.alpha)} CI)"
    headers = [f"{kind} {interval}" for kind in ("Gain per row", "Net of the bar")[:kinds]]
    is_wide = max(len("  ".join([row.label, *row.cells])) for row in rows) > _ROOM
    return TableBlock(
        headers, rows, "Against", detail_columns=(0,) if is_wide and kinds > 1 else ()
    )


def _how_to_read(model: FittedModel, policy: Policy, terms: Terms) -> str:
    change = "fall" if policy.lower_is_better else "rise"
    sentences = [f"A gain is a {change} in {model.estimand.outcome.name}, averaged over all rows."]
    if model.estimand.outcome.is_rate:
        sentences.append("Like the bar, it is a share: 0.01 is one percentage point.")
    if any(terms.bars(model)):
        sentences.append("The net gain counts the bar as a cost for each treated row.")
    if chooses_on_other_rows(model):
        sentences.append(_on_held_out_rows(policy))
    elif len(model.subgroups) > 1:
        sentences.append(
            "The same rows chose the subgroups to treat and valued them, so the luck of that "
            "choice is taken off. The check allows for the number of subgroups: it can be "
            "unclear where a CI is not."
        )
    return " ".join(sentences)


def _on_held_out_rows(policy: Policy) -> str:
    text = (
        "The plan by the rules was chosen on the rows that found the subgroups. The held-out rows "
        "check it (allowing for the number of subgroups) and measure what it gains."
    )
    # Where the budget is spent, a subgroup may clear the bar and still be skipped.
    has_room = policy.budget is None or policy.by_rules.treated_share < policy.budget - 1e-6
    against = [
        each.id
        for each in policy.subgroups
        if (each.status == "falls short" if each.treat else each.status == "clears" and has_room)
    ]
    if against:
        text += (
            f" They contradict it for {wording.subgroups_named(against)}: trust the check there. "
            "The gains are still those of the plan as chosen, since a plan mended on these rows "
            "could be valued fairly only on new ones."
        )
    return text


def _amount(value: float, digits: int = 12) -> str:
    """By default, a sum of costs without its rounding error."""
    return number_text(float(f"{value:z.{digits}g}"))


def _share(budget: float) -> str:
    return f"{100 * budget:.10g}%"
