"""One run of one method on one design, scored against the truth on fresh rows."""

import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import r2p_cli
from benchmarks import rivals
from benchmarks.accuracy.bounds import holds
from benchmarks.accuracy.gains import stated_and_true
from benchmarks.designs import DESIGNS, Draw, recovered
from benchmarks.kinds import KINDS
from r2p_cli.arrays import Floats, Ints
from r2p_cli.search.plan import default_share
from r2p_cli.study.passes import sampling

FRESH_ROWS, PREDICTED_ROWS = 20_000, 10_000
FIRST_SEED = 100_000  # lower ones served in development
ALL_DESIGNS: dict[str, Any] = {**DESIGNS, **KINDS}
Result = dict[str, Any]


def run(method: str, design_name: str, rows: int, number: int, sample: int = 0) -> Result:
    """Every method sees the same rows in the run of the same number.

    With `sample`, r2p holds only so many rows in memory, and so treats the table as a large one.
    """
    design, rng = ALL_DESIGNS[design_name], np.random.default_rng([rows, FIRST_SEED + number])
    data, fresh = design.draw(rows, rng), design.draw(FRESH_ROWS, rng)
    limit = patch.object(sampling, "MOST_ROWS", sample or sampling.MOST_ROWS)
    with limit, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        subgroup, result = METHODS[method](data, fresh, design.options, number)
    varies = not design_name.startswith(("null", "uneven"))
    return {
        "recovered": recovered(fresh.effect[: len(subgroup)], subgroup) if varies else None,
        **result,
    }


def _r2p(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    model = r2p_cli.fit(
        data.frame, outcome="y", seed=seed, threads=1, **{"treatment": "t"} | options
    )
    document = model.to_dict()
    subgroup = model.predict(fresh.frame, rules_only=True)["subgroup"].to_numpy()
    weight = np.ones(len(subgroup)) if fresh.weight is None else fresh.weight
    effects = {each["id"]: each["effect"] for each in document["subgroups"]}
    truths = [np.average(fresh.effect, weights=weight * (subgroup == number)) for number in effects]
    result = {
        "subgroups": len(effects),
        "confirmed": document["heterogeneity"]["confirmed"],
        "covers": [
            bool(e["low"] <= t <= e["high"]) for e, t in zip(effects.values(), truths, strict=True)
        ],
        "widths": [each["high"] - each["low"] for each in effects.values()],
        "columns": [node["condition"]["column"] for node in document["tree"][1:]],
        "grave": [each["code"] for each in document["warnings"] if each["grave"]],
    }
    if "group_bounds" in document:
        result["bounds"] = holds(document["group_bounds"][0], fresh)
    if fresh.difference is not None:
        predicted = model.predict(fresh.frame.head(PREDICTED_ROWS))
        error = predicted["effect"].to_numpy() - fresh.effect[:PREDICTED_ROWS]
        result["error"] = float(np.sqrt(np.mean(error**2)))  # root PEHE
        result["individual"] = _individual(document, predicted, fresh.difference[:PREDICTED_ROWS])
        result["gains"] = stated_and_true(document["gains"][0], predicted, fresh)
    return subgroup, result


def _individual(
    document: Result, predicted: pl.DataFrame, truth: Floats
) -> list[tuple[float, float]]:
    """Each subgroup's coverage of Y(1) - Y(0), and what it stated."""
    low, high, subgroup = predicted.select("effect_low", "effect_high", "subgroup").to_numpy().T
    covered = (low <= truth) & (truth <= high)
    return [
        (float(covered[subgroup == each["id"]].mean()), each["individual"]["stated_coverage"])
        for each in document["subgroups"]
    ]


def _holdout(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    return _r2p(data, fresh, options | {"holdout": default_share(len(data.frame), 0)}, seed)


def _useful(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    return _r2p(data, fresh, options | {"splits": "useful"}, seed)


def _ctree(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    subgroup = rivals.ctree(data.frame, fresh.frame, seed)
    return subgroup, {"subgroups": (leaves := len(np.unique(subgroup))), "confirmed": leaves > 1}


def _econml(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    x, groups = _matrix(data), data.frame[options["cluster"]].to_numpy() if options else None
    t, y = data.frame["t"].to_numpy(), data.frame["y"].to_numpy()
    forest, tree = rivals.fit_econml(x, t, y, seed, 1, groups)
    fitted, subgroup = tree.apply(x), tree.apply(_matrix(fresh))
    covers = []
    for leaf in np.intersect1d(fitted, subgroup):
        low, high = forest.ate_interval(x[fitted == leaf])  # what its interpreter draws
        covers.append(bool(low <= fresh.effect[subgroup == leaf].mean() <= high))
    return subgroup, {"subgroups": int(tree.get_n_leaves()), "covers": covers}


def _causalml(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    x = _matrix(data)
    tree = rivals.fit_causalml(x, data.frame["t"].to_numpy(), data.frame["y"].to_numpy(), seed)
    return tree.apply(_matrix(fresh)), {"subgroups": len(np.unique(tree.apply(x)))}


def _matrix(draw: Draw) -> Floats:
    covariates = draw.frame.select(pl.col("^x\\d+$"))
    text = [name for name, dtype in covariates.schema.items() if dtype == pl.String]
    return (covariates.to_dummies(text) if text else covariates).to_numpy().astype(float)


METHODS = {
    "r2p": _r2p,
    "r2p --holdout": _holdout,
    "r2p --splits useful": _useful,
    "ctree": _ctree,
    "EconML": _econml,
    "CausalML": _causalml,
}
