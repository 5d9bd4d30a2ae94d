"""The parts of a page that show how the effect and the arms vary: modifiers, survival, balance."""

import math

from r2p_cli.model.records import CURVE_STEPS, CURVE_TICKS, FittedModel, Modifier, arm_keys
from r2p_cli.model.rules import without_name
from r2p_cli.report.content.effect_tables import Entry, effect_table
from r2p_cli.report.content.effects import ABSENT, Scale
from r2p_cli.report.content.figures import level, p_value, percent, rough
from r2p_cli.report.content.page import (
    Block,
    Chart,
    ChartPanel,
    Curve,
    Row,
    Section,
    Span,
    TableBlock,
)

MOST_RANKED = 8
STRONGEST = 6  # zeros of a p-value that the plot tells apart


def modifiers_section(model: FittedModel) -> list[Section]:
    if not model.modifiers:
        return []
    rows, alpha = [], model.settings.alpha
    for rank, each in enumerate(model.modifiers[:MOST_RANKED], 1):
        strength = min(-math.log10(max(each.p_value, 1e-300)), STRONGEST)
        span = Span(0, strength, strength, clear=each.p_value <= alpha)
        rows.append(Row(str(rank), [each.column, p_value(each.p_value)], span=span))
    legend = (
        "Longer is stronger: the scale is -log10(p), corrected for the number of columns, and the "
        f"dashed line is p = {alpha:g}. A column may only stand in for another that it goes with."
    )
    ranked = TableBlock(
        ["Column", "Evidence"],
        rows,
        word_columns=(0,),
        reference=-math.log10(alpha),
        reference_label=f"{alpha:g}",
        legend=legend,
    )
    blocks: list[Block] = [ranked]
    if drawn := [each for each in model.modifiers if any(g.effect for g in each.groups or ())]:
        entries = [Entry("", g.rule, g.n, g.effect) for each in drawn for g in each.groups or ()]
        legend = (
            "The effect along each column, with its confidence band. A jump is a step, and a "
            "steady climb a slope that any cut only approximates. The bands do not allow for "
            "the search."
        )
        blocks.append(
            Chart([_along(model, each) for each in drawn], effect_table(model, entries), legend)
        )
    title = "Which columns change the effect" if model.treatment else "Which columns matter"
    return [Section(title, blocks, detail=True)]


