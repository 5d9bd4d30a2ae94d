"""The part of a report that says whom to treat, or with which arm."""

from msgspec.structs import replace

from r2p_cli.inference.decisions.best_arm import best_arms, gains_of_best_arms, sign_of_benefit
from r2p_cli.inference.decisions.policy import Gain, Policy
from r2p_cli.model.phrases import cause, outcome_name
from r2p_cli.model.records import FittedModel
from r2p_cli.model.rules import number_text
from r2p_cli.report.content import wording
from r2p_cli.report.content.effects import Scale, estimate_text
from r2p_cli.report.content.figures import Precision, level, percent
from r2p_cli.report.content.page import Block, Row, Section, Table

_SAME = "the same plan"
_OVERALL = {
    "clears": "The overall effect clears that bar",
    "falls short": "The overall effect falls short of that bar",
    "unclear": "It is unclear whether the overall effect clears that bar",
}


def policy_section(model: FittedModel, policy: Policy) -> Section:
    assert model.treatment
    verb = "lower" if policy.lower_is_better else "raise"
    bar = (
        f"The bar: {cause(model.treatment, model.treatment.treated)} must {verb} "
        f"{outcome_name(model.outcome)} by more than {number_text(policy.min_effect)}."
    )
    if policy.against_none is None or policy.against_all is None:
        effect = estimate_text(model, model.overall, model.settings.alpha)
        answer = f"{_OVERALL[policy.subgroups[0].status]}: it is {effect}."
        return Section("Whom to treat", [f"{bar} {answer} There are no subgroups to choose among."])
    gains = {"none": policy.against_none, "all": policy.against_all}
    blocks: list[Block] = [f"{bar} {_choice(model, policy, gains)}", _decisions(model, policy)]
    blocks += [_how_to_read(model, policy), _gains(model, policy, gains), _units(model, policy)]
    return Section("Whom to treat", blocks)


def best_arm_section(model: FittedModel, lower_is_better: bool) -> Section:
    is_lower = sign_of_benefit(model, lower_is_better) < 0
    end = "lowest" if is_lower else "highest; --lower-is-better turns that round"
    lead = f"Best is where {outcome_name(model.outcome)} is {end}."
    choices = [
        f"Subgroup {subgroup.id}: {best[0]}."
        if len(best) == 1
        else f"Subgroup {subgroup.id}: the data cannot tell among {wording.listed(best)}."
        for subgroup, best in zip(model.subgroups, best_arms(model, lower_is_better), strict=True)
    ]
    blocks: list[Block] = [" ".join([lead, *choices])]
    if len(model.subgroups) > 1:
        gains = gains_of_best_arms(model, lower_is_better)
        scale = Scale.of(model, gains.values())
        rows = [
            Row(label, [scale.estimate(g), scale.interval(g)] if g.low < g.high else [_SAME, ""])
            for label, g in gains.items()
        ]
        headers = [scale.header, f"{level(model.settings.alpha)} CI"]
        text = "Giving each subgroup the arm that looks best gains this per row"
        blocks.append(f"{text} (allowing for a lucky pick):")
        blocks.append(Table(headers, rows, label_header="Against giving everyone"))
    return Section("Best arm", blocks)


def _choice(model: FittedModel, policy: Policy, gains: dict[str, Gain]) -> str:
    chosen = [each.id for each in policy.subgroups if each.treat]
    if len(chosen) in (0, len(policy.subgroups)):
        plan = f"treat {'every' if chosen else 'no'} subgroup"
    else:
        share = percent(policy.treated_share or 0)
        plan = f"treat only {wording.subgroups_named(chosen)} ({share} of rows)"
    better = min(gains, key=lambda name: gains[name].net.estimate)
    if model.used_all_rows or gains[better].net.estimate >= 0:
        return f"The plan: {plan}."
    return (
        f"The search's plan was to {plan}, but on the held-out rows treating {better} does "
        "better, so they give no reason to follow it."
    )


def _decisions(model: FittedModel, policy: Policy) -> Table:
    effects = [each.effect for each in model.subgroups]
    precision = Precision.of_intervals(effects)
    rows = []
    for decision, effect in zip(policy.subgroups, effects, strict=True):
        cells = ["treat" if decision.treat else "skip", precision.interval(effect), decision.status]
        span = replace(wording.span_of(effect), clear=decision.status != "unclear")
        rows.append(Row(str(decision.id), cells, span=span))
    return Table(
        [
            "Plan",
            f"Effect, {level(model.settings.alpha)} CI",
            "Check" if model.used_all_rows else "Held-out check",
        ],
        rows,
        word_columns=(0, 2),
        reference=-policy.min_effect if policy.lower_is_better else policy.min_effect,
        reference_label="bar",
        legend="The dashed line is the bar. A hollow dot could lie on either side of it.",
    )


def _how_to_read(model: FittedModel, policy: Policy) -> str:
    if model.used_all_rows:
        return (
            "The plan starts from the better of treating all or none. It sets a subgroup apart "
            "only if that gains more than the luck of choosing on the same rows, and the gains "
            "are lowered by that luck. The check allows for the number of subgroups, so it can "
            "be unclear where the CI is not."
        )
    text = (
        "The plan was chosen on the rows that found the subgroups. The held-out rows check it "
        "(allowing for the number of subgroups) and measure what it gains."
    )
    against = [
        d.id for d in policy.subgroups if d.status == ("falls short" if d.treat else "clears")
    ]
    if against:
        text += (
            f" They contradict it for {wording.subgroups_named(against)}: trust the check there. "
            "The gains are still those of the plan as chosen, since a plan mended on these rows "
            "could be valued fairly only on new ones."
        )
    return text


def _gains(model: FittedModel, policy: Policy, gains: dict[str, Gain]) -> Table:
    kinds = {"Gain per row": "outcome"} | ({"Net of the bar": "net"} if policy.min_effect else {})
    values = {name: [getattr(gain, k) for k in kinds.values()] for name, gain in gains.items()}
    precision = Precision.of_intervals(each for row in values.values() for each in row)
    rows = []
    for name, row in values.items():
        cells = [f"{precision.number(v.estimate, True)} ({precision.interval(v)})" for v in row]
        same = all(each.treat == (name == "all") for each in policy.subgroups)
        rows.append(Row(f"treating {name}", [_SAME for _ in row] if same else cells))
    interval = f"({level(model.settings.alpha)} CI)"
    return Table([f"{kind} {interval}" for kind in kinds], rows, label_header="Against")


def _units(model: FittedModel, policy: Policy) -> str:
    change = "fall" if policy.lower_is_better else "rise"
    text = f"A gain is a {change} in {outcome_name(model.outcome)}, averaged over all rows."
    if policy.min_effect:
        text += f" The net gain counts {number_text(policy.min_effect)} as a cost per treated row."
    return text
