"""Search all rows of a large table: score them once, and keep the scores for every later pass."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.adding import Each, T
from r2p_cli.arrays import Ints
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Rules
from r2p_cli.scoring.rest import LazyWork, Placed, Rest, place
from r2p_cli.scoring.scorer import Scored, ScoredRows, Scorer, Streamed, score_batch, scored_kinds
from r2p_cli.search.block_traits import with_block_traits
from r2p_cli.search.bootstrap import Multipliers
from r2p_cli.search.buckets import BUCKETS, Bucketing
from r2p_cli.search.conditions import as_number, threshold
from r2p_cli.search.discover import bootstrap_rng
from r2p_cli.search.grid import Codes, Grid
from r2p_cli.search.plan import Plan
from r2p_cli.search.raking import Raking, rake
from r2p_cli.search.rows import Batch, SearchRows
from r2p_cli.search.splitter import Split
from r2p_cli.search.tree import Node
from r2p_cli.study.groupings import Grouping, group_by
from r2p_cli.study.matching import UNMATCHED
from r2p_cli.study.passes.batches import keep
from r2p_cli.study.study import Experiment
from r2p_cli.tables.table import Table
from r2p_cli.threads import limited

# Each holds a batch's work in memory, and more of them would only wait for the disk.
MOST_THREADS = 4


@dataclass(frozen=True)
class _Stored:
    placed: Placed  # in no leaf yet
    codes: Codes
    batch: Batch  # those of them that search


@dataclass(frozen=True)
class _Coder:
    bucketing: Bucketing
    holds_out: bool
    rescaled: Callable[[Scores], Scores]

    @classmethod
    def of(cls, in_memory: ScoredRows, plan: Plan, lines: int) -> "_Coder":
        bucketing = Bucketing.of(in_memory.scores, lines, plan.guides_cuts)
        return cls(bucketing, bool(plan.settings.holdout), plan.rescaling(in_memory.scores))

    def batch(self, codes: Codes, rows: ScoredRows, keys: Ints, searching: Ints | None) -> Batch:
        scores, effects, block = rows.scores, rows.predicted, rows.block
        if searching is not None:
            codes, scores = codes.take(searching), scores.take(searching)
            effects, keys = effects[searching], keys[searching]
            block = None if block is None else block[searching]
        return self.bucketing.batch(codes, self.rescaled(scores), effects, keys, block)

    def stored(self, new: Streamed, placed: Placed, codes: Codes) -> _Stored:
        codes = codes if new.places is None else codes.take(new.places)
        searching = np.flatnonzero(new.searched) if self.holds_out else None
        bare = placed._replace(rows=replace(new.rows, frame=pl.DataFrame()))
        return _Stored(bare, codes, self.batch(codes, new.rows, new.keys, searching))


@dataclass(frozen=True)
class _InMemory:
    """One outcome's part of the sample."""

    codes: Codes
    first: SearchRows
    raking: Raking = Raking()


