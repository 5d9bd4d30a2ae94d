"""A table understood as an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from r2p_cli.arrays import Floats, Mask
from r2p_cli.axes.units import Response, Units
from r2p_cli.conflicts import goes_with
from r2p_cli.estimators.base import Sample
from r2p_cli.model.records import Column, LeftOut
from r2p_cli.model.rules import Condition
from r2p_cli.roles import Roles
from r2p_cli.study.assignment.overlap import Overlap
from r2p_cli.study.assignment.propensities import Propensities
from r2p_cli.study.coding import OutcomeRows
from r2p_cli.study.covariates.hints import Hints
from r2p_cli.study.encoding import kinds_of
from r2p_cli.study.matching import match
from r2p_cli.study.naming import Covariates
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.passes.sampling import HashSample
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.study.passes.tally import Tally
from r2p_cli.study.units import Coding
from r2p_cli.tables.options import ColumnKind, ColumnKinds


def count_clusters(coding: Coding, tally: Tally) -> int:
    """In the whole table, to about 1%. Small blocks serve as clusters."""
    blocks = coding.blocks.record if coding.blocks else None
    return blocks.count if blocks and blocks.are_units else tally.clusters


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """`rows` and `sample` are the rows in memory: all of a small table, a sample of a large one."""

    coding: Coding
    tally: Tally
    drawn: HashSample
    rows: Rows
    lost: Rows
    summary: ColumnSummary
    columns: list[Column]
    sample: Sample
    plain_outcome: Floats  # the sample's, but with no use of the covariates
    plain_response: Response  # gives that for other rows
    response: Response
    balance: Floats  # a p-value for each column
    assignment: Propensities | None = None
    overlap: Overlap | None = None
    outside: Rows | None = None  # of the overlap

    @property
    def roles(self) -> Roles:
        return self.coding.roles

    @property
    def can_be_negative(self) -> bool:
        """A ratio of changes, or of anything else that can be, means nothing."""
        return not self.coding.outcome.binary and self.tally.pooled(self.coding.keys).low < 0

    @property
    def cluster_count(self) -> int:
        return count_clusters(self.coding, self.tally)

    @property
    def units(self) -> Units:
        return self.rows.units

    @property
    def kinds(self) -> ColumnKinds:
        """Of the columns that it takes to score a row."""
        return kinds_of(self.columns) | self.coding.kinds

    def inside(self, rule: Sequence[Condition]) -> Mask:
        return match(self.rows.frame, [rule]) == 0

    def allows(self, flag: str) -> bool:
        """Whether the design does."""
        return goes_with(flag, self.coding.kind.design.flag)


@dataclass(frozen=True, kw_only=True)
class Study(Experiment):
    """An experiment made ready for the search."""

    design: str
    alpha: float
    covariates: Covariates
    table_columns: list[str]
    hints: Hints
    left_out: list[LeftOut]
    holdout: float  # 0 where all rows search and test
    discovery: Mask  # over the sample
    imbalance: Floats  # like `balance`, but beyond all that the design accounts for
    ids: dict[str, Rows] = field(default_factory=dict)  # for each id, rows that show its repeats
    not_adjusted: frozenset[str] = frozenset()  # searched, but kept from the estimator
    readings: tuple[str, ...] = ()  # all but give the outcome, and are named like its baseline
    shows_later_columns: bool = False
    by: dict[str, tuple[ColumnKind, list[str]]] = field(default_factory=dict)  # with any cuts
    others: Sequence[OutcomeRows] = ()  # the further outcomes

    @property
    def presumed_early(self) -> set[str]:
        return self.covariates.vouched | self.hints.early

    @property
    def modelled(self) -> list[int]:
        """The columns that the estimator sees."""
        return [at for at, c in enumerate(self.columns) if c.name not in self.not_adjusted]

    @property
    def searchable(self) -> int:
        """So many of the first columns may be split on."""
        return sum(column.name not in self.covariates.adjust for column in self.columns)

    def left_out_as(self, reason: str) -> list[str]:
        return [each.column for each in self.left_out if each.reason == reason]
