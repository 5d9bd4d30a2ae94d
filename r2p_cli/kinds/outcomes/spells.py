"""Start and stop rows: one person's follow-up, cut into spells that follow each other."""

from collections.abc import Callable, Sequence

import polars as pl

from r2p_cli.arrays import Mask
from r2p_cli.kinds.long_tables import as_table, read_long, refuse_units
from r2p_cli.roles import Roles
from r2p_cli.study.follow_up import are_chained
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

_ADVICE = "Give it one row a person, and drop --cluster unless that names their sites."


def join_spells(
    table: Table,
    roles: Roles,
    kinds: ColumnKinds,
    ends: Callable[[pl.Series], Mask],
    others: Sequence[str],
) -> Table:
    """One row a person, with their first covariates and last status, if the clusters are people.

    `ends` tells which statuses end the follow-up. `others` are further outcomes.
    """
    name = str(roles.cluster or roles.block)
    person, start, stop = (pl.col(str(n)) for n in (name, roles.entry, roles.outcome))
    rows = read_long(table, roles, kinds, _ADVICE).drop_nulls(name)
    if not rows[roles.outcome].dtype.is_numeric():
        return table
    rows = rows.sort(person, start, stop, maintain_order=True)
    if not are_chained(rows[name], rows[str(roles.entry)], rows[roles.outcome]):
        return table
    names = rows[name]

    def refuse(is_at_fault: pl.Expr, fault: str, fix: str) -> None:
        refuse_units(names.filter(rows.select(is_at_fault.over(person)).to_series()), fault, fix)

    refuse(
        (start != stop.shift()) | start.is_null() | stop.is_null() | (start > stop),
        "has spells with a gap or an overlap",
        "Each must start when the one before it stops.",
    )
    for arm in [each for each, part in roles.parts.items() if part == "treatment"]:
        refuse(
            pl.col(arm) != pl.col(arm).shift(),
            f"changes its {arm!r} along the way",
            "r2p takes only a treatment that does not change. Compare by the one at the start.",
        )
    for other in others:
        refuse(
            pl.col(other).ne_missing(pl.col(other).first()),
            f"has more than one value of {other!r}",
            "--also needs the person's own, such as their total, on each of their rows.",
        )
    is_inner = rows.select(start.shift(-1).is_not_null().over(person)).to_series()
    refuse_units(
        names.filter(is_inner.to_numpy() & ends(rows[str(roles.status)])),
        "goes on after an event",
        "r2p measures the time to the first: remove the spells that follow it.",
    )
    last = (roles.outcome, roles.status)
    first = [pl.col(n).last() if n in last else pl.col(n).first() for n in rows.columns]
    people = rows.group_by(person.alias("\0"), maintain_order=True).agg(first).drop("\0")
    return as_table(people, _ADVICE)
