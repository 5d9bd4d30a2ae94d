"""A table understood as an experiment."""

from dataclasses import dataclass

import polars as pl

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import Sample
from r2p_cli.model.records import Column, LeftOut
from r2p_cli.study.assignment import Propensities
from r2p_cli.study.roles import Roles
from r2p_cli.study.summary import ColumnSummary
from r2p_cli.study.units import Units


@dataclass(frozen=True)
class Experiment:
    roles: Roles
    units: Units
    assignment: Propensities | None


@dataclass(frozen=True)
class Study(Experiment):
    """An experiment made ready for the search."""

    holdout: float
    discovery: Mask  # over the units
    in_sample: Mask  # the units in memory: all of a small table, the discovery rows of a large one
    streamed: bool  # whether the discovery rows were capped
    sample: Sample
    frame: pl.DataFrame  # the sample's covariates, with those left out
    columns: list[Column]
    left_out: list[LeftOut]
    vouched: set[str]
    balance: Floats  # a p-value for each column
    summary: ColumnSummary

    def left_out_as(self, reason: str) -> list[str]:
        return [each.column for each in self.left_out if each.reason == reason]
