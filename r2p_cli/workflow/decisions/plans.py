"""The `plan` column: the arm to give each row."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.inference.decisions.policy import Policy
from r2p_cli.study.matching import UNMATCHED
from r2p_cli.study.passes.sampling import uniform

LOTTERY_SEED = 2**31  # past any --seed, so that the draw is apart from those of a fit


@dataclass(frozen=True)
class Planner:
    """A row's arm depends on no other row, so the plan streams."""

    labels: tuple[str, ...]
    policy: Policy

    def __call__(self, leaf: Ints, start: int) -> pl.Series:
        """`start` is the number of rows before these. A row that fits no rule gets no arm."""
        draw, decisions = uniform(start + np.arange(len(leaf)), LOTTERY_SEED), self.policy.subgroups
        arm = np.array([self.labels.index(each.plan) for each in decisions])[leaf]
        arm *= draw < np.array([each.part for each in decisions])[leaf]
        return pl.Series([*self.labels, None]).gather(np.where(leaf == UNMATCHED, -1, arm))
