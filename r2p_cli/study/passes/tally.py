"""The first pass: what each arm holds, from the few columns that have a part to play."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.kind import Kind
from r2p_cli.axes.tallies import MAX_LABELS, ArmTally, Fault
from r2p_cli.errors import InputError
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.passes.batches import map_each, map_reduce
from r2p_cli.tables.options import ColumnKind, ColumnKinds
from r2p_cli.tables.places import CellError
from r2p_cli.tables.table import Table

FEW_NUMBERS = 20  # so many may be codes, as on a rating scale
SMALLEST_KEYS = 16_384  # of the clusters' hashes, enough to tell their number to 1%


@dataclass(frozen=True)
class Tally:
    read: float
    arms: dict[str, ArmTally]  # by the key of the label
    cluster_keys: Ints

    def __add__(self, other: "Tally") -> "Tally":
        arms = dict(self.arms)
        for key, arm in other.arms.items():
            if key in arms or len(arms) <= MAX_LABELS:
                arms[key] = arms[key] + arm if key in arms else arm
        keys = np.union1d(self.cluster_keys, other.cluster_keys)[:SMALLEST_KEYS]
        return Tally(self.read + other.read, arms, keys)

    @property
    def clusters(self) -> int:
        """Exact while they are few, and else to about 1%."""
        keys = self.cluster_keys
        return (
            len(keys) if len(keys) < SMALLEST_KEYS else round(len(keys) * 2.0**64 / float(keys[-1]))
        )

    def pooled(self, keys: tuple[str, ...]) -> ArmTally:
        return reduce(add, (self.arms[key] for key in keys))


def role_kinds(table: Table, roles: Roles) -> dict[str, ColumnKind | None]:
    kinds: dict[str, ColumnKind | None] = {}
    for name, role in roles.by_column.items():
        try:
            is_open = role.holds in ("labels", "any")
            kinds |= table.kinds([name], role.holds == "any") if is_open else {name: "number"}
        except InputError:  # numbers with a stray word are a fault in an amount, not in labels
            if role.holds == "any":
                raise
            kinds[name] = "text"
        if (kind := kinds[name]) is None or (role.holds == "any" and kind in ("date", "datetime")):
            raise InputError(
                f"The column {name!r} holds {kind or 'nested value'}s, which cannot serve here. "
                "Pick a column of numbers or labels."
            )
    return kinds


def take_tallies(
    table: Table, kinds: ColumnKinds, outcomes: Sequence[tuple[Roles, Kind]]
) -> list[Tally]:
    tallies = map_each(table, kinds, [partial(_tally, *each) for each in outcomes])
    if not tallies[0].read:
        raise InputError(f"{table.name} has no rows.")
    return tallies


def count_values(table: Table, kinds: ColumnKinds, count: str | None = None) -> pl.DataFrame:
    """The combinations of these columns' values, each with its number of units in a last column."""
    units = (pl.col(count).sum() if count else pl.len()).alias("+".join(kinds) + " units")

    def of_batch(batch: pl.DataFrame, start: int) -> list[pl.DataFrame]:
        groups = batch.drop_nulls().group_by(*kinds, maintain_order=True)
        return [groups.agg(units).head(MAX_LABELS)]

    wanted: ColumnKinds = {**kinds, count: "number"} if count else kinds
    return (
        pl.concat(map_reduce(table, wanted, of_batch)).group_by(*kinds, maintain_order=True).sum()
    )


def numbers(batch: pl.DataFrame, name: str | None) -> Any:
    return None if name is None else batch[name].cast(pl.Float64).to_numpy()


def completeness(batch: pl.DataFrame, roles: Roles) -> tuple[Mask, Mask]:
    """The rows that have an outcome, and those that also have all that the design needs."""
    has_outcome, complete = np.ones((2, len(batch)), bool)
    for name, role in roles.by_column.items():
        cells = batch[name]
        has = (
            numbers(batch, name) > 0 if role.holds == "weights" else cells.is_not_null().to_numpy()
        )
        complete &= has
        has_outcome &= has | (not role.is_outcome)
    return has_outcome, complete


