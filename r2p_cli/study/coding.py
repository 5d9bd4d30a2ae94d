"""From the tally and the user's flags to the arms and the kind of outcome."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.model.records import Counts, FittedModel, Outcome, RowCounts, Treatment
from r2p_cli.roles import Roles
from r2p_cli.study import labels, outcomes
from r2p_cli.study.assignment.blocks import find_blocks
from r2p_cli.study.passes.gathering import Gathered, Rows
from r2p_cli.study.passes.tally import Tally, role_kinds, take_tally
from r2p_cli.study.units import Coding
from r2p_cli.tables.table import Table

if TYPE_CHECKING:
    from r2p_cli.kinds.base import Kind


@dataclass(frozen=True)
class Question:
    """What the user said of the arms and the outcome."""

    treated: Any = None
    control: Any = None
    event: Any = None
    competing: Sequence[str] = ()
    horizon: float | None = None
    measure: Any = "rmst"
    fill: str | None = None


class Arms(NamedTuple):
    """Where they are not simply the treatment's values."""

    read: Callable[[pl.DataFrame], pl.Series]  # each row's label
    record: Treatment


def declare_outcome(table: Table, roles: Roles, question: Question) -> None:
    """Before its column is first read. An event is a label, unless it is that of a status."""
    table.read_as_outcome(
        roles.outcome, question.event is None or bool(roles.status), question.fill
    )


def find_coding(
    table: Table, kind: "Kind", roles: Roles, question: Question, saved: FittedModel | None = None
) -> tuple[Coding, Tally]:
    """New rows must follow the outcome and the arms of the `saved` model."""
    kinds = role_kinds(table, roles)
    arms = kind.arms(table, roles, kinds, question, saved.treatment if saved else None)
    roles = dataclasses.replace(roles, read_arms=arms.read if arms else None)
    tally = take_tally(table, roles, kinds, kind)
    keys, treatment = (
        (_keys(arms.record, tally), arms.record)
        if arms
        else _arms(roles.treatment, tally, question, saved.labels if saved else ())
    )
    pooled, is_number = tally.pooled(keys), kinds[roles.outcome] == "number"
    if saved:
        outcomes.check_as_saved(roles.outcome, pooled, is_number, outcome := saved.outcome)
    else:
        outcome = kind.outcome(table, roles, pooled, is_number, question)
        fill = UNSET if question.fill is None else question.fill
        count = outcome.count or (Counts(roles.count, False) if roles.count else UNSET)
        outcome = replace(outcome, weights=roles.weights or UNSET, count=count, fill=fill)
    coding = Coding(kind, roles, kinds, keys, treatment, outcome)
    return dataclasses.replace(coding, blocks=find_blocks(table, coding)), tally


def count_rows(tally: Tally, coding: Coding, used: int) -> RowCounts:
    own, assigned = tally.pooled(coding.keys), sum(arm.rows for arm in tally.arms.values())
    return RowCounts(
        read=round(tally.read),
        used=used,
        other_arms=round(assigned - own.rows),
        missing_treatment=round(tally.read - assigned),
        missing_outcome=round(own.rows - own.with_outcome),
        missing_design=round(own.with_outcome - own.used),
        outside_overlap=round(own.used) - used,
    )


def _keys(record: Treatment, tally: Tally) -> tuple[str, ...]:
    if absent := [each for each in record.labels if labels.key(each) not in tally.arms]:
        arms = labels.listing(absent)
        raise InputError(f"No row is in the arm {arms} of {record.column!r}. Check --treatment.")
    return tuple(map(labels.key, record.labels))


def _arms(
    column: str | None, tally: Tally, question: Question, saved: tuple[str, ...]
) -> tuple[tuple[str, ...], Treatment | None]:
    if column is None:
        return ("",), None
    seen = {key: arm.label for key, arm in tally.arms.items()}
    if len(saved) > 2:
        keys = tuple(labels.find(column, seen, label, "the model's label") for label in saved)
    else:
        keys = labels.choose_arms(column, seen, question.treated, question.control)
    names = list(saved) if len(saved) > 2 else [seen[key] for key in keys]
    return keys, Treatment(column, names[1], names[0], names if len(names) > 2 else UNSET)


def settle_outcome(
    coding: Coding, gathered: Gathered, cap: str | float | None
) -> tuple[Coding, Gathered]:
    """A percentile needs the outcome's distribution, which the sample shows."""
    units = gathered.used.units
    outcome = coding.kind.settle(coding, units)
    if cap is not None:
        outcome = replace(outcome, cap=(limit := _cap(cap, outcome, units.values)))
        units = dataclasses.replace(units, values=np.minimum(units.values, limit))
        gathered = dataclasses.replace(gathered, used=Rows(units, gathered.used.frame))
    return dataclasses.replace(coding, outcome=outcome), gathered


def _cap(given: str | float, outcome: Outcome, values: Floats) -> float:
    text = str(given).strip().lower()
    is_percentile = text.endswith("%") or text.startswith("p")
    try:
        cap = float(text.strip("p%"))
    except ValueError:
        cap = np.nan
    if not np.isfinite(cap) or (is_percentile and not 50 <= cap <= 100):
        raise InputError(f"--cap must be a value, or a percentile from 50% to 100%, not {given!r}.")
    if outcome.binary:
        raise InputError(f"The outcome {outcome.column!r} is yes or no, so drop --cap.")
    if is_percentile:
        cap = float(np.percentile(values, cap, method="higher"))
    if cap <= values.min():
        raise InputError(f"--cap {given} leaves every outcome the same. Choose a higher one.")
    if 0.5 < cap < 1 and not is_percentile and np.mean(values > 1) > 0.5:
        raise InputError(f"--cap {given} caps most rows. For a percentile, write {100 * cap:g}%.")
    return cap
