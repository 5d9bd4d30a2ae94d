"""The outcomes that one read of a table measures. They share its arms and its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from r2p_cli.axes.kind import Design, OutcomeType, Specification
from r2p_cli.conflicts import FACTORIAL, check_pair
from r2p_cli.errors import InputError
from r2p_cli.model.variables import Outcome
from r2p_cli.roles import Roles
from r2p_cli.study.naming import find_all
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class Target:
    type: OutcomeType
    roles: Roles
    said: Specification = Specification()
    saved: Outcome | None = None  # which new rows must follow

    def declare(self, table: Table) -> None:
        """Before its column is first read. An event is a label, unless it is that of a status."""
        is_scale = self.said.event is None or bool(self.roles.status)
        table.read_as_outcome(self.roles.outcome, is_scale, self.said.fill)

    def beside(self, column: str, type: OutcomeType) -> "Target":
        """Another outcome of the same arms, with none of this one's own columns."""
        roles = replace(self.roles, outcome=column, status=None, entry=None, per=None)
        return Target(type=type, roles=roles)


def find_also(
    table: Table, given: Sequence[str], roles: Roles, by: Sequence[str] = ()
) -> list[str]:
    names = list(dict.fromkeys(find_all(table, given, "--also", roles.columns)))
    parts = dict.fromkeys(by, "by") | roles.parts
    for name in filter(parts.__contains__, names):
        raise InputError(f"The column {name!r} is in --also and in --{parts[name]}. Choose one.")
    return names


def reshape(table: Table, design: Design, targets: Sequence[Target], kinds: ColumnKinds) -> Table:
    """With one row for each unit. `kinds` are of the covariates to keep."""
    first, others = targets[0], [each.roles.outcome for each in targets[1:]]
    if first.roles.factors:
        check_pair(FACTORIAL, design.flag)
    kinds = kinds | table.kinds(others, are_amounts=True)
    table = first.type.reshape(table, first.roles, kinds, first.said, others)
    return design.reshape(table, first.roles, kinds, first.said, others)