def label_codes(series: pl.Series, keys: tuple[str, ...]) -> Ints:
    """Each cell's place among the keys, or -1."""
    place = {key: at for at, key in enumerate(keys)}
    values = series.drop_nulls().unique().to_list()
    known = {value: place[key] for value in values if (key := labels.key(value)) in place}
    if len(known) > 8:
        return series.replace_strict(known, default=-1, return_dtype=pl.Int16).to_numpy()
    codes = np.full(len(series), -1, np.int16)
    for value, code in known.items():
        codes += (series == value).fill_null(False).to_numpy() * np.int16(code + 1)
    return codes


def _tally(roles: Roles, kind: Kind, batch: pl.DataFrame, start: int) -> Tally:
    for fault in chain(_faults(batch, roles), kind.faults(batch, roles)):
        if fault.rows.any():
            cell = batch[fault.column][row := int(fault.rows.argmax())]
            raise CellError(
                f"{fault.rule}, but {fault.column!r} has "
                f"{'nothing' if cell is None else labels.label(cell)}",
                fault.column,
                start + row,
                ". Correct it, or remove the row.",
            )
    count = np.ones(len(batch)) if roles.count is None else numbers(batch, roles.count)
    seen = {"": ""}
    codes: Ints = np.zeros(len(batch), np.int16)
    if roles.treatment is not None:
        seen = labels.keyed(_distinct(cells := roles.arm_cells(batch), MAX_LABELS))
        codes = label_codes(cells, tuple(seen))
    has_outcome, complete = completeness(batch, roles)
    arms, is_weightless = {}, np.zeros(len(batch), bool)
    for name in filter(None, (roles.weights, roles.per)):
        is_weightless |= numbers(batch, name) == 0
    for code, (key, label) in enumerate(seen.items()):
        own = codes == code
        rows, with_outcome, used = (count @ m for m in (own, own & has_outcome, own & complete))
        counted = ArmTally(label, rows, with_outcome, used, (), ())
        counted = replace(counted, weightless=count @ (own & is_weightless))
        arms[key] = _arm(batch.filter(own & complete), roles, counted)
    keys = np.empty(0, np.uint64)
    if roles.cluster is not None:
        hashes = batch[roles.cluster].drop_nulls().hash().unique()
        keys = hashes.bottom_k(SMALLEST_KEYS).sort().to_numpy()
    return Tally(float(count.sum()), arms, keys)


def _arm(rows: pl.DataFrame, roles: Roles, tally: ArmTally) -> ArmTally:
    outcome = rows[roles.outcome]
    is_number = outcome.dtype.is_numeric()
    statuses = _distinct(rows[roles.status], MAX_LABELS) if roles.status else ()
    seen = _distinct(outcome, FEW_NUMBERS if is_number else MAX_LABELS)
    tally = replace(tally, values=seen, statuses=statuses)
    if not is_number or not len(rows):
        return tally
    values: Floats = numbers(rows, roles.outcome)
    count = numbers(rows, roles.count)
    counted = values if count is None else values * count
    within = count is not None and bool(
        ((values <= count) & (values >= 0) & (values % 1 == 0)).all()
    )
    with np.errstate(all="ignore"):
        total, squares = float(counted.sum()), float(counted @ values)
    low, high = float(values.min()), float(values.max())
    return replace(tally, low=low, high=high, total=total, squares=squares, within_count=within)


def _distinct(series: pl.Series, most: int) -> tuple[Any, ...]:
    """At most one more than `most`. A glance at the head spares hashing measurements."""
    head = series.head(5 * most).drop_nulls().unique(maintain_order=True)
    values = head if len(head) > most else series.drop_nulls().unique(maintain_order=True)
    return tuple(values.head(most + 1).to_list())


def negative(batch: pl.DataFrame, name: str, flag: str, what: str = "numbers") -> Fault:
    values = numbers(batch, name)
    return Fault((values < 0) | np.isinf(values), name, f"{flag} needs finite {what} of 0 or more")


def _faults(batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
    if roles.weights is not None:
        yield negative(batch, roles.weights, "--weights")
    if roles.count is not None:
        count = numbers(batch, roles.count)
        whole = (count >= 0) & (count < 1e15) & (count == np.floor(count))
        rule = "--count needs whole numbers of 0 or more (for others, see --weights)"
        yield Fault(~whole, roles.count, rule)
