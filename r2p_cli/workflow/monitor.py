"""Compare each subgroup on new rows with what the model recorded."""

from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference import drift
from r2p_cli.inference.effects import Effect, average_effect
from r2p_cli.inference.scored import Scored
from r2p_cli.model.document import Document
from r2p_cli.study.checks import can_estimate
from r2p_cli.workflow.findings import arm_names, effect_records

# How the allowed rate of false alarms is divided. Effects matter most.
BUDGET = {"effect": 0.4, "share": 0.2, "coverage": 0.2}
OVERALL_BUDGET = 0.2


def compare_overall(document: Document, new: Effect, arms: int) -> dict[str, Any]:
    """A shift in every subgroup shows here long before it does in any one."""
    alpha = document["settings"]["alpha"]
    p_value = drift.change_p_value(_saved_effect(document["overall"]), new)
    return {
        "old": document["overall"],
        "new": effect_records([new], alpha, arms)[0],
        "p_value": p_value,
        "changed": p_value <= alpha * OVERALL_BUDGET,
    }


def are_the_same_rows(document: Document, leaf: Ints, outcome: Floats) -> bool:
    """Whether every subgroup has just the count and the total outcome that it had in the fit."""
    for number, old in enumerate(document["subgroups"]):
        own, total = outcome[leaf == number], sum(a["n"] * a["mean"] for a in old["arms"].values())
        if len(own) != old["n"] or not np.isclose(own.sum(), total, rtol=1e-9, atol=0):
            return False
    return True


def compare_subgroups(
    document: Document, leaf: Ints, scored: Scored, surprise: float, has_estimator: bool
) -> list[dict[str, Any]]:
    saved, alpha = document["subgroups"], document["settings"]["alpha"]
    clusters = 0 if scored.cluster is None else int(scored.cluster.max()) + 1
    old_rows = document["rows"]["used"]
    old_clusters = document["cluster"]["effective_count"] if document["cluster"] else old_rows
    results, effects = [], {}
    for number, old in enumerate(saved):
        inside = leaf == number
        rows, share = scored.take(inside), old["n"] / old_rows
        p_value = None
        if can_estimate(scored.arm, scored.cluster, inside, scored.arms):
            effects[number] = average_effect(rows, surprise, clusters)
            p_value = drift.change_p_value(_saved_effect(old["effect"]), effects[number])
        moved = drift.share_p_value(share, old_rows, old_clusters, inside, scored.cluster)
        results.append(
            {
                "id": old["id"],
                "rule": old["rule"],
                "n": len(rows),
                "effect": {"old": old["effect"], "new": None, "p_value": p_value},
                "share": {"old": share, "new": float(inside.mean()), "p_value": moved},
                "coverage": _coverage(old, rows) if has_estimator and len(rows) else None,
            }
        )
    records = effect_records(list(effects.values()), alpha, scored.arms)
    for number, record in zip(effects, records, strict=True):
        results[number]["effect"]["new"] = record
    for result in results:
        for name, part in BUDGET.items():
            if (test := result[name]) is not None:
                p_value = test["p_value"]
                test["changed"] = p_value is not None and p_value <= alpha * part / len(saved)
    return results


def _saved_effect(record: dict[str, Any]) -> Effect:
    return Effect(record["estimate"], record["std_error"] ** 2, record["degrees_of_freedom"])


def _coverage(old: dict[str, Any], rows: Scored) -> dict[str, Any]:
    """An effect is never observed, but each outcome should lie in its own arm's interval."""
    p_values, expected, observed = [], 0.0, 0.0
    for number, name in enumerate(arm_names(rows.arms)):
        own, band = rows.take(rows.arm == number), old["arms"][name]
        if not len(own):
            continue
        missed = np.abs(own.residual) > band["quantile"] * (1 + 1e-9)
        p_values.append(
            drift.miss_p_value(
                band["miss_rate"], band["calibration_size"], missed, own.weight, own.cluster
            )
        )
        expected += (1 - band["miss_rate"]) * len(own) / len(rows)
        observed += (1 - float(np.average(missed, weights=own.weight))) * len(own) / len(rows)
    p_value = min(min(p_values) * len(p_values), 1.0)
    return {"expected": expected, "observed": observed, "p_value": p_value}
