"""Small model and evaluation documents, and a plain reading of their conditions."""

from datetime import datetime

from msgspec import convert, to_builtins

from r2p_cli.model import rules
from r2p_cli.model.consistency import estimator_file_name
from r2p_cli.model.document import seal
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import FittedModel
from r2p_cli.model.store import payload_hash
from r2p_cli.report import formats


def typed(document):
    return convert(document, Evaluation if "holds" in document else FittedModel)


def render_model(document, *arguments, **options):
    return formats.render_model(typed(document), *arguments, **options)


def render_evaluation(document, format):
    return formats.render_evaluation(typed(document), format)


def merge(conditions):
    return to_builtins(rules.merge(convert(conditions, list[rules.Condition])))


def rule_text(conditions):
    return rules.rule_text(convert(conditions, list[rules.Condition]))


def between(column, low=None, high=None, missing=False, kind="number"):
    return {"column": column, "kind": kind, "low": low, "high": high, "missing": missing}


def among(column, values, negate=False, missing=False, kind="text"):
    return {"column": column, "kind": kind, "values": values, "negate": negate, "missing": missing}


def cut(column, at, missing=False, kind="number"):
    return between(column, high=at, kind=kind), between(column, at, missing=missing, kind=kind)


def holds(condition, value):
    if value is None:
        return condition["missing"]
    if "values" in condition:
        return (value in condition["values"]) != condition["negate"]
    low, high = condition["low"], condition["high"]
    if condition["kind"] != "number":
        value, low, high = (each and datetime.fromisoformat(each) for each in (value, low, high))
    return (low is None or low <= value) and (high is None or value < high)


def selects(conditions, row):
    return all(holds(condition, row[condition["column"]]) for condition in conditions)


SPLITS = [
    cut("age", 65),
    (among("region", ["north", "east"]), among("region", ["south", "west"], missing=True)),
    cut("bmi", 30.5, missing=True),
    cut("joined", "2024-03-01", kind="date"),
]
CITIES = ["Rio de Janeiro", "Kuala Lumpur", "Saint Petersburg", "Ho Chi Minh City", "Addis Ababa"]
LONG_SPLITS = [
    cut("systolic_blood_pressure_at_the_first_screening_visit", 142.5, missing=True),
    (among("recruiting centre", CITIES), among("recruiting centre", CITIES, negate=True)),
    cut("last_seen_by_a_specialist", "2024-03-01T12:30:00", kind="datetime"),
    (among("smoker", [True], kind="boolean"), among("smoker", [False], kind="boolean")),
]


def effect(estimate, error=0.01):
    direction = "unclear" if abs(estimate) < 2.5 * error else "raises" if estimate > 0 else "lowers"
    interval = {"low": estimate - 1.96 * error, "high": estimate + 1.96 * error}
    rest = {"std_error": error, "degrees_of_freedom": 4000.0, "direction": direction}
    return {"estimate": estimate} | interval | rest


def subgroup(number, conditions, estimate, error):
    arm = {"n": 500, "held_out": 150, "quantile": 0.9, "miss_rate": 0.025}
    arm["calibration_size"] = 150.0
    steps = {"p05": -3, "p25": -1, "p50": 0, "p75": 1, "p95": 3}
    return {
        "id": number,
        "rule": rule_text(conditions),
        "conditions": conditions,
        "n": 1000,
        "effect": effect(estimate, error),
        "discovery_estimate": estimate * 1.1,
        "arms": {"control": arm | {"mean": 0.11}, "treated": arm | {"mean": 0.11 + estimate}},
        "individual": {
            "half_width": 1.7,
            "stated_coverage": 0.95,
            "guaranteed_coverage": 0.95,
            "spread": {key: estimate + step * error for key, step in steps.items()},
        },
    }


