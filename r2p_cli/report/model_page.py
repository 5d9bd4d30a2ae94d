"""What the report on a fitted model says."""

from dataclasses import replace

from r2p_cli.model.document import Document
from r2p_cli.model.rules import describe
from r2p_cli.report import wording
from r2p_cli.report.figures import Precision, at_least, count, level, p_value, rough
from r2p_cli.report.notes import methods, notes
from r2p_cli.report.page import Block, Branch, Bullets, Page, Row, Section, Span, Table, Tree
from r2p_cli.report.policy import Policy
from r2p_cli.report.policy_section import policy_section


def model_page(document: Document, policy: Policy | None = None) -> Page:
    sections = [_subgroups(document)]
    if len(document["subgroups"]) > 1:
        sections.insert(0, Section("How the rows split", [_tree(document)]))
    if policy:
        sections.append(policy_section(document, policy))
    if document["treatment"]:
        sections.append(_arms(document))
    sections += [
        _spread(document),
        Section("Notes", [Bullets(notes(document))]),
        Section("Methods", [*methods(document)], detail=True),
    ]
    alpha = document["settings"]["alpha"]
    return Page(
        title=wording.subject(document),
        verdict=_verdict(document),
        affirmed=document["heterogeneity"]["confirmed"],
        explanation=_explanation(document),
        alerts=wording.warnings_of(document, grave=True),
        overall=wording.overall_sentence(document, document["overall"], alpha),
        sections=sections,
    )


def _verdict(document: Document) -> str:
    test, outcome = document["heterogeneity"], document["outcome"]["column"]
    what = f"the effect on {outcome}" if document["treatment"] else f"mean {outcome}"
    if len(document["subgroups"]) == 1:
        return f"No subgroups found: there is no evidence that {what} varies."
    p = "" if test["p_value"] is None else f" ({p_value(test['p_value'])})"
    if test["confirmed"]:
        return f"The subgroups differ in {what}{p}."
    return f"There is no evidence that the subgroups differ{p}: they are exploratory."


def _explanation(document: Document) -> str:
    test = document["heterogeneity"]
    if test["confirmed"]:
        return "They were found in one part of the rows and confirmed in the rest."
    if not test["detectable_difference"]:
        return ""
    return (
        f"This many rows could have shown a difference in {wording.quantity(document)} of about "
        f"{rough(test['detectable_difference'], 2)} between two halves of them; a smaller one "
        "may have been missed."
    )


def _tree(document: Document) -> Tree:
    nodes, branches = document["tree"], []
    pending: list[tuple[int, tuple[bool, ...]]] = [(0, ())]
    while pending:
        index, continues = pending.pop()
        node = nodes[index]
        text = describe(node["condition"]) if index else "all rows"
        remark = count(node["n"], "row")
        if node["children"]:
            first, second = node["children"]
            pending += [(second, (*continues, False)), (first, (*continues, True))]
            remark = "" if node["confirmed"] else "next split not confirmed"
        branches.append(Branch(text, continues, node["subgroup"], remark))
    return Tree(branches)


def _subgroups(document: Document) -> Section:
    subgroups, treated = document["subgroups"], bool(document["treatment"])
    precision = Precision.of_intervals(each["effect"] for each in subgroups)
    rows = []
    for subgroup in subgroups:
        effect = subgroup["effect"]
        cells = [f"{subgroup['n']:,}", precision.number(effect["estimate"], treated)]
        cells += [precision.interval(effect), *([effect["direction"]] if treated else [])]
        rows.append(Row(str(subgroup["id"]), cells, subgroup["rule"], wording.span_of(effect)))
    interval = f"{level(document['settings']['alpha'])} CI"
    legend = (
        f"Each dot is the {wording.quantity(document)}, and its line the confidence interval (CI)."
    )
    if treated:
        legend += " A hollow dot means that its direction is unclear."
    headers = ["Rows", "Effect", interval, "Direction"] if treated else ["Rows", "Mean", interval]
    table = _plotted(document, Table(headers, rows, word_columns=(3,), legend=legend))
    exploratory = len(subgroups) > 1 and not document["heterogeneity"]["confirmed"]
    title = "Subgroups (exploratory)" if exploratory else "Subgroups"
    return Section(title, [table, *_why_unclear(document)])


def _plotted(document: Document, table: Table) -> Table:
    """Effects are drawn against zero, but means against the overall mean."""
    if document["treatment"]:
        return table
    return replace(table, reference=document["overall"]["estimate"], reference_label="overall")


def _why_unclear(document: Document) -> list[Block]:
    """Explain an interval that excludes zero beside the word "unclear"."""
    effects = {each["id"]: each["effect"] for each in document["subgroups"]}
    ids = [
        number
        for number, effect in effects.items()
        if effect["direction"] == "unclear" and not effect["low"] <= 0 <= effect["high"]
    ]
    if not ids:
        return []
    return [
        f"The CI excludes 0 in {wording.subgroups_named(ids)}, but with {len(effects)} "
        "subgroups to look at that could be chance: hence unclear."
    ]


def _arms(document: Document) -> Section:
    subgroups = document["subgroups"]
    means = [arm["mean"] for each in subgroups for arm in each["arms"].values()]
    precision = Precision.of(means, min(2 * each["effect"]["std_error"] for each in subgroups))
    rows = []
    for subgroup in subgroups:
        arms = [subgroup["arms"][name] for name in ("treated", "control")]
        cells = [cell for arm in arms for cell in (f"{arm['n']:,}", precision.number(arm["mean"]))]
        rows.append(Row(str(subgroup["id"]), cells))
    text = (
        f"Treated is {wording.arm_name(document, 'treated')}; control is "
        f"{wording.arm_name(document, 'control')}. The means of "
        f"{document['outcome']['column']} are over all rows used. Their difference is not quite "
        "the effect above, which is adjusted for the covariates"
        f"{' and comes from held-out rows alone' if len(subgroups) > 1 else ''}."
    )
    headers = ["Treated rows", "Treated mean", "Control rows", "Control mean"]
    return Section("Each arm", [text, Table(headers, rows)], detail=True)


def _spread(document: Document) -> Section:
    parts = {each["id"]: each["individual"] for each in document["subgroups"]}
    ends = [part["spread"][key] for part in parts.values() for key in ("p05", "p95")]
    precision = Precision.of(ends, (max(ends) - min(ends)) / 4)
    rows = []
    for number, part in parts.items():
        spread, guaranteed = part["spread"], part["guaranteed_coverage"]
        coverage = at_least(part["stated_coverage"] if guaranteed is None else guaranteed)
        cells = [
            precision.number(spread["p50"]),
            precision.interval({"low": spread["p05"], "high": spread["p95"]}),
            rough(part["half_width"]),
            f"about {coverage}" if guaranteed is None else coverage,
        ]
        box = (spread["p25"], spread["p75"])
        span = Span(spread["p05"], spread["p50"], spread["p95"], box=box)
        rows.append(Row(str(number), cells, span=span))
    what = "effect" if document["treatment"] else "outcome"
    text = (
        f"The estimator also predicts each row's own {what}; this is how those spread. "
        f"An individual's true {what} lies within the margin of its prediction for the "
        "share of rows given as coverage."
    )
    headers = ["Median", "Middle 90%", "Margin", "Coverage"]
    legend = "The line spans the middle 90% of the predictions, and the box the middle half."
    table = _plotted(document, Table(headers, rows, legend=legend))
    return Section(f"Individual {what}s", [text, table], detail=True)
