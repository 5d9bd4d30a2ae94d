"""Search all rows of a large table: score them once, and keep the scores for every later pass."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.adding import Each, T
from r2p_cli.arrays import Ints
from r2p_cli.inference.sums import Sums
from r2p_cli.scheduler import Kept
from r2p_cli.search.bootstrap import Multipliers
from r2p_cli.search.buckets import BUCKETS, Bucketing
from r2p_cli.search.discover import bootstrap_rng
from r2p_cli.search.grid import Codes, Grid
from r2p_cli.search.plan import Plan
from r2p_cli.search.raking import Raking, rake
from r2p_cli.search.rows import Batch, SearchRows
from r2p_cli.search.tree import Node
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.matching import UNMATCHED
from r2p_cli.study.passes.batches import keep
from r2p_cli.study.study import Study
from r2p_cli.tables.table import Table
from r2p_cli.workflow.scores.scorer import ScoredRows, Scorer, Streamed, scored_kinds
from r2p_cli.workflow.scores.totals import Placed
from r2p_cli.workflow.threads import limited

# Each holds a batch's work in memory, and more of them would only wait for the disk.
MOST_THREADS = 4


@dataclass(frozen=True)
class _Stored:
    placed: Placed  # in no leaf yet
    codes: Codes
    batch: Batch  # those of them that search


@dataclass(frozen=True)
class _Coder:
    grid: Grid
    bucketing: Bucketing
    plan: Plan

    def batch(self, codes: Codes, rows: ScoredRows, keys: Ints, searching: Ints | None) -> Batch:
        scores, effects = rows.scores, rows.predicted
        if searching is not None:
            codes, scores = codes.take(searching), scores.take(searching)
            effects, keys = effects[searching], keys[searching]
        return self.bucketing.batch(codes, scores, effects, keys)

    def stored(self, new: Streamed, by: Sequence[Grouping]) -> _Stored:
        codes, placed = self.grid.code(new.features), Placed.of(new.rows, new.searched, [], by)
        searching = np.flatnonzero(new.searched) if self.plan.settings.holdout else None
        bare = placed._replace(rows=replace(new.rows, frame=pl.DataFrame()))
        return _Stored(bare, codes, self.batch(codes, new.rows, new.keys, searching))


@dataclass(frozen=True)
class EveryRow:
    sample: Codes
    first: SearchRows  # the sample's part
    kept: Kept
    threads: int
    raking: Raking = Raking()

    @classmethod
    def scored(
        cls, table: Table, study: Study, plan: Plan, scorer: Scorer, rows: ScoredRows,
        by: Sequence[Grouping],
    ) -> "EveryRow":  # fmt: skip
        """`rows` are those in memory. They trained the estimator, and so are cross-fitted."""
        features, lines = study.sample.features, table.piece.source.estimated_rows
        grid = Grid(features, study.columns[: plan.columns])
        columns = grid.settle(sample := grid.code(features))
        bucketing = Bucketing.of(rows.scores, lines, plan.guides_cuts)
        # A custom model is of no use to a worker but as the predictor.
        coder = _Coder(grid, bucketing, replace(plan, estimator=None))

        threads = 1 if table.tasks else min(study.sample.threads, MOST_THREADS)
        at_once = (
            threads if isinstance(plan.estimator, str) else 1
        )  # a custom model may not bear it
        each = study.sample.threads // at_once

        def store(batch: pl.DataFrame, start: int) -> _Stored:
            with limited(each) if at_once > 1 else nullcontext():
                return coder.stored(scorer.the_rest(batch, start), by)

        kept = keep(table, scored_kinds(study, scorer, by), store, [grid], at_once)
        # Negative, since the streamed rows go by their numbers in the table.
        own = coder.batch(sample, rows, -1 - np.arange(len(features)), None)
        first = SearchRows(
            own, columns, Multipliers(BUCKETS, bootstrap_rng()), None, study.sample.threads
        )
        every = cls(sample, first, kept, threads)
        return replace(every, raking=rake(every.searched)) if _can_rake(study) else every

    @property
    def grid(self) -> Grid:
        return self.sample.grid

    @property
    def searched(self) -> SearchRows:
        raking = self.raking  # and not `self`, which no worker can be sent

        def others(work: Callable[[Batch], T]) -> T:
            return self._pass(lambda stored: work(raking.batch(stored.batch)))

        return self.first._replace(sample=raking.batch(self.first.sample), others=others)

    def raked(self, in_memory: ScoredRows) -> ScoredRows:
        return _raked(self.raking, in_memory, self.sample)

    def in_leaves(self, tree: Node, work: Callable[[Placed], T]) -> T:
        """The sum of `work` on the rows that are not in memory."""
        return self._pass(partial(_in_leaves, self.raking, tree, work))

    def in_groups(self, places: dict[int, tuple[Ints, int]]) -> list[list[Sums]]:
        """The same rows' sums in the groups of some columns.

        For each column, `places` has the group of each row in memory, and the number of groups.
        """
        tables = {}
        for column, (place, groups) in places.items():
            by_bin = np.full(self.grid.axes[column].count + 1, UNMATCHED)
            by_bin[self.sample.codes[column]] = place
            tables[column] = by_bin, groups
        return list(self._pass(partial(_in_groups, self.raking, tables)))

    def _pass(self, work: Callable[[_Stored], T]) -> T:
        threads = self.threads
        return self.kept(lambda shelf: shelf.map_reduce(work, threads))


def _can_rake(study: Study) -> bool:
    is_estimated = bool(study.assignment and study.assignment.record.method == "estimated")
    return is_estimated and study.coding.kind.supports.arm_means


def _raked(raking: Raking, rows: ScoredRows, codes: Codes) -> ScoredRows:
    scores = raking.scores(rows.scores, codes)
    return replace(rows, scores=scores, weighted=replace(rows.weighted, weight=scores.weight))


def _in_leaves(raking: Raking, tree: Node, work: Callable[[Placed], T], stored: _Stored) -> T:
    rows = _raked(raking, stored.placed.rows, stored.codes)
    return work(stored.placed._replace(rows=rows, leaf=stored.codes.leaves(tree)))


def _in_groups(
    raking: Raking, tables: dict[int, tuple[Ints, int]], stored: _Stored
) -> Each[Each[Sums]]:
    scores = raking.scores(stored.placed.rows.scores, stored.codes)
    return Each(
        Sums.by_group(scores, by_bin.take(stored.codes.codes[column]), groups)
        for column, (by_bin, groups) in tables.items()
    )
