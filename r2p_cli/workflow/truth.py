"""Score a model against the true effects of simulated rows."""

import numpy as np
import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.metrics import truth_metrics
from r2p_cli.model.evaluation import Truth
from r2p_cli.model.records import FittedModel
from r2p_cli.study.passes import batch_rows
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
    wanted = {source: column.kind for source, column in prediction.columns.items()}
    parts = []
    for batch in table.batches(wanted | {name: "number"}, batch_rows(len(wanted) + 1)):
        added = prediction.added(batch).select("subgroup", "effect")
        added = added.with_columns(truth=batch[name].cast(pl.Float64))
        parts.append(added.filter(pl.col("subgroup").is_not_null(), pl.col("truth").is_finite()))
    rows = pl.concat(parts)
    if rows.is_empty():
        raise InputError(
            f"No row has both a subgroup and a value of {name!r}. Check --true-effect."
        )
    subgroup, center = rows["subgroup"].to_numpy(), rows["effect"].fill_null(0.0).to_numpy()
    margin = np.array([each.half_width for each in individuals])
    low, high = center - margin[subgroup - 1], center + margin[subgroup - 1]
    estimate = None if predictor is None else center
    return truth_metrics(name, subgroup, rows["truth"].to_numpy(), estimate, low, high)
