"""The outcomes of --also: which columns they are, and each row's value as a number."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.naming import find_all
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.passes.tally import label_codes, numbers
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class OtherOutcome:
    column: str
    kind: ColumnKind | None
    event: str  # the label that counts as 1, should the outcome be yes or no
    keys: tuple[str, ...] = ()  # of a text's no and yes

    @classmethod
    def of(cls, cells: pl.Series, kind: ColumnKind | None) -> "OtherOutcome":
        if kind != "text":
            return cls(cells.name, kind, "true" if kind == "boolean" else "1")
        seen = labels.keyed(cells.drop_nulls().unique(maintain_order=True))
        # A rare event may be absent from the rows in memory.
        seen = {"0": "no", "1": "yes"} | seen if set(seen) <= {"0", "1"} else seen
        if len(seen) != 2 or (keys := labels.yes_or_no(*seen)) is None:
            raise _unreadable(cells.name, f"has the values {labels.listing(seen.values())}")
        return cls(cells.name, kind, seen[keys[1]], keys)

    def read(self, frame: pl.DataFrame) -> Floats:
        """NaN where it is missing."""
        if not self.keys:
            if (np.abs(values := numbers(frame, self.column)) > LARGEST).any():
                raise _unreadable(self.column, "has infinite or absurdly large values")
            return values
        codes = label_codes(cells := frame[self.column], self.keys)
        if len(strays := cells.filter(codes < 0).drop_nulls()):
            raise _unreadable(self.column, f"also has the value {strays[0]!r}")
        return np.where(codes < 0, np.nan, codes)


def find_also(
    table: Table, given: Sequence[str], roles: Roles, by: Sequence[str] = ()
) -> dict[str, ColumnKind | None]:
    names = list(dict.fromkeys(find_all(table, given, "--also", roles.columns)))
    parts = dict.fromkeys(by, "by") | roles.parts
    for name in filter(parts.__contains__, names):
        raise InputError(f"The column {name!r} is in --also and in --{parts[name]}. Choose one.")
    for name in names:
        table.read_as_outcome(name, is_scale=True)
    for name, kind in (kinds := table.kinds(names, are_amounts=True)).items():
        if kind not in ("number", "boolean", "text"):
            raise _unreadable(name, f"holds {kind or 'nested value'}s")
    return kinds


def _unreadable(column: str, fault: str) -> InputError:
    return InputError(
        f"An outcome in --also must be numbers, or yes and no, but {column!r} {fault}. Recode it "
        "or, if a value means unknown, say so with --na VALUE."
    )
