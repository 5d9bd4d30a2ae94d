"""One run of one method on one design, scored against the truth on fresh rows."""

import warnings
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks import rivals
from benchmarks.designs import DESIGNS, Draw, recovered
from benchmarks.kinds import KINDS
from r2p_cli.arrays import Floats, Ints
from r2p_cli.search.plan import default_share

FRESH_ROWS = 20_000
FIRST_SEED = 100_000  # lower ones served in development
ALL_DESIGNS: dict[str, Any] = {**DESIGNS, **KINDS}
Result = dict[str, Any]


def run(method: str, design_name: str, rows: int, number: int) -> Result:
    """Every method sees the same rows in the run of the same number."""
    design, rng = ALL_DESIGNS[design_name], np.random.default_rng([rows, FIRST_SEED + number])
    data, fresh = design.draw(rows, rng), design.draw(FRESH_ROWS, rng)
    with warnings.catch_warnings():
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
    return subgroup, {
        "subgroups": len(effects),
        "confirmed": document["heterogeneity"]["confirmed"],
        "covers": [
            bool(e["low"] <= t <= e["high"]) for e, t in zip(effects.values(), truths, strict=True)
        ],
        "widths": [each["high"] - each["low"] for each in effects.values()],
        "columns": [node["condition"]["column"] for node in document["tree"][1:]],
        "grave": [each["code"] for each in document["warnings"] if each["grave"]],
        "individual": _individual(model, document, fresh),
        "error": _individual_error(model, fresh),
    }


def _individual(model: r2p_cli.Model, document: Result, fresh: Draw) -> list[tuple[float, float]]:
    """Each subgroup's coverage of Y(1) - Y(0), and what it stated."""
    if fresh.difference is None:
        return []
    predicted = model.predict(fresh.frame.head(FRESH_ROWS // 5))
    truth = fresh.difference[: FRESH_ROWS // 5]
    covered = (predicted["effect_low"].to_numpy() <= truth) & (
        truth <= predicted["effect_high"].to_numpy()
    )
    subgroup = predicted["subgroup"].to_numpy()
    return [
        (float(covered[subgroup == each["id"]].mean()), each["individual"]["stated_coverage"])
        for each in document["subgroups"]
    ]


def _individual_error(model: r2p_cli.Model, fresh: Draw) -> float | None:
    """The root mean squared error of each row's predicted effect (root PEHE)."""
    if fresh.difference is None:
        return None
    predicted = model.predict(fresh.frame.head(FRESH_ROWS // 5))["effect"].to_numpy()
    return float(np.sqrt(np.mean((predicted - fresh.effect[: len(predicted)]) ** 2)))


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
