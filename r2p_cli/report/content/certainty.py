"""How sure the rules are: of each column that they use, and of each cut."""

from r2p_cli.model.records import FittedModel, TreeNode
from r2p_cli.model.rules import describe, value_text
from r2p_cli.report.content.figures import p_value, percent
from r2p_cli.report.content.finding import lacks_evidence, split_column
from r2p_cli.report.content.page import Bullets, Section
from r2p_cli.report.content.wording import listed


def certainty_section(model: FittedModel) -> list[Section]:
    by_column: dict[str, list[TreeNode]] = {}
    for node in model.tree:
        if node.children and node.column_evidence:
            by_column.setdefault(split_column(model, node), []).append(node)
    items = [_about(model, column, nodes) for column, nodes in by_column.items()]
    return [Section("How sure the rules are", [Bullets(items)])] if items else []


def _about(model: FittedModel, column: str, nodes: list[TreeNode]) -> str:
    """The column is judged by its first split, since later ones only refine that."""
    first = nodes[0]
    evidence = first.column_evidence
    assert evidence
    sentences = [f"{column} is chosen again in {percent(evidence.share)} of resamples."]
    if lacks_evidence(model, first):
        sentences.append(f"It has no evidence of its own ({p_value(evidence.p_value)}).")
    cuts = [node for node in nodes if node.cut_range]
    sentences += [_cut(model, node, _branch(model, node) * (len(cuts) > 1)) for node in cuts]
    if others := [f"{each.name} ({percent(each.share)})" for each in evidence.alternatives]:
        sentences.append(f"Nearly as good: {listed(others)}.")
    return " ".join(sentences)


def _branch(model: FittedModel, node: TreeNode) -> str:
    """To tell a column's cuts apart, where the split above is on another column."""
    above = node.condition
    is_other = above and above.column != split_column(model, node)
    return f" where {describe(above)}" if above and is_other else ""


def _cut(model: FittedModel, node: TreeNode, branch: str) -> str:
    ends, upper = node.cut_range, model.tree[node.children[1]].condition
    assert ends and upper
    low, high = (value_text(each, upper.kind) for each in (ends.low, ends.high))
    if upper.kind == "text":
        place = (
            f"is below {low}" if low == high else f"could be below any band from {low} to {high}"
        )
        return f"Its cut{branch} {place}."
    place = "is clear" if low == high else f"could lie from {low} to {high}"
    return f"Its cut at {value_text(upper.low, upper.kind)}{branch} {place}."
