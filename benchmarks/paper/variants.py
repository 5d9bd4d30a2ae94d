"""Every method and setting that the tables and figures need."""

from dataclasses import dataclass, field
from typing import Any

from benchmarks.paper.baselines import PRUNINGS, RECIPES
from benchmarks.paper.datasets import paper_name

R2P_ESTIMATORS = {"R2P": "gp", "R2P-DN": "dragonnet", "R2P-RF": "forest", "R2P-CT-H": "honest"}
METHODS = (*R2P_ESTIMATORS, *RECIPES, "defaults", "sweeps")
DEFAULTS, TIGHT = "r2p defaults", "r2p defaults, tight"
SWEEPS = {
    "gamma": (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.5),
    "lambda_": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
}


@dataclass(frozen=True)
class Variant:
    label: str
    baseline: str | None = None  # None for r2p
    options: dict[str, Any] = field(default_factory=dict)


def variants(method: str, dataset: str) -> list[Variant]:
    if method in RECIPES:
        return [
            Variant(pruned(label, way), method, {"pruned_by": way, **limit})
            for way in PRUNINGS
            for label, limit in ((method, {}), (shallow(method), {"max_depth": 2}))
        ]
    if method == "defaults":
        return [Variant(DEFAULTS), Variant(TIGHT, options={"interval": "tight"})]
    paper = {
        "criterion": "paper",
        "estimator": R2P_ESTIMATORS.get(method, "gp"),
        "lambda_": 0.0 if paper_name(dataset) == "CPP" else 0.5,
        "gamma": 0.05,
    }
    changes: dict[str, dict[str, Any]] = {method: {}}
    if method == "R2P":
        changes[shallow(method)] = {"max_depth": 2}
    if method == "sweeps":
        changes = {swept(name, v): {name: v} for name, values in SWEEPS.items() for v in values}
    return [Variant(label, options=paper | change) for label, change in changes.items()]


def shallow(method: str) -> str:
    return f"{method}, depth 2"


def pruned(label: str, way: str) -> str:
    return label if way == "appendix" else f"{label}, pruning: {way}"


def swept(option: str, value: float) -> str:
    return f"R2P, {option.rstrip('_')} {value}"
