"""The rows that are not in memory. Nothing after the scores asks whether there are any."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from r2p_cli.adding import Each, T
from r2p_cli.arrays import Ints, Mask
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Rules
from r2p_cli.scoring.scorer import Scored, ScoredRows, score_batch, scored_kinds
from r2p_cli.search.grid import Grid
from r2p_cli.search.rows import SearchRows
from r2p_cli.search.tree import Node
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.matching import match
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.tables.table import Table


class Placed(NamedTuple):
    rows: ScoredRows
    searched: Mask
    leaf: Ints
    by: list[Ints]  # each row's group in each column of --by


# Made only if there are rows for it. It gets a batch's rows for each outcome.
LazyWork = Callable[[], Callable[[list[Placed]], T]]


def place(
    outcomes: Sequence[tuple[ScoredRows, Mask]], rules: Rules, by: Sequence[Grouping]
) -> list[Placed]:
    """Only the first outcome goes into the groups of `by`."""
    return [
        Placed(
            rows, searched, match(rows.frame, rules), [b.places(rows.frame) for b in by if not at]
        )
        for at, (rows, searched) in enumerate(outcomes)
    ]


class Rest:
    """Of a table that fits in memory: none. An `outcome` is the number of one."""

    grid: Grid | None = None  # that cuts must keep to

    def searched(self, outcome: int) -> SearchRows | None:
        """With those in memory, if they search too."""
        return None

    def raked(self, outcome: int, in_memory: ScoredRows) -> ScoredRows:
        return in_memory

    def added_to(self, total: T, tree: Node | None, rules: Rules, work: LazyWork[T]) -> T:
        return total

    def snapped(self, grouping: Grouping, cells: pl.Series, at: int, column: Column) -> Grouping:
        """With cuts at which these rows can be told apart."""
        return grouping

    def added_by_group(
        self, outcome: int, sums: Each[Each[Sums]], places: dict[int, Ints]
    ) -> Each[Each[Sums]]:
        """For some columns, each with the group of every row in memory."""
        return sums


@dataclass(frozen=True)
class Reread(Rest):
    """Scored as they are read, once the rules are known."""

    table: Table
    outcomes: Sequence[Scored]
    by: Sequence[Grouping]

    def added_to(self, total: T, tree: Node | None, rules: Rules, work: LazyWork[T]) -> T:
        scorers, by, own = [each.scorer for each in self.outcomes], self.by, work()

        def of_batch(batch: pl.DataFrame, start: int) -> T:
            scored = score_batch(scorers, batch, start)[1]
            return own(place([(each.rows, each.searched) for each in scored], rules, by))

        return total + map_reduce(self.table, scored_kinds(self.outcomes, by), of_batch)


def rest_of(table: Table, outcomes: Sequence[Scored], by: Sequence[Grouping] = ()) -> Rest:
    return Rest() if outcomes[0].study.drawn.is_whole else Reread(table, outcomes, by)