def grow(tree, paths, path, leaves, splits):
    """Add a balanced subtree, splitting on `splits[d]` at depth d."""
    node = {"condition": path[-1] if path else None, "n": 1000 * leaves, "children": []}
    node |= {"subgroup": None, "p_value": None, "confirmed": False}
    tree.append(node)
    if leaves == 1:
        paths.append(path)
        node["subgroup"] = len(paths)
        return
    node |= {"p_value": 0.001 if len(path) < 2 else 0.4, "confirmed": len(path) < 2}
    for condition, size in zip(splits[len(path)], (leaves - leaves // 2, leaves // 2), strict=True):
        node["children"].append(len(tree))
        grow(tree, paths, [*path, condition], size, splits)


def model(size=4, splits=SPLITS, *, estimates=None, error=0.01, payload=b"trees", **changes):
    tree, paths = [], []
    grow(tree, paths, [], size, splits)
    estimates = estimates or [0.073 - 0.12 * index / size for index in range(size)]
    subgroups = [subgroup(i + 1, merge(paths[i]), estimates[i], error) for i in range(size)]
    kinds = {side["column"]: side["kind"] for split in splits for side in split}
    used = 1000 * size
    document = {
        "format_version": 1,
        "treatment": {"column": "segment", "treated": "Womens E-Mail", "control": "No E-Mail"},
        "outcome": {"column": "visit", "binary": True, "event": "1", "non_event": "0"},
        "overall": effect(sum(estimates) / size, error / size**0.5),
        "heterogeneity": {
            "p_value": 4e-10 if size > 1 else None,
            "confirmed": size > 1,
            "detectable_difference": 0.03,
        },
        "subgroups": subgroups,
        "covariance": [[error**2 * (i == j) for j in range(size)] for i in range(size)],
        "tree": tree,
        "columns": [
            {"name": name, "kind": kind, "levels": None, "range": None, "familiar_share": 1.0}
            for name, kind in kinds.items()
        ],
        "na": [],
        "left_out": [{"column": "pidnum", "reason": "id"}],
        "rows": {"read": used + 200, "used": used, "other_arms": 200, "missing_treatment": 0}
        | {"missing_outcome": 0, "missing_design": 0, "streamed": False}
        | {"discovery": 700 * size, "held_out": 300 * size},
        "assignment": {"method": "random", "column": None, "p_value": 0.4}
        | {"by_cluster": False, "treated_share": 0.5, "poor_overlap_share": 0.0},
        "cluster": None,
        "intervals": {"method": "conformal", "caveats": []},
        "estimator": {"name": "auto", "pickled": False}
        | {"parts": [{"name": "boosted", "baseline_weight": 1.0, "effect_weight": 1.0}]}
        | {"sha256": payload_hash(payload), "file": estimator_file_name(payload_hash(payload))},
        "stability": None,
        "settings": {"alpha": 0.05, "criterion": "auto", "lambda": None, "beta": None}
        | {"gamma": 0.02, "holdout": 0.3, "max_depth": 4, "max_subgroups": 8}
        | {"min_size": 120, "seed": 0},
        "warnings": [],
        "versions": {"r2p": "0.1.0", "numpy": "2.4.6"},
    }
    return seal(document | changes)


def full_model(size=3, splits=SPLITS):
    """A model with every optional part."""
    recurrences = [{"id": index + 1, "recurrence": 0.9} for index in range(size)]
    return model(
        size,
        splits,
        cluster={"column": "village", "count": 119, "effective_count": 20.0},
        stability={"refits": 20, "split_share": 0.95, "subgroups": recurrences}
        | {"columns": [{"name": "age", "share": 0.95}]},
        warnings=[
            {"code": "poor_overlap", "message": "Some rows had almost no chance of treatment."},
            {"code": "few_clusters", "message": "There are few clusters."},
        ],
    )


def model_without_treatment(size=4):
    document = model(size, treatment=None, assignment=None)
    document["outcome"] = {"column": "spend", "binary": False, "event": None, "non_event": None}
    document["overall"]["direction"] = None
    for each in document["subgroups"]:
        each["effect"]["direction"] = None
        each["arms"] = {"all": each["arms"]["control"]}
    return seal(document)


def evaluation(source=None, **changes):
    source = source or model()
    same = {"p_value": 0.5, "changed": False}
    subgroups = [
        {"id": each["id"], "rule": each["rule"], "n": 812}
        | {"effect": {"old": each["effect"], "new": each["effect"]} | same}
        | {"share": {"old": 0.25, "new": 0.26} | same}
        | {"coverage": {"expected": 0.975, "observed": 0.971} | same}
        for each in source["subgroups"]
    ]
    return {
        "treatment": source["treatment"],
        "outcome": source["outcome"],
        "alpha": 0.05,
        "holds": True,
        "rows": dict(list(source["rows"].items())[:6]) | {"unmatched": 3},
        "overall": {"old": source["overall"], "new": source["overall"]} | same,
        "subgroups": subgroups,
        "truth": None,
        "warnings": source["warnings"],
    } | changes
