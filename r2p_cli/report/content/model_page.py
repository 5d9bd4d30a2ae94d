"""What the report on a fitted model says."""

from msgspec.structs import replace

from r2p_cli.inference.policy import Policy
from r2p_cli.model.records import FittedModel, Interval, Treatment
from r2p_cli.model.rules import describe
from r2p_cli.report.content import wording
from r2p_cli.report.content.figures import Precision, at_least, count, level, p_value, rough
from r2p_cli.report.content.notes import methods, notes
from r2p_cli.report.content.page import (
    Block,
    Branch,
    Bullets,
    Page,
    Row,
    Section,
    Span,
    Table,
    Tree,
)
from r2p_cli.report.content.policy_section import policy_section


def model_page(model: FittedModel, policy: Policy | None = None) -> Page:
    sections = [_subgroups(model)]
    if len(model.subgroups) > 1:
        sections.insert(0, Section("How the rows split", [_tree(model)]))
    if policy:
        sections.append(policy_section(model, policy))
    if model.treatment:
        sections.append(_arms(model, model.treatment))
    sections += [
        _spread(model),
        Section("Notes", [Bullets(notes(model))]),
        Section("Methods", [*methods(model)], detail=True),
    ]
    alpha = model.settings.alpha
    return Page(
        title=wording.subject(model),
        headline=_headline(model),
        affirmed=model.heterogeneity.confirmed,
        explanation=_explanation(model),
        alerts=wording.warnings_of(model, grave=True),
        overall=wording.overall_sentence(model, model.overall, alpha),
        sections=sections,
    )


def _headline(model: FittedModel) -> str:
    test, outcome = model.heterogeneity, model.outcome.column
    what = f"the effect on {outcome}" if model.treatment else f"mean {outcome}"
    if len(model.subgroups) == 1:
        return f"No subgroups found: there is no evidence that {what} varies."
    p = "" if test.p_value is None else f" ({p_value(test.p_value)})"
    if test.confirmed:
        return f"The subgroups differ in {what}{p}."
    return f"There is no evidence that the subgroups differ{p}: they are exploratory."


def _explanation(model: FittedModel) -> str:
    test = model.heterogeneity
    if test.confirmed:
        return "They were found in one part of the rows and confirmed in the rest."
    if not test.detectable_difference:
        return ""
    return (
        f"This many rows could have shown a difference in {wording.quantity(model)} of about "
        f"{rough(test.detectable_difference, 2)} between two halves of them; a smaller one "
        "may have been missed."
    )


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


def _subgroups(model: FittedModel) -> Section:
    subgroups, treated = model.subgroups, bool(model.treatment)
    precision = Precision.of_intervals(each.effect for each in subgroups)
    rows = []
    for subgroup in subgroups:
        effect = subgroup.effect
        cells = [f"{subgroup.n:,}", precision.number(effect.estimate, treated)]
        cells += [precision.interval(effect), *([str(effect.direction)] if treated else [])]
        rows.append(Row(str(subgroup.id), cells, subgroup.rule, wording.span_of(effect)))
    interval = f"{level(model.settings.alpha)} CI"
    legend = (
        f"Each dot is the {wording.quantity(model)}, and its line the confidence interval (CI)."
    )
    if treated:
        legend += " A hollow dot means that its direction is unclear."
    headers = ["Rows", "Effect", interval, "Direction"] if treated else ["Rows", "Mean", interval]
    table = _plotted(model, Table(headers, rows, word_columns=(3,), legend=legend))
    exploratory = len(subgroups) > 1 and not model.heterogeneity.confirmed
    title = "Subgroups (exploratory)" if exploratory else "Subgroups"
    return Section(title, [table, *_why_unclear(model)])


def _plotted(model: FittedModel, table: Table) -> Table:
    """Effects are drawn against zero, but means against the overall mean."""
    if model.treatment:
        return table
    return replace(table, reference=model.overall.estimate, reference_label="overall")


def _why_unclear(model: FittedModel) -> list[Block]:
    """Explain an interval that excludes zero beside the word "unclear"."""
    effects = {each.id: each.effect for each in model.subgroups}
    ids = [
        number
        for number, effect in effects.items()
        if effect.direction == "unclear" and not effect.low <= 0 <= effect.high
    ]
    if not ids:
        return []
    return [
        f"The CI excludes 0 in {wording.subgroups_named(ids)}, but with {len(effects)} "
        "subgroups to look at that could be chance: hence unclear."
    ]


def _arms(model: FittedModel, treatment: Treatment) -> Section:
    subgroups = model.subgroups
    means = [arm.mean for each in subgroups for arm in each.arms.values()]
    precision = Precision.of(means, min(2 * each.effect.std_error for each in subgroups))
    rows = []
    for subgroup in subgroups:
        arms = [subgroup.arms[name] for name in ("treated", "control")]
        cells = [cell for arm in arms for cell in (f"{arm.n:,}", precision.number(arm.mean))]
        rows.append(Row(str(subgroup.id), cells))
    text = (
        f"Treated is {wording.arm_name(treatment, 'treated')}; control is "
        f"{wording.arm_name(treatment, 'control')}. The means of "
        f"{model.outcome.column} are over all rows used. Their difference is not quite "
        "the effect above, which is adjusted for the covariates"
        f"{' and comes from held-out rows alone' if len(subgroups) > 1 else ''}."
    )
    headers = ["Treated rows", "Treated mean", "Control rows", "Control mean"]
    return Section("Each arm", [text, Table(headers, rows)], detail=True)


def _spread(model: FittedModel) -> Section:
    parts = {each.id: each.individual for each in model.subgroups}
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
    table = _plotted(model, Table(headers, rows, legend=legend))
    return Section(f"Individual {what}s", [text, table], detail=True)
