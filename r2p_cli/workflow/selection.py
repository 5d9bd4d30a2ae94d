"""What --where and --fill did to the rows, where that takes a pass of its own to tell."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.diagnostics.attrition import uneven_where
from r2p_cli.diagnostics.findings import Finding
from r2p_cli.errors import InputError, Notice
from r2p_cli.model.records import FittedModel
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.tally import label_codes, numbers
from r2p_cli.study.study import Experiment
from r2p_cli.study.units import Coding
from r2p_cli.tables import where
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.table import Table


def check_where(table: Table, study: Experiment) -> Iterator[Finding]:
    """A per-protocol condition removes more rows from one arm, and leaves no other trace."""
    coding, roles = study.coding, study.roles
    is_by_row = coding.treatment and not (roles.unit or roles.entry)
    if table.unfiltered and is_by_row:
        names = [
            name
            for name, part in roles.parts.items()
            if part in ("treatment", "instrument", "count")
        ]
        try:
            rows = map_reduce(
                table.unfiltered, {n: coding.kinds[n] for n in names}, partial(_by_arm, coding)
            )
        except InputError:  # the rows that were removed need not be readable
            return
        yield from uneven_where(study, dict(rows))


def _by_arm(coding: Coding, batch: pl.DataFrame, start: int) -> Counter[str]:
    codes = label_codes(coding.roles.arm_cells(batch), coding.keys) + 1
    rows = np.bincount(codes, numbers(batch, coding.roles.count), coding.arms + 1)
    return Counter(dict(zip(coding.keys, np.nan_to_num(rows[1:]).tolist(), strict=True)))


def count_blanks(table: Table, column: str) -> int:
    return sum(map_reduce(table.afresh(table.options), {column: None}, _blanks))


def _blanks(batch: pl.DataFrame, start: int) -> list[int]:
    return [batch.to_series().null_count()]


def as_fitted(table: Table, model: FittedModel) -> tuple[Table, list[Notice]]:
    """New rows are chosen as the fit's were, unless the user has chosen them."""
    if not (model.selection and (condition := model.selection.where)) or table.selection.where:
        return table, []
    try:
        where.parse(table, condition)
    except InputError:
        message = (
            f"The model is of the rows where {quoted(condition)}, which cannot be tested on "
            f"{table.name}. All its rows were used: check that they are of that kind."
        )
        return table, [Notice("outside_where", message)]
    try:
        return where.filtered(table, condition), []
    except InputError:
        raise InputError(
            f"The model is of the rows where {quoted(condition)}, and {table.name} has none. Give "
            "another --where, or --where true for all rows."
        ) from None


def about_new_rows(table: Table, model: FittedModel) -> Iterator[Notice]:
    """For `predict`, which has no report, and drops no row unless it is told to."""
    if (join := table.selection.join) and join.unmatched:
        message = f"{join.unmatched:,} rows have no match in {join.table}, and so lack its columns."
        yield Notice("unmatched_keys", message)
    if model.selection and (condition := model.selection.where):
        try:
            counts = where.count_rows(table, where.parse(table, condition))
        except InputError:
            return
        if outside := sum(rows - kept for kept, rows in counts):
            yield Notice(
                "outside_where",
                f"The model is of the rows where {quoted(condition)}. {outside:,} of these are "
                "not, so its effects may not hold for them. --where leaves them out.",
            )
