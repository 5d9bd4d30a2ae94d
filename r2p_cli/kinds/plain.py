"""A number, or a yes or no, for each row."""

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.kinds.base import Kind
from r2p_cli.model.records import Counts, Outcome
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.coding import Question
from r2p_cli.study.passes.tally import ArmTally
from r2p_cli.tables.table import Table

HEAD_ROWS = 100_000  # nearly any table of cells is shorter, and so is seen whole


class Plain(Kind):
    title = "a plain outcome"

    def outcome(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, question: Question
    ) -> Outcome:
        if question.event is None and _holds_successes(table, roles, tally, is_number):
            return Outcome(roles.outcome, True, "1", "0", count=Counts(str(roles.count), True))
        return super().outcome(table, roles, tally, is_number, question)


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
