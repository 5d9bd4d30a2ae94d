"""What the report on a fitted model says."""

from msgspec.structs import replace

from r2p_cli.inference.decisions.policy import Policy
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import FittedModel, Interval, arm_keys
from r2p_cli.model.rules import describe
from r2p_cli.report.content import answer, charts, wording
from r2p_cli.report.content.alerts import alerts, other_alerts_section
from r2p_cli.report.content.also_section import also_sections
from r2p_cli.report.content.certainty import certainty_section
from r2p_cli.report.content.effect_tables import risk_section, subgroups_section
from r2p_cli.report.content.effects import Scale
from r2p_cli.report.content.figures import Precision, at_least, count, rough
from r2p_cli.report.content.forest import forest_section
from r2p_cli.report.content.gain_section import gain_left, gain_sections
from r2p_cli.report.content.group_bounds import bounds_section, in_every_group, new_trial_section
from r2p_cli.report.content.notes import methods, notes, spare_notes
from r2p_cli.report.content.page import Branch, Bullets, Page, Row, Section, Span, TableBlock, Tree
from r2p_cli.report.content.policy_section import best_arm_section, policy_section
from r2p_cli.report.content.scope import columns_section, scope
from r2p_cli.report.content.sensitivity import sensitivity_sentences


def model_page(model: FittedModel, policy: Policy | None, terms: Terms) -> Page:
    if terms.direction_flag:
        model = replace(model, lower_is_better=terms.lower_is_better)
    overall, adjustment = answer.overall(model)
    if (len(model.subgroups) == 1 or model.by) and adjustment:  # its table does not come first
        overall, adjustment = [*overall, adjustment], ""
    overall += sensitivity_sentences(model) if overall else []
    if not model.heterogeneity.confirmed:
        overall = [*overall, *in_every_group(model)]
    sections = [] if answer.declines(model) else _results(model, policy, terms, adjustment)
    sections += [
        *charts.balance_section(model),
        Section("Notes", [Bullets(notes(model), spare_notes(model))]),
        *other_alerts_section(model),
        *columns_section(model),
        Section("Methods", [*methods(model)], detail=True),
    ]
    left = "" if answer.doubts(model) else gain_left(model, model.settings.alpha)
    return Page(
        title=wording.subject(model),
        headline=answer.headline(model),
        affirmed=answer.is_affirmed(model),
        explanation=" ".join(filter(None, (answer.explanation(model), scope(model)))),
        alerts=alerts(model),
        overall=overall + ([left] if left else []),
        sections=sections,
    )


def _results(
    model: FittedModel, policy: Policy | None, terms: Terms, adjustment: str
) -> list[Section]:
    sections = forest_section(model)
    sections += [subgroups_section(model, adjustment), *certainty_section(model)]
    if len(model.subgroups) > 1:
        is_told = bool(model.untested) or all(
            node.confirmed for node in model.tree if node.children
        )
        sections.append(Section("How the rows split", [_tree(model)], detail=is_told))
    if policy:
        sections.append(policy_section(model, policy, terms))
    elif len(model.labels) > 2:
        sections.append(best_arm_section(model, terms))
    sign = terms.sign(model) if policy else terms.stated_sign(model)
    effects = [each.effect for each in model.subgroups]
    sections += also_sections(model, model.settings.alpha, model.also or (), effects, sign)
    remark = " (in doubt)" if answer.doubts(model) else ""
    is_lower, is_assumed = terms.sign(model) < 0, not terms.stated_sign(model)
    sections += gain_sections(model, model.settings.alpha, is_lower, is_assumed, remark)
    sections += risk_section(model)
    sections += bounds_section(model) + new_trial_section(model)
    sections += charts.lags_section(model)
    sections += charts.survival_section(model) + charts.modifiers_section(model)
    has_means = model.estimand.design.has_observed_means
    return sections + ([_arms(model)] if has_means else []) + _spread(model)


def _tree(model: FittedModel) -> Tree:
    nodes, branches = model.tree, []
    pending: list[tuple[int, tuple[bool, ...]]] = [(0, ())]
    while pending:
        index, continues = pending.pop()
        node = nodes[index]
        text = describe(node.condition) if node.condition else "all rows"
        remark = count(node.n, "row")
        if node.children:
            first, second = node.children
            pending += [(second, (*continues, False)), (first, (*continues, True))]
            remark = "" if node.confirmed else "next split not confirmed"
        branches.append(Branch(text, continues, node.subgroup, remark))
    return Tree(branches)


def _arms(model: FittedModel) -> Section:
    scale, rows = Scale.of(model, [each.effect for each in model.subgroups]), []
    for subgroup in model.subgroups:
        arms = [subgroup.arms[key] for key in arm_keys(model.labels)]
        rows.append(
            Row(
                str(subgroup.id),
                [cell for arm in arms for cell in (f"{arm.n:,}", scale.mean(arm.mean))],
            )
        )
    outcome, design = model.estimand.outcome, model.estimand.design
    text = f"The arms as they were observed, for {design.observed}{outcome.name}."
    if design.compares_means:
        text += " Their difference is not quite the effect above, which is adjusted."
    headers = [f"{label}: {part}" for label in model.labels for part in ("rows", "mean")]
    return Section("Each arm", [text, TableBlock(headers, rows)], detail=True)


def _spread(model: FittedModel) -> list[Section]:
    parts = {each.id: each.individual for each in model.subgroups if each.individual}
    if not parts or len(model.labels) > 2:
        return []
    ends = [end for part in parts.values() for end in (part.spread.p05, part.spread.p95)]
    precision = Precision.of(ends, (max(ends) - min(ends)) / 4)
    rows = []
    for number, part in parts.items():
        spread, guaranteed = part.spread, part.guaranteed_coverage
        coverage = at_least(part.stated_coverage if guaranteed is None else guaranteed)
        cells = [
            precision.number(spread.p50),
            precision.interval(Interval(spread.p50, spread.p05, spread.p95)),
            rough(part.half_width),
            f"about {coverage}" if guaranteed is None else coverage,
        ]
        box = (spread.p25, spread.p75)
        span = Span(spread.p05, spread.p50, spread.p95, box=box)
        rows.append(Row(str(number), cells, span=span))
    what = "effect" if model.treatment else "outcome"
    text = (
        f"The estimator also predicts each row's own {what}; this is how those spread. "
        f"An individual's true {what} lies within the margin of its prediction for the "
        "share of rows given as coverage."
    )
    headers = ["Median", "Middle 90%", "Margin", "Coverage"]
    legend = "The line spans the middle 90% of the predictions, and the box the middle half."
    table = TableBlock(headers, rows, legend=legend)
    if not model.treatment:
        table = replace(table, reference=model.overall.estimate, reference_label="overall")
    return [Section(f"Individual {what}s", [text, table], detail=True)]
