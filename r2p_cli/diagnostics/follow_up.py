"""Groups whose follow-up ends well before the horizon: the rest of their curve is a guess."""

from collections.abc import Iterator, Sequence

import numpy as np

from r2p_cli.diagnostics.findings import Finding
from r2p_cli.kinds.censoring import CURVE_POINTS, survival_curve
from r2p_cli.model.rules import Condition, Rules, rule_text
from r2p_cli.study.matching import match
from r2p_cli.study.study import Study

MOST_UNSEEN = 0.1  # of the area under a curve that never fell


def is_followed(study: Study, rule: Sequence[Condition]) -> bool:
    if not (survival := study.coding.outcome.survival):
        return True
    inside = match(study.rows.frame, [rule]) == 0
    for arm in range(study.coding.arms):
        own = study.units.take(inside & (study.units.arm == arm))
        curve = survival_curve(own, np.ones(len(own)), survival.horizon) if len(own) else [1.0]
        if curve[-1] * (1 - len(curve) / CURVE_POINTS) > MOST_UNSEEN:
            return False
    return True


def short_follow_up(study: Study, rules: Rules) -> Iterator[Finding]:
    if short := [rule_text(rule) for rule in rules if not is_followed(study, rule)]:
        yield Finding(
            "short_follow_up",
            f"In the subgroup {short[0]!r}, follow-up ends well before the horizon, so its effect "
            "is borrowed from other rows. Choose an earlier --horizon.",
            grave=True,
        )
