"""Keep a model's claims to its confirmed splits, where untested ones lie below them."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add

from r2p_cli.adding import Each
from r2p_cli.scoring.totals import Totals
from r2p_cli.search.tree import Node
from r2p_cli.workflow.results import TreeEffects


def with_confirmed_claims(
    infer: Callable[[Node, Totals], TreeEffects], tree: Node, totals: Totals
) -> TreeEffects:
    """The whole tree's subgroups, with the test and overall effect of its confirmed part."""
    results, leaves = infer(tree, totals), tree.leaves()
    confirmed, ends = _confirmed_part(tree)
    if len(ends) == len(leaves):
        return results
    merged = [reduce(add, (totals.leaves[leaves.index(x)] for x in end.leaves())) for end in ends]
    claims = infer(confirmed, replace(totals, leaves=Each(merged)))
    for leaf, subgroup in zip(leaves, results.subgroups, strict=True):
        subgroup.confirmed = leaf in ends
    return replace(results, overall=claims.overall, heterogeneity=claims.heterogeneity)


def _confirmed_part(node: Node) -> tuple[Node, list[Node]]:
    """With the nodes of the whole tree at which it ends."""
    if not node.children or (node.choice and not node.choice.is_tested):
        return Node(), [node]
    children, (left, right) = zip(*map(_confirmed_part, node.children), strict=True)
    return replace(node, children=list(children)), left + right
