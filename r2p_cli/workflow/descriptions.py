"""What a model says beside its tree: named subgroups, modifiers and baseline balance."""

from collections.abc import Sequence

import numpy as np

from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.heterogeneity import interaction_p_value
from r2p_cli.inference.homogeneity import HomogeneityTest
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Balance, By, Group, Modifier
from r2p_cli.model.rules import describe
from r2p_cli.study.groupings import Grouping, group_by
from r2p_cli.study.matching import match
from r2p_cli.study.sample_size import are_enough
from r2p_cli.study.study import Study
from r2p_cli.workflow.findings import Measure
from r2p_cli.workflow.scoring import ScoredRows

MOST_MODIFIERS, DRAWN_MODIFIERS = 50, 3
ROWS_PER_POINT, MOST_POINTS = 60, 8  # of the smallest arm, along a modifier
MOST_BALANCED, BALANCED_LEVELS = 60, 4


def describe_by(grouping: Grouping, sums: list[Sums], measure: Measure, relative: bool) -> By:
    usable = [own for own in sums if _can_compare(own)]
    contrasts = against_control(len(sums[0].rows), relative)
    p_value = interaction_p_value(ArmMeans.of(usable), contrasts) if usable else None
    return By(grouping.column, p_value, _groups(grouping, sums, measure))


def describe_modifiers(
    study: Study, test: HomogeneityTest | None, rows: ScoredRows, measure: Measure
) -> list[Modifier]:
    if test is None:
        return []
    evidence, p_values = test.modifiers()
    points = int(np.clip(np.bincount(study.sample.arm).min() // ROWS_PER_POINT, 3, MOST_POINTS))
    modifiers: list[Modifier] = []
    for at in np.lexsort((-evidence, p_values))[:MOST_MODIFIERS]:
        column = study.columns[at]
        modifiers.append(modifier := Modifier(column.name, float(p_values[at])))
        if len(modifiers) <= DRAWN_MODIFIERS:
            grouping = group_by(rows.frame[column.name], column.kind, most=points)
            place = match(rows.frame, [[group] for group in grouping.groups])
            sums = [Sums.of(rows.scores.take(place == n)) for n in range(len(grouping.groups))]
            modifier.groups = _groups(grouping, sums, measure)
    return modifiers


def describe_balance(study: Study) -> list[Balance]:
    """Of the rows as they are, before any weighting."""
    lines, arm = [], study.sample.arm
    by_arm = [np.flatnonzero(arm == number) for number in range(study.sample.arms)]
    for column, values in zip(
        study.columns[:MOST_BALANCED], study.sample.features.values.T, strict=False
    ):
        levels = (column.levels or [])[:BALANCED_LEVELS]
        levels = levels[:1] if len(levels) == 2 else levels
        coded = {
            level: np.where(np.isnan(values), np.nan, values == code)
            for code, level in enumerate(levels)
        }
        for value, numbers in coded.items() if column.levels is not None else [(None, values)]:
            own = [each[~np.isnan(each)] for each in map(numbers.take, by_arm)]
            if min(map(len, own)) > 1:
                means, spread = (
                    [float(each.mean()) for each in own],
                    np.sqrt(np.mean([each.var() for each in own])),
                )
                gap = (
                    max((mean - means[0] for mean in means[1:]), key=abs) / spread
                    if spread
                    else 0.0
                )
                shown = None if column.kind in ("date", "datetime") else means
                lines.append(Balance(column.name, value, shown, float(gap)))
    return lines


def _can_compare(sums: Sums) -> bool:
    return are_enough(sums.rows, sums.clusters_by_arm())


def _groups(grouping: Grouping, sums: Sequence[Sums], measure: Measure) -> list[Group]:
    """Each on its own: these intervals and directions are not corrected for their number."""
    return [
        Group(
            describe(group),
            own.n,
            measure.effects(measure.means([own]))[0] if _can_compare(own) else None,
        )
        for group, own in zip(grouping.groups, sums, strict=True)
        if own.n
    ]