def survival_section(model: FittedModel) -> list[Section]:
    outcome, design = model.estimand.outcome, model.estimand.design
    if not outcome.is_censored:
        return []
    steps = range(0, CURVE_STEPS + 1, CURVE_STEPS // CURVE_TICKS)
    ticks = [(step / CURVE_STEPS, rough(outcome.horizon * step / CURVE_STEPS)) for step in steps]
    panels, rows = [], []
    for subgroup in model.subgroups:
        curves = []
        for key, label in zip(arm_keys(model.labels), model.labels or ("all",), strict=True):
            shares = subgroup.arms[key].survival_curve or [1.0]
            x = [at / CURVE_STEPS for at in range(len(shares))]
            at_risk = [f"{n:,}" for n in subgroup.arms[key].at_risk or ()][: len(ticks)]
            curves.append(Curve(label, x, [100 * share for share in shares], at_risk=at_risk))
            cells = [percent(shares[step]) if step < len(shares) else ABSENT for step in steps[1:]]
            for at, n in enumerate(at_risk[1:]):
                cells[at] += f" ({n})"
            rows.append(Row(str(subgroup.id), [label, *cells]))
        panels.append(ChartPanel(f"#{subgroup.id} {subgroup.rule}", curves, ticks))
    table = TableBlock(["Arm", *(f"At {label}" for _, label in ticks[1:])], rows, word_columns=(0,))
    method, title = "Kaplan-Meier", "Survival in each arm"
    if outcome.has_competing:
        method, title = "Aalen-Johansen", "Still free of the event, in each arm"
    time = model.label_of(model.outcome.column)
    legend = f"{method}: the percent still free of {outcome.event}, by {time}."
    blocks: list[Block] = [Chart(panels, table, legend), *design.about_arms]
    if panels[0].curves[0].at_risk:
        sample = ", in the random sample behind the curves" * model.rows.streamed
        blocks.append(f"Each count is of the rows still at risk{sample}.")
    return [Section(title, blocks, detail=True)]


def lags_section(model: FittedModel) -> list[Section]:
    design = model.estimand.design
    if len(design.lags) <= 2:  # one period after one says nothing more
        return []
    groups = [("all", "All treated units", design.lags)] + [
        (f"#{subgroup.id}", f"#{subgroup.id} {subgroup.rule}", lags)
        for subgroup, lags in zip(model.subgroups, design.subgroup_lags, strict=False)
        if lags
    ]
    periods = sorted({each.periods for _, _, lags in groups for each in lags})
    place = {lag: (at + 0.5) / len(periods) for at, lag in enumerate(periods)}
    ticks = [(x, str(lag)) for lag, x in place.items()][:: len(place) // 13 + 1]
    scale, panels, rows = Scale.of(model, [each.effect for each in design.lags]), [], []
    for name, title, lags in groups:
        for each in lags:
            own, figures = each.effect, ["0", "reference"]
            if each.periods != design.reference_lag:
                figures = [scale.estimate(own), scale.interval(own)]
            span = Span(own.low, own.estimate, own.high, own.low * own.high > 0)
            label = f"{name}: {each.periods}" if len(groups) > 1 else str(each.periods)
            rows.append(Row(label, [f"{each.units:,}", *figures], span=span))
        x, y = [place[each.periods] for each in lags], [each.effect.estimate for each in lags]
        band = [(each.effect.low, each.effect.high) for each in lags]
        panels.append(ChartPanel(title, [Curve("", x, y, band)], ticks))
    table = TableBlock(["Treated", "Effect", f"{level(model.settings.alpha)} CI"], rows, "Periods")
    legend = (
        "The effect by periods since the treatment began, which is at 0. Each is measured from "
        f"{design.reference_lag}, and with parallel trends those before that lie near zero."
    )
    return [Section("Effect over time", [Chart(panels, table, legend)], detail=True)]


def balance_section(model: FittedModel) -> list[Section]:
    if not model.balance:
        return []
    rows = []
    for each in model.balance:
        means = [rough(m) if each.value is None else percent(m) for m in each.means or ()]
        name = model.label_of(each.column) + ("" if each.value is None else f" = {each.value}")
        gap = f"{each.standardized_difference:+z.2f}"
        rows.append(Row(name, [*(means or [ABSENT for _ in model.labels]), gap]))
    text = (
        "Each arm's mean or share, before any adjustment, and the largest gap from the control in "
        "standard deviations. In a small trial, chance alone gives gaps of 0.1 or 0.2."
    )
    table = TableBlock([*model.labels, "Gap"], rows, label_header="Covariate")
    return [Section("Balance at baseline", [text, table], detail=True)]


def _along(model: FittedModel, modifier: Modifier) -> ChartPanel:
    groups = [(group.rule, group.effect) for group in modifier.groups or () if group.effect]
    scale, x = Scale.of(model, []), [(at + 0.5) / len(groups) for at in range(len(groups))]
    curves = []
    for label in model.overall.named(model.labels):
        own = [scale.scaled(effect.named(model.labels)[label]) for _, effect in groups]
        curves.append(Curve(label, x, [e.estimate for e in own], [(e.low, e.high) for e in own]))
    ticks = [
        (place, without_name(rule, modifier.column))
        for place, (rule, _) in zip(x, groups, strict=True)
    ]
    return ChartPanel(
        f"{model.label_of(modifier.column)} ({p_value(modifier.p_value)})", curves, ticks
    )
