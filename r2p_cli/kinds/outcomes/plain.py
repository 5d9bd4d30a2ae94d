"""A number, or a yes or no, for each row."""

from dataclasses import dataclass

import polars as pl

from r2p_cli.axes.kind import OutcomeType, Specification
from r2p_cli.axes.tallies import ArmTally
from r2p_cli.errors import InputError
from r2p_cli.model.records import Counts, Outcome
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.outcomes import LARGEST, describe_amount, describe_outcome
from r2p_cli.tables.table import Table

HEAD_ROWS = 100_000  # nearly any table of cells is shorter, and so is seen whole


class Plain(OutcomeType):
    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        if said.event is None and _holds_successes(table, roles, tally, is_number):
            return Outcome(roles.outcome, True, "1", "0", count=Counts(str(roles.count), True))
        return describe_outcome(roles.outcome, tally, is_number, said.event)


@dataclass(frozen=True)
class Amount(OutcomeType):
    """The numbers as they are, even if they are only two."""

    flag: str  # that needs them so

    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        return describe_amount(roles.outcome, tally, is_number, self.flag)


@dataclass(frozen=True)
class Secondary(OutcomeType):
    """No flag can name its event, and it may well be the same in all rows, as a rare harm is."""

    has_rates: bool = True

    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        name, seen = roles.outcome, labels.keyed(tally.values)
        if max(-tally.low, tally.high) > LARGEST:
            raise _unreadable(name, "has infinite or absurdly large values")
        if self.has_rates and seen.keys() <= {"0", "1"}:
            return Outcome(name, True, seen.get("1", "1" if is_number else "yes"), None)
        if is_number:
            return Outcome(name, False, None, None)
        if len(seen) != 2 or (keys := labels.yes_or_no(*seen)) is None:
            raise _unreadable(name, f"has the values {labels.listing(seen.values())}")
        return Outcome(name, True, seen[keys[1]], None)


def _unreadable(column: str, fault: str) -> InputError:
    return InputError(
        f"An outcome in --also must be numbers, or yes and no, but {column!r} {fault}. Recode it "
        "or, if a value means unknown, say so with --na VALUE."
    )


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
