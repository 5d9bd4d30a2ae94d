"""Score a model against the true effects of simulated rows."""

from functools import partial

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.metrics import TruthSums
from r2p_cli.model.evaluation import Truth
from r2p_cli.model.records import FittedModel
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.tables.table import Table
from r2p_cli.workflow.predict import Prediction


def compare_with_truth(
    model: FittedModel, predictor: Predictor | None, table: Table, column: str
) -> Truth:
    if len(model.labels) > 2 or not (
        individuals := [s.individual for s in model.subgroups if s.individual]
    ):
        raise InputError("--true-effect needs a model of two arms with individual intervals.")
    name = table.find(column, "--true-effect")
    prediction = Prediction(model, predictor, table)
    margins = np.array([each.half_width for each in individuals])
    sums = map_reduce(
        table, prediction.wanted | {name: "number"}, partial(_sums, prediction, name, margins)
    )
    if not sums.subgroups:
        raise InputError(
            f"No row has both a subgroup and a value of {name!r}. Check --true-effect."
        )
    return sums.metrics(name, has_estimates=predictor is not None)


def _sums(
    prediction: Prediction, name: str, margins: Floats, batch: pl.DataFrame, start: int
) -> TruthSums:
    rows = prediction.added(batch).select("subgroup", "effect", truth=batch[name].cast(pl.Float64))
    rows = rows.filter(pl.col("subgroup").is_not_null(), pl.col("truth").is_finite())
    subgroup, center = rows["subgroup"].to_numpy(), rows["effect"].fill_null(0.0).to_numpy()
    margin = margins[subgroup - 1]
    return TruthSums.of(
        subgroup, rows["truth"].to_numpy(), center, center - margin, center + margin
    )
