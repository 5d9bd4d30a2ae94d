"""Effects, intervals and tests for a finished tree, as the model file records them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference import conformal
from r2p_cli.inference.effects import Effect, average_effect, covariance, unseen_surprise
from r2p_cli.inference.heterogeneity import (
    detectable_difference,
    holm,
    pattern_p_value,
    split_p_value,
)
from r2p_cli.inference.scored import Scored
from r2p_cli.model.rules import Condition, merge, rule_text
from r2p_cli.partition.gates import root_threshold
from r2p_cli.partition.grower import Node
from r2p_cli.workflow.prepare import Study
from r2p_cli.workflow.settings import Settings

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
_SPREAD = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}


def summarize(
    study: Study,
    settings: Settings,
    interval: str,
    paths: dict[Node, list[Condition]],
    leaf: Ints,
    scored: Scored,
    is_full_search: bool,
) -> dict[str, Any]:
    """Only a full search can say how large a difference it would have found."""
    units, alpha, held_out = study.units, settings.alpha, ~study.discovery
    leaves = [node for node in paths if not node.children]
    surprise = unseen_surprise(scored, units.outcome.binary)
    # Nothing was selected to get the overall effect, so the cross-fitted rows count as well.
    overall = average_effect(scored, surprise, units.clusters)
    caveats = _caveats(study, interval, scored)
    effects, details = [], []
    for number in range(len(leaves)):
        inside = leaf == number
        rows = scored.take(inside & held_out)
        effects.append(
            average_effect(rows, surprise, units.clusters) if len(leaves) > 1 else overall
        )
        details.append(_details(study, inside, scored, rows, alpha, interval, not caveats))
    expected = np.array([detail["discovery_estimate"] for detail in details])
    sizes = np.bincount(leaf[study.discovery], minlength=len(leaves)).astype(float)
    p_value = pattern_p_value(effects, expected, sizes) if len(leaves) > 1 else None
    confirmed = p_value is not None and p_value <= alpha
    subgroups = [
        {
            "id": number + 1,
            "rule": rule_text(merge(paths[node])),
            "conditions": merge(paths[node]),
            "n": int(np.count_nonzero(leaf == number)),
            "effect": effect,
            **details[number],
        }
        for number, (node, effect) in enumerate(
            zip(leaves, effect_records(effects, alpha, units.arms), strict=True)
        )
    ]
    detectable = None
    if is_full_search:
        threshold = root_threshold(len(study.columns))
        detectable = detectable_difference(
            overall.std_error, float(held_out.mean()), threshold, alpha
        )
    split_tests = _split_tests(list(paths), effects, expected, sizes)
    return {
        "overall": effect_records([overall], alpha, units.arms)[0],
        "heterogeneity": {
            "p_value": p_value,
            "confirmed": confirmed,
            "detectable_difference": detectable,
        },
        "subgroups": subgroups,
        "covariance": covariance(effects).tolist(),
        "tree": _tree(paths, subgroups, split_tests, alpha if confirmed else -1),
        "intervals": {"method": interval, "caveats": caveats},
    }


def effect_records(effects: Sequence[Effect], alpha: float, arms: int) -> list[dict[str, Any]]:
    """A direction is claimed only if it survives correction for the number of effects."""
    records = []
    for effect, p_value in zip(effects, holm([each.p_value() for each in effects]), strict=True):
        low, high = effect.interval(alpha)
        direction = "unclear" if p_value > alpha else "raises" if effect.estimate > 0 else "lowers"
        records.append(
            {
                "estimate": effect.estimate,
                "low": low,
                "high": high,
                "std_error": effect.std_error,
                "degrees_of_freedom": effect.freedom,
                "direction": direction if arms == 2 else None,
            }
        )
    return records


def arm_names(arms: int) -> tuple[str, ...]:
    return ("control", "treated") if arms == 2 else ("all",)


def _caveats(study: Study, interval: str, scored: Scored) -> list[dict[str, str]]:
    applies = {
        "tight": interval == "tight",
        "clustered": scored.cluster is not None,
        "weighted": scored.weight is not None,
        "in_doubt": any(notice.code in _DOUBTS for notice in study.notices),
    }
    return [{"code": code, "message": text} for code, text in CAVEATS.items() if applies[code]]


def _details(
    study: Study,
    inside: Mask,
    scored: Scored,
    rows: Scored,
    alpha: float,
    interval: str,
    exact: bool,
) -> dict[str, Any]:
    """`inside` picks all of a subgroup's rows from `scored`; `rows` are its held-out ones."""
    by_arm = [rows.take(rows.arm == number) for number in range(rows.arms)]
    bands = [conformal.arm_band(own, alpha / rows.arms) for own in by_arm]
    half_width = sum(band.quantile for band in bands)
    if interval == "tight":
        half_width = conformal.tight_half_width(by_arm[0], by_arm[1], alpha)
    coverage = conformal.stated_coverage(bands, alpha)
    arms = {}
    for number, name in enumerate(arm_names(rows.arms)):
        outcomes = study.units.outcome.values[inside & (scored.arm == number)]
        arms[name] = {
            "n": len(outcomes),
            "held_out": len(by_arm[number]),
            "mean": float(outcomes.mean()),
            "quantile": bands[number].quantile,
            "miss_rate": bands[number].miss_rate,
            "calibration_size": bands[number].size,
        }
    spread = np.quantile(rows.estimate, list(_SPREAD.values())).tolist()
    searched = scored.take(inside & study.discovery)
    return {
        "discovery_estimate": average_effect(searched, clusters=study.units.clusters).estimate,
        "arms": arms,
        "individual": {
            "half_width": half_width,
            "stated_coverage": coverage,
            "guaranteed_coverage": coverage if exact else None,
            "spread": dict(zip(_SPREAD, spread, strict=True)),
        },
    }


def _split_tests(
    nodes: list[Node], effects: list[Effect], expected: Floats, sizes: Floats
) -> dict[Node, float]:
    leaves, splits = nodes[0].leaves(), [node for node in nodes if node.children]
    p_values = []
    for node in splits:
        left, right = (np.array([one in side.leaves() for one in leaves]) for side in node.children)
        p_values.append(split_p_value(effects, expected, sizes, left, right))
    return dict(zip(splits, holm(p_values), strict=True))


def _tree(
    paths: dict[Node, list[Condition]],
    subgroups: list[dict[str, Any]],
    p_values: dict[Node, float],
    level: float,
) -> list[dict[str, Any]]:
    nodes = list(paths)
    subgroup_of = dict(zip(nodes[0].leaves(), subgroups, strict=True))
    return [
        {
            "condition": path[-1] if path else None,
            "n": sum(subgroup_of[leaf]["n"] for leaf in node.leaves()),
            "children": [nodes.index(child) for child in node.children],
            "subgroup": None if node.children else subgroup_of[node]["id"],
            "p_value": p_values.get(node),
            "confirmed": node in p_values and p_values[node] <= level,
        }
        for node, path in paths.items()
    ]
