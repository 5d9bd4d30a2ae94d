"""Tables with several rows for each unit. Joining those takes them all in memory."""

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.roles import Roles
from r2p_cli.study.labels import label
from r2p_cli.study.passes import sampling
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.tally import role_kinds
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.tables.table import Table

MOST_CELLS = 64_000_000  # half a gigabyte as numbers


def read_long(table: Table, roles: Roles, kinds: ColumnKinds, advice: str) -> pl.DataFrame:
    wanted = kinds | role_kinds(table, roles)
    rows = sum(map_reduce(table, {roles.outcome: None}, lambda batch, start: [len(batch)]))
    if not rows:
        raise InputError(f"{table.name} has no rows.")
    if rows * len(wanted) > MOST_CELLS:
        raise InputError(f"{table.name} is too large to join each unit's rows in memory. {advice}")
    return pl.concat(map_reduce(table, wanted, lambda batch, start: [batch]))


def as_table(units: pl.DataFrame, advice: str) -> Table:
    if len(units) > (most := sampling.sample_limit(units.width)):
        raise InputError(f"r2p joins the rows of at most {most:,} such units. {advice}")
    return table_from_frame(units)


def refuse_units(units: pl.Series, fault: str, fix: str) -> None:
    """`units` are the labels of those at fault, if any."""
    if len(units):
        count = units.n_unique()
        others = f", and so for {count - 1:,} more" if count > 1 else ""
        raise InputError(f"{units.name} {label(units[0])!r} {fault}{others}. {fix}")
