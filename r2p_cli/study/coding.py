"""From the tally and the user's flags to the arms and the kind of outcome."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.kinds.censoring import choose_horizon
from r2p_cli.model.records import Counts, Outcome, RowCounts, Survival, Treatment
from r2p_cli.study import labels, outcomes
from r2p_cli.study.passes.gathering import Gathered, Rows
from r2p_cli.study.passes.tally import ArmTally, Tally, role_kinds, take_tally
from r2p_cli.study.roles import Roles
from r2p_cli.study.units import Coding
from r2p_cli.tables.table import Table

HEAD_ROWS = 100_000  # nearly any table of cells is shorter, and so is seen whole
# Beside such a name, 1 may mean that the event was not seen.
_EITHER_WAY = re.compile(r"cens|cnsr|alive|surviv", re.IGNORECASE)
_NO_EVENT_WORDS = {"censored", "censor", "alive", "living", "no event", "none"}


@dataclass(frozen=True)
class Question:
    """What the user said of the arms and the outcome."""

    treated: Any = None
    control: Any = None
    event: Any = None
    horizon: float | None = None
    measure: Any = "rmst"


def find_coding(
    table: Table,
    roles: Roles,
    question: Question,
    saved: tuple[Outcome, tuple[str, ...]] | None = None,
) -> tuple[Coding, Tally]:
    """`saved` has a model's outcome and arms, which new rows must then follow."""
    kinds = role_kinds(table, roles)
    tally = take_tally(table, roles, kinds)
    keys, treatment = _arms(roles.treatment, tally, question, saved[1] if saved else ())
    pooled, is_number = tally.pooled(keys), kinds[roles.outcome] == "number"
    if saved:
        outcomes.check_as_saved(roles.outcome, pooled, is_number, outcome := saved[0])
    else:
        outcome = _outcome(table, roles, pooled, is_number, question)
    return Coding(roles, kinds, keys, treatment, outcome), tally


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


def _outcome(
    table: Table, roles: Roles, tally: ArmTally, is_number: bool, question: Question
) -> Outcome:
    column, successes = roles.outcome, False
    if roles.status is not None:
        outcome = outcomes.describe_amount(column, tally, is_number, "--status")
        outcome = replace(outcome, survival=_survival(roles.status, tally, question))
    elif roles.per is not None:
        outcome = replace(
            outcomes.describe_amount(column, tally, is_number, "--per"), per=roles.per
        )
    elif successes := question.event is None and _holds_successes(table, roles, tally, is_number):
        outcome = Outcome(column, True, "1", "0")
    else:
        outcome = outcomes.describe_outcome(column, tally, is_number, question.event)
    count = Counts(roles.count, successes) if roles.count else UNSET
    return replace(outcome, weights=roles.weights or UNSET, count=count)


def _holds_successes(table: Table, roles: Roles, tally: ArmTally, is_number: bool) -> bool:
    """A frequency table has a row for each value in a cell. A table of cells has one row."""
    if roles.count is None or not is_number or set(labels.keyed(tally.values)) <= {"0", "1"}:
        return False
    head = next(table.batches_with_original({}, HEAD_ROWS))[0]
    others = [head[name] for name in table.columns if name not in (roles.outcome, roles.count)]
    keys, outcome = [each for each in others if each.n_unique() < len(head)], head[roles.outcome]
    cells = pl.DataFrame(keys).n_unique() if keys else 1
    # Most cells list most values, and none lists a value twice. A yes or no gives a cell two rows,
    # and the bounds lie below that since a value that no unit had is seldom listed.
    are_shared = len(head) / outcome.n_unique() >= max(1.5, 0.3 * cells)
    if (
        cells <= len(head) / 1.5
        and are_shared
        and not pl.DataFrame([*keys, outcome]).is_duplicated().any()
    ):
        return False
    # A few cells may repeat. Over three units to a row, means are likelier than single values.
    is_one_each = cells > 0.9 * len(head) or len(keys) < len(others)
    if tally.within_count and is_one_each:
        return True
    if tally.within_count or (is_one_each and tally.used > 3 * len(head) and len(head) < HEAD_ROWS):
        raise InputError(
            f"With --count, {roles.outcome!r} must be the value that each of a row's units had, or "
            "the number of successes in a cell that has one row. Here it looks like a mean or a "
            "total, or the cells repeat. Export a row for each unit or each value, add the column "
            "that tells the cells apart, or weigh the rows with --weights."
        )
    return False


def _survival(column: str, tally: ArmTally, question: Question) -> Survival:
    seen, horizon = labels.keyed(tally.statuses), question.horizon
    event = seen.pop(_event_key(column, seen, question.event))
    censored = sorted(seen.values()) or UNSET
    return Survival(column, event, horizon or 0.0, question.measure, bool(horizon), censored)


def _event_key(column: str, seen: dict[str, str], given: Any) -> str:
    if given is not None:
        return labels.find(column, seen, given, "--event")
    if len(seen) == 2 and len(quiet := seen.keys() & _NO_EVENT_WORDS) == 1:
        return (seen.keys() - quiet).pop()
    if seen.keys() in ({"0", "1"}, {"1", "2"}, {"f", "t"}) and not _EITHER_WAY.search(column):
        return max(seen)
    raise InputError(
        f"The status {column!r} has the values {labels.listing(seen.values())}, and it is not "
        "clear which is the event. Say so with --event VALUE; any other value is then censored."
    )


def settle_outcome(
    coding: Coding, gathered: Gathered, cap: str | float | None
) -> tuple[Coding, Gathered]:
    """A horizon and a percentile need the outcome's distribution, which the sample shows."""
    outcome, units = coding.outcome, gathered.used.units
    if survival := outcome.survival:
        horizon = choose_horizon(units, coding.labels, survival.horizon)
        outcome = replace(outcome, survival=replace(survival, horizon=horizon))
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
