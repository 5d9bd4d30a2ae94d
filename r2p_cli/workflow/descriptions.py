"""What a model says beside its tree: its columns, modifiers and baseline balance."""

from collections import Counter

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.adding import Each
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Balance, Column, FittedModel, Modifier
from r2p_cli.scoring.rest import Rest
from r2p_cli.scoring.scorer import ScoredRows
from r2p_cli.search.discover import Discovery
from r2p_cli.study.groupings import PLOT_SLACK, Grouping, group_by
from r2p_cli.study.study import Study
from r2p_cli.tables.options import Written
from r2p_cli.tables.table import Table
from r2p_cli.tables.values.binary import in_hexadecimal
from r2p_cli.workflow.groups import describe_by

# Of the smallest arm, along a modifier: a point's standard error is then under 0.2 deviations.
ROWS_PER_POINT = 60
# These only keep the report and the model's file short.
MOST_MODIFIERS, DRAWN_MODIFIERS, MOST_POINTS = 50, 3, 8
MOST_BALANCED, BALANCED_LEVELS = 60, 4


def describe_columns(study: Study, table: Table) -> list[Column]:
    """With their spellings, which are known once all rows have been read."""
    return [_as_held(column, table) for column in study.columns]


def _as_held(column: Column, table: Table) -> Column:
    spellings = table.spellings(column.name, levels := column.levels or ())
    written, stored = table.written(column.name, column.kind), table.stored(column.name)
    if stored == "bytes":
        spellings = {name: in_hexadecimal(spellings.get(name, [name])) for name in levels}
        written = written and Written(in_hexadecimal(written.blanks), [], False)
    return replace(
        column, spellings=spellings or UNSET, written=written or UNSET, stored=stored or UNSET
    )


def describe_labels(model: FittedModel, table: Table) -> dict[str, str]:
    """Of the columns that a report names. A label that two of them share tells neither apart."""
    names = [*model.roles.values(), *(each.name for each in model.columns)]
    names += [each.column for each in model.by or ()]
    labels = {name: table.variable_labels.get(name, name) for name in names}
    uses = Counter(labels.values())
    return {name: label for name, label in labels.items() if label != name and uses[label] == 1}


def describe_modifiers(
    study: Study, found: Discovery, rows: ScoredRows, measure: Measure, rest: Rest
) -> list[Modifier]:
    if found.test is None or not study.coding.kind.supports.modifiers:
        return []
    evidence, p_values = found.test().modifiers()
    ranked = np.lexsort((-evidence, p_values))[:MOST_MODIFIERS].tolist()
    modifiers = [Modifier(study.columns[at].name, float(p_values[at])) for at in ranked]
    drawn = {at: _along(study, at, rest) for at in ranked[:DRAWN_MODIFIERS]}
    places = {at: own.places(rows.frame) for at, own in drawn.items()}
    sums = Each(Sums.by_group(rows.scores, places[at], len(g.groups)) for at, g in drawn.items())
    sums = rest.added_by_group(0, sums, places)
    for modifier, grouping, own in zip(modifiers, drawn.values(), sums, strict=False):
        modifier.groups = describe_by(study, grouping, own, measure, measure.contrasts).groups
    return modifiers


def _along(study: Study, at: int, rest: Rest) -> Grouping:
    points = int(np.clip(np.bincount(study.sample.arm).min() // ROWS_PER_POINT, 3, MOST_POINTS))
    column, cells = study.columns[at], study.rows.frame[study.columns[at].name]
    return rest.snapped(
        group_by(cells, column.kind, (), points, study.sample.arm, PLOT_SLACK), cells, at, column
    )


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
                means = [float(each.mean()) for each in own]
                spread = np.sqrt(np.mean([each.var() for each in own]))
                gap = (
                    max((mean - means[0] for mean in means[1:]), key=abs) / spread
                    if spread
                    else 0.0
                )
                shown = None if column.kind in ("date", "datetime") else means
                lines.append(Balance(column.name, value, shown, float(gap)))
    return lines
