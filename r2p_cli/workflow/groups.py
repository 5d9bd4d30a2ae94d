"""The effects in the groups of one column: one of --by, or a modifier."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add

from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.group_tests import interaction_p_value, outlier_p_values
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import By, Group
from r2p_cli.model.rules import Condition, describe
from r2p_cli.study.groupings import MOST_CATEGORIES, Grouping
from r2p_cli.study.sample_size import are_enough
from r2p_cli.study.study import Study
from r2p_cli.workflow.ratios import counted, ratios_p_value

Part = tuple[Condition, Sums]


def describe_by(
    study: Study, grouping: Grouping, sums: Sequence[Sums], measure: Measure,
    contrasts: list[Contrast],
) -> By:  # fmt: skip
    """The groups' intervals and directions are not corrected for their number."""

    def is_known(group: Condition, own: Sums) -> bool:
        has_enough = are_enough(own.rows, own.clusters_by_arm()) and measure.is_defined(own)
        coding, inside = study.coding, partial(study.inside, [group])
        return has_enough and coding.kind.outcome.is_measurable(coding.outcome, study.units, inside)

    parts, odd = list(zip(grouping.groups, sums, strict=True)), {}
    # The groups of this test were chosen by their sizes alone.
    usable = [own for group, own in _folded(parts, grouping.minor) if is_known(group, own)]
    means = ArmMeans.moderated(usable, measure.outlier, contrasts[0].lever) if usable else None
    p_value = interaction_p_value(means, contrasts) if means else None
    if grouping.minor and p_value is not None:
        named = [at for at, part in enumerate(parts) if not part[0].negate and is_known(*part)]
        odd = _standing_out({at: measure.means([sums[at]]) for at in named}, contrasts)
        p_value = min(2 * min([p_value, *odd.values()]), 1.0)  # the better of two tests
    clear = {at for at in list(odd)[:MOST_CATEGORIES] if 2 * odd[at] <= measure.alpha}
    marked = [grouping.groups[at] for at in clear]
    shown = [part for part in _folded(parts, grouping.minor - clear) if part[1].n]
    groups = [
        Group(
            describe(group),
            own.n,
            measure.effect(own) if is_known(group, own) else None,
            group in marked or UNSET,
        )
        for group, own in shown
    ]
    for record, (_, own) in zip(groups, shown, strict=True):
        counted(record, own)
    return By(grouping.column, p_value, groups, ratios_p_value(sums, usable))


def _standing_out(means: dict[int, ArmMeans], contrasts: list[Contrast]) -> dict[int, float]:
    """Each group's p-value, the smallest first."""
    defined = {at: own for at, own in means.items() if all(map(own.is_defined, contrasts))}
    p_values = outlier_p_values(list(defined.values()), contrasts).tolist() if defined else []
    return dict(sorted(zip(defined, p_values, strict=True), key=lambda pair: pair[1]))


def _folded(parts: list[Part], hidden: frozenset[int]) -> list[Part]:
    """With these categories among "all others"."""
    kept = [part for at, part in enumerate(parts) if at not in hidden]
    shown = [value for group, _ in kept if not group.negate for value in group.values or ()]
    others = [parts[at][1] for at in sorted(hidden)]
    return [
        (replace(group, values=shown), reduce(add, others, own)) if group.negate else (group, own)
        for group, own in kept
    ]
