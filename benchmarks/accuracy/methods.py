"""One run of one method on one design, scored against the truth on fresh rows."""

import warnings
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks import rivals
from benchmarks.designs import DESIGNS, Draw, recovered
from r2p_cli.arrays import Floats, Ints

FRESH_ROWS = 20_000
Result = dict[str, Any]


def run(method: str, design_name: str, rows: int, number: int) -> Result:
    """Every method sees the same rows in the run of the same number."""
    design, rng = DESIGNS[design_name], np.random.default_rng([rows, number])
    data, fresh = design.draw(rows, rng), design.draw(FRESH_ROWS, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        subgroup, result = METHODS[method](data, fresh, design.options, number)
    varies = fresh.effect.min() < fresh.effect.max()
    return {"recovered": recovered(fresh.effect, subgroup) if varies else None, **result}


def _r2p(data: Draw, fresh: Draw, options: Result, seed: int) -> tuple[Ints, Result]:
    model = r2p_cli.fit(data.frame, "t", "y", seed=seed, threads=1, **options)
    document, predicted = model.to_dict(), model.predict(fresh.frame)
    subgroup = predicted["subgroup"].to_numpy()
    low, high = predicted["effect_low"].to_numpy(), predicted["effect_high"].to_numpy()
    covered = (low <= fresh.difference) & (fresh.difference <= high)
    groups = [(each, subgroup == each["id"]) for each in document["subgroups"]]
    return subgroup, {
        "subgroups": len(groups),
        "confirmed": document["heterogeneity"]["confirmed"],
        "covers": [
            bool(each["effect"]["low"] <= fresh.effect[inside].mean() <= each["effect"]["high"])
            for each, inside in groups
        ],
        "individual": [
            (float(covered[inside].mean()), each["individual"]["stated_coverage"])
            for each, inside in groups
        ],
    }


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


METHODS = {"r2p": _r2p, "EconML": _econml, "CausalML": _causalml}
