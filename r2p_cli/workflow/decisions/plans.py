"""The `plan` column: the arm to give each row."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.decisions.policy import Policy
from r2p_cli.study.matching import UNMATCHED
from r2p_cli.study.passes.sampling import uniform
from r2p_cli.workflow.decisions.cutoffs import comparable

LOTTERY_SEED = 2**31  # past any --seed, so that the draw is apart from those of a fit


@dataclass(frozen=True)
class Planner:
    """A row's arm depends on no other row, so the plan streams."""

    labels: tuple[str, ...]
    policy: Policy

    def __call__(self, leaf: Ints, effects: Floats | None, start: int) -> pl.Series:
        """`start` is the number of rows before these. A row that fits no rule gets no arm."""
        draw = uniform(start + np.arange(len(leaf)), LOTTERY_SEED)
        plan = self.policy.by_effect
        if plan and self.policy.follows == "effect" and effects is not None:
            lead = comparable(effects[:, 0]) - plan.threshold
            is_past = lead < 0 if self.policy.lower_is_better else lead > 0
            arm = is_past | ((lead == 0) & (draw < plan.part))
        else:
            decisions = self.policy.subgroups
            arm = np.array([self.labels.index(each.plan) for each in decisions])[leaf]
            arm *= draw < np.array([each.part for each in decisions])[leaf]
        return pl.Series([*self.labels, None]).gather(np.where(leaf == UNMATCHED, -1, arm))
