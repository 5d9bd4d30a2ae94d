"""The least and the most that the treatment may do in a large group, in the columns' own words."""

import numpy as np
from msgspec.structs import replace

from r2p_cli.inference.effects import Measure
from r2p_cli.model.records import GroupBound, GroupBounds
from r2p_cli.model.rules import merge, rule_text
from r2p_cli.search.conditions import split_conditions
from r2p_cli.search.discover import Discovery
from r2p_cli.search.group_bounds import End, furthest_groups
from r2p_cli.search.plan import Plan
from r2p_cli.search.splitter import Split
from r2p_cli.study.study import Study


def describe_group_bounds(
    study: Study, plan: Plan, found: Discovery, measure: Measure
) -> list[GroupBounds]:
    """For each treated arm. An effect that is no gap between two means has none."""
    if not (found.test and measure.labels and study.coding.kind.supports.arm_means):
        return []
    if plan.searches_ratios and plan.streams:  # the rows on disk search with the ratio's scores
        return []
    limit = 1.0 if measure.is_rate else 1e150

    def bound(end: End) -> GroupBound:
        far, estimate = np.clip([end.bound, end.estimate], -limit, limit).tolist()
        return GroupBound(far, _rule(study, found, end), min(end.share, 1.0), estimate)

    test, crossed, scores = found.test(), found.crossed, None
    if plan.searches_ratios:
        scores = plan.coding.kind.scores(crossed.sample, crossed.fit.out_of_sample)
    arm = crossed.sample.arm
    per_row = measure.outlier / (np.bincount(arm) / len(arm) * test.root.rows) ** 2
    outliers = [float(per_row @ each.weights**2) for each in measure.contrasts]
    ends = furthest_groups(test, measure.contrasts, outliers, measure.alpha, scores)
    by_arm = zip(measure.labels[1:], ends, strict=False)
    return [GroupBounds(arm, bound(lowest), bound(highest)) for arm, (lowest, highest) in by_arm]


def _rule(study: Study, found: Discovery, end: End) -> str:
    assert found.test
    test, at, has_missing = found.test(), end.column, bool(end.bins[-1])
    values, present = found.crossed.sample.features.values[:, at], np.flatnonzero(end.bins[:-1])
    codes = test.searched.sample.covariates.coarse(at, None)
    sides = [(Split(at, missing_left=False), True)]  # "is not missing", if no cut bounds it
    if not len(present):
        sides = [(Split(at, missing_left=False), False)]
    elif not test.columns[at].ordered:
        sides = [(Split(at, has_missing, left_codes=frozenset(present.tolist())), True)]
    else:
        is_present = ~np.isnan(values)
        for first, is_left in ((present[0], False), (present[-1] + 1, True)):
            below, above = (values[is_present & ((codes < first) == s)] for s in (True, False))
            if len(below) and len(above):
                sides.append((Split(at, is_left, below.max(), above.min()), is_left))
    both = (split_conditions(split, study.columns[at], study.summary) for split, _ in sides)
    own = [pair[not is_left] for pair, (_, is_left) in zip(both, sides, strict=True)]
    return rule_text(merge(replace(each, missing=has_missing) for each in own))
