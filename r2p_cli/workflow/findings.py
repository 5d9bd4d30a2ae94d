"""Effects, intervals and tests for a finished tree, as the model file records them."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.errors import Notice
from r2p_cli.inference import conformal, heterogeneity
from r2p_cli.inference.effects import Estimate, average_effect, covariance, outlier_variance
from r2p_cli.inference.scores import Scores, effect_contrast
from r2p_cli.inference.sums import Sums
from r2p_cli.model import records
from r2p_cli.model.records import Arm, Individual, Intervals, Percentiles, Subgroup, TreeNode
from r2p_cli.model.rules import Condition, merge, rule_text
from r2p_cli.partition.grower import Node
from r2p_cli.partition.stopping import root_threshold
from r2p_cli.study.conditions import node_conditions
from r2p_cli.study.study import Study

CAVEATS = {
    "tight": "Tight intervals assume that a unit's noise under the two arms is not negatively "
    "correlated, and they have no finite-sample guarantee.",
    "clustered": "Rows of one cluster are not independent, so coverage is approximate. It holds "
    "on average over new clusters, not within any one cluster.",
    "weighted": "The residuals are weighted by propensities, so coverage is approximate.",
    "in_doubt": "A warning above puts the comparison of the arms in doubt, and this with it.",
}
_DOUBTS = {
    "determines_treatment",
    "possible_post_treatment",
    "repeated_rows",
    "unadjusted_groups",
    "uneven_missing",
}


@dataclass(frozen=True)
class Findings:
    overall: records.Effect
    heterogeneity: records.Heterogeneity
    subgroups: list[Subgroup]
    covariance: list[list[float]]
    tree: list[TreeNode]
    intervals: Intervals


def describe_intervals(method: str, scores: Scores, notices: list[Notice]) -> Intervals:
    applies = {
        "tight": method == "tight",
        "clustered": scores.cluster is not None,
        "weighted": scores.weight is not None,
        "in_doubt": any(notice.code in _DOUBTS for notice in notices),
    }
    return Intervals(method, [Notice(code, CAVEATS[code]) for code in CAVEATS if applies[code]])


def infer(
    study: Study, tree: Node, leaf: Ints, scores: Scores, intervals: Intervals, alpha: float,
    is_full_search: bool,
) -> Findings:  # fmt: skip
    """Only a full search can say how large a difference it would have found."""
    units, leaves = study.units, tree.leaves()
    searched, tested, details = [], [], []
    for number in range(len(leaves)):
        inside = leaf == number
        held_out = scores.take(inside & ~study.discovery)
        searched.append(Sums.of(scores.take(inside & study.discovery), units.clusters))
        tested.append(Sums.of(held_out, units.clusters))
        details.append(
            _individuals(held_out, units.values[inside], units.arm[inside], intervals, alpha)
        )
    outlier = outlier_variance(scores, units.outcome.binary)
    # Nothing was selected to get the overall effect, so the cross-fitted rows count as well.
    overall = average_effect(reduce(add, searched + tested), outlier)
    estimates = [average_effect(sums, outlier) for sums in tested] if tree.children else [overall]
    expected = np.array([average_effect(sums).value for sums in searched])
    sizes = np.array([float(sums.rows.sum()) for sums in searched])
    p_value = heterogeneity.pattern_p_value(estimates, expected, sizes) if tree.children else None
    confirmed = p_value is not None and p_value <= alpha
    detectable = heterogeneity.detectable_difference(
        overall.std_error,
        float(np.mean(~study.discovery)),
        root_threshold(len(study.columns)),
        alpha,
    )
    paths, subgroups = node_conditions(tree, study.columns, study.summary), []
    for at, effect in enumerate(heterogeneity.with_intervals(estimates, alpha, units.arms)):
        rule, n = merge(paths[leaves[at]]), int(sizes[at] + tested[at].rows.sum())
        chosen_on = float(expected[at])
        subgroups.append(
            Subgroup(at + 1, rule_text(rule), rule, n, effect, chosen_on, *details[at])
        )
    split_tests = _split_tests(tree, estimates, expected, sizes)
    return Findings(
        heterogeneity.with_intervals([overall], alpha, units.arms)[0],
        records.Heterogeneity(p_value, confirmed, detectable if is_full_search else None),
        subgroups,
        covariance(estimates).tolist(),
        _tree(paths, subgroups, split_tests, alpha if confirmed else -1),
        intervals,
    )


def _individuals(
    held_out: Scores, outcome: Floats, arm: Ints, intervals: Intervals, alpha: float
) -> tuple[dict[str, Arm], Individual]:
    """`outcome` and `arm` are of all the subgroup's rows."""
    by_arm = [held_out.take(held_out.arm == number) for number in range(held_out.arms)]
    bands = [conformal.arm_quantile(own, alpha / held_out.arms) for own in by_arm]
    half_width = sum(band.quantile for band in bands)
    if intervals.method == "tight":
        half_width = conformal.tight_half_width(by_arm[0], by_arm[1], alpha)
    coverage, arms = conformal.stated_coverage(bands, alpha), {}
    for number, name in enumerate(records.arm_keys(held_out.arms)):
        own = outcome[arm == number]
        arms[name] = Arm(len(own), len(by_arm[number]), float(own.mean()), *bands[number])
    predicted = held_out.predicted @ effect_contrast(held_out.arms)
    spread = Percentiles(*np.quantile(predicted, [0.05, 0.25, 0.5, 0.75, 0.95]).tolist())
    return arms, Individual(half_width, coverage, None if intervals.caveats else coverage, spread)


def _split_tests(
    tree: Node, estimates: list[Estimate], expected: Floats, sizes: Floats
) -> dict[Node, float]:
    leaves, splits, p_values = tree.leaves(), [node for node in tree.walk() if node.children], []
    for node in splits:
        left, right = (np.array([one in side.leaves() for one in leaves]) for side in node.children)
        p_values.append(heterogeneity.split_p_value(estimates, expected, sizes, left, right))
    return dict(zip(splits, heterogeneity.holm(p_values), strict=True))


def _tree(
    paths: dict[Node, list[Condition]],
    subgroups: list[Subgroup],
    p_values: dict[Node, float],
    level: float,
) -> list[TreeNode]:
    nodes = list(paths)
    subgroup_of = dict(zip(nodes[0].leaves(), subgroups, strict=True))
    return [
        TreeNode(
            condition=path[-1] if path else None,
            n=sum(subgroup_of[leaf].n for leaf in node.leaves()),
            children=[nodes.index(child) for child in node.children],
            subgroup=None if node.children else subgroup_of[node].id,
            p_value=p_values.get(node),
            confirmed=node in p_values and p_values[node] <= level,
        )
        for node, path in paths.items()
    ]