class OnDisk(Rest):
    grid: Grid

    def __init__(
        self,
        table: Table,
        outcomes: Sequence[Scored],
        plans: Sequence[Plan],
        by: Sequence[Grouping],
    ) -> None:
        """The rows in memory trained the estimators, and so are cross-fitted."""
        study, lines = outcomes[0].study, table.piece.source.estimated_rows
        features, threads = study.sample.features, study.sample.threads
        self.grid = Grid(features, study.columns[: plans[0].columns])
        columns = self.grid.settle(shared := self.grid.code(features))
        coders = [
            _Coder.of(own.rows, plan, lines) for own, plan in zip(outcomes, plans, strict=True)
        ]
        self._threads = 1 if table.tasks else min(threads, MOST_THREADS)
        # A custom model may not bear several at once.
        at_once = self._threads if isinstance(plans[0].estimator, str) else 1
        scorers, share = (
            [each.scorer for each in outcomes],
            threads // at_once if at_once > 1 else 0,
        )
        work = partial(_store, self.grid, scorers, coders, by, share)
        self._kept = keep(table, scored_kinds(outcomes, by), work, [self.grid], at_once)
        self._parts: list[_InMemory] = []
        for at, (scored, coder) in enumerate(zip(outcomes, coders, strict=True)):
            own = scored.study.sample.features
            codes = shared if own is features else self.grid.code(own)
            # Negative, since the streamed rows go by their numbers in the table.
            batch = coder.batch(codes, scored.rows, -1 - np.arange(len(own)), None)
            first = SearchRows(batch, columns, Multipliers(BUCKETS, bootstrap_rng()), None, threads)
            self._parts.append(part := _InMemory(codes, with_block_traits(first)))
            if _can_rake(scored.study):
                self._parts[at] = replace(part, raking=rake(self.searched(at)))

    def searched(self, outcome: int) -> SearchRows:
        first, raking = self._parts[outcome].first, self._parts[outcome].raking

        def others(work: Callable[[Batch], T]) -> T:
            return self._pass(lambda stored: work(raking.batch(stored[outcome].batch)))

        return first._replace(sample=raking.batch(first.sample), others=others)

    def raked(self, outcome: int, in_memory: ScoredRows) -> ScoredRows:
        return _raked(self._parts[outcome].raking, in_memory, self._parts[outcome].codes)

    def added_to(self, total: T, tree: Node | None, rules: Rules, work: LazyWork[T]) -> T:
        assert tree
        rakings = [each.raking for each in self._parts]
        return total + self._pass(partial(_in_leaves, rakings, tree, work()))

    def snapped(self, grouping: Grouping, cells: pl.Series, at: int, column: Column) -> Grouping:
        if not (cuts := [each.low for each in grouping.groups if each.low not in (None, UNSET)]):
            return grouping
        splits = (Split(at, False, cut, cut) for cut in (as_number(c, column.kind) for c in cuts))
        on_edges = map(self.grid.axes[at].snapped, splits)
        cuts = [str(threshold(each.below, each.above, column.kind)) for each in on_edges]
        return group_by(cells, column.kind, cuts)

    def added_by_group(
        self, outcome: int, sums: Each[Each[Sums]], places: dict[int, Ints]
    ) -> Each[Each[Sums]]:
        part, tables = self._parts[outcome], {}
        for (column, group), own in zip(places.items(), sums, strict=True):
            by_bin = np.full(self.grid.axes[column].count + 1, UNMATCHED)
            by_bin[part.codes.codes[column]] = group
            tables[column] = by_bin, len(own)
        return sums + self._pass(partial(_in_groups, part.raking, tables, outcome))

    def _pass(self, work: Callable[[list[_Stored]], T]) -> T:
        threads = self._threads  # and not `self`, which no worker can be sent
        return self._kept(lambda shelf: shelf.map_reduce(work, threads))


def _store(
    grid: Grid,
    scorers: Sequence[Scorer],
    coders: Sequence[_Coder],
    by: Sequence[Grouping],
    threads: int,
    batch: pl.DataFrame,
    start: int,
) -> list[_Stored]:
    """The covariates are binned once, for all outcomes."""
    with limited(threads) if threads else nullcontext():
        features, scored = score_batch(scorers, batch, start)
        codes, placed = grid.code(features), place([(x.rows, x.searched) for x in scored], [], by)
        parts = zip(coders, scored, placed, strict=True)
        return [coder.stored(new, own, codes) for coder, new, own in parts]


def _can_rake(study: Experiment) -> bool:
    is_estimated = bool(study.assignment and study.assignment.record.method == "estimated")
    # Balance along a column would cost the balance within each block.
    return is_estimated and study.coding.kind.supports.arm_means and not study.coding.blocks


def _raked(raking: Raking, rows: ScoredRows, codes: Codes) -> ScoredRows:
    scores = raking.scores(rows.scores, codes)
    return replace(rows, scores=scores, weighted=replace(rows.weighted, weight=scores.weight))


def _in_leaves(
    rakings: Sequence[Raking], tree: Node, work: Callable[[list[Placed]], T], stored: list[_Stored]
) -> T:
    return work(
        [
            own.placed._replace(
                rows=_raked(raking, own.placed.rows, own.codes), leaf=own.codes.leaves(tree)
            )
            for raking, own in zip(rakings, stored, strict=True)
        ]
    )


def _in_groups(
    raking: Raking, tables: dict[int, tuple[Ints, int]], outcome: int, batch: list[_Stored]
) -> Each[Each[Sums]]:
    stored = batch[outcome]
    scores = raking.scores(stored.placed.rows.scores, stored.codes)
    return Each(
        Sums.by_group(scores, by_bin.take(stored.codes.codes[column]), groups)
        for column, (by_bin, groups) in tables.items()
    )
