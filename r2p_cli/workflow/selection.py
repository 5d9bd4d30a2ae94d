"""What --where and --fill did to the rows, where that takes a pass of its own to tell."""

import shlex
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.diagnostics.attrition import uneven_where
from r2p_cli.errors import InputError, Notice
from r2p_cli.findings import Finding
from r2p_cli.model.records import FittedModel
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.tally import label_codes, numbers
from r2p_cli.study.study import Study
from r2p_cli.study.units import Coding
from r2p_cli.tables import where
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.table import Table


def check_where(table: Table, study: Study) -> Iterator[Finding]:
    """A per-protocol condition removes more rows from one arm, and leaves no other trace."""
    coding, roles, whole = study.coding, study.roles, table.unfiltered
    if not (whole and coding.treatment) or roles.unit or roles.entry:
        return
    names = [n for n, part in roles.parts.items() if part in ("treatment", "instrument", "count")]
    try:
        rows = map_reduce(
            whole, {n: coding.kinds[n] for n in names}, partial(_by_arm, coding, None)
        )
    except InputError:  # the rows that were removed need not be readable
        return
    tested = where.parse(whole, str(table.selection.where)).columns
    later = {roles.outcome, roles.status, *study.covariates.after}
    later |= {roles.treatment} if roles.instrument else set()
    if tested & later or not tested <= set(names):  # a range of doses is uneven by its nature
        yield from uneven_where(study, dict(rows), sorted(tested & later))


def _by_arm(coding: Coding, blank: str | None, batch: pl.DataFrame, start: int) -> Counter[str]:
    """All rows, or those in which the column `blank` is."""
    batch = batch.filter(batch[blank].is_null()) if blank else batch
    codes = label_codes(coding.roles.arm_cells(batch), coding.keys) + 1
    rows = np.bincount(codes, numbers(batch, coding.roles.count), coding.arms + 1)
    return Counter(dict(zip(coding.keys, np.nan_to_num(rows[1:]).tolist(), strict=True)))


def count_blanks(table: Table, coding: Coding) -> int:
    """Those that --fill filled, in the arms that are compared."""
    unfilled, roles = table.afresh(table.options), coding.roles
    if coding.treatment and not roles.unit:
        kinds = coding.kinds | {roles.outcome: None}
        return round(map_reduce(unfilled, kinds, partial(_by_arm, coding, roles.outcome)).total())
    return sum(map_reduce(unfilled, {roles.outcome: None}, _blanks))


def _blanks(batch: pl.DataFrame, start: int) -> list[int]:
    return [batch.to_series().null_count()]


def as_fitted(table: Table, model: FittedModel) -> tuple[Table, list[Notice]]:
    """New rows are chosen as the fit's were, unless the user has chosen them."""
    if not (model.selection and (condition := model.selection.where)):
        return table, []
    try:
        columns = where.parse(table, condition).columns
    except InputError:
        message = (
            f"The model is of the rows where {quoted(condition)}, which cannot be tested on "
            f"{table.name}. Check that the new rows are of that kind."
        )
        return table, [Notice("outside_where", message)]
    if own := table.selection.where:
        # `year = 2026` is meant to replace `year = 2025`, but hardly `endpoint = 'death'`.
        is_replaced = columns <= where.parse(table.unfiltered or table, own).columns
        return table, [] if is_replaced else list(_outside(table, condition))
    try:
        return where.filtered(table, condition), []
    except where.NoRowsError:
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
        yield from _outside(table, condition)


def _outside(table: Table, condition: str) -> Iterator[Notice]:
    try:
        counts = where.count_rows(table, where.parse(table, condition))
    except InputError:  # people who are yet to be treated have no visit or endpoint
        return
    if outside := sum(rows - kept for kept, rows in counts):
        yield Notice(
            "outside_where",
            f"The model is of the rows where {quoted(condition)}. {outside:,} of these are not, "
            "so its effects may not hold for them. Add that to --where to leave them out.",
        )


@contextmanager
def recalling_join(table: Table, model: FittedModel) -> Iterator[None]:
    """Around the search for a model's columns. A model never opens the table that it names."""
    try:
        yield
    except InputError as error:
        if table.selection.join or not (model.selection and (join := model.selection.join)):
            raise
        flags = shlex.join(["--join", join.table, "--on", join.on])
        raise InputError(f"{error} The fit took some of its columns from {flags}.") from None
