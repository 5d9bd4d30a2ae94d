"""The effects on the outcomes in --also, in the first outcome's subgroups."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from r2p_cli.diagnostics.attrition import CRITICAL_Z, loss_gap_z
from r2p_cli.errors import Notice
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.group_tests import holm
from r2p_cli.inference.other_outcomes import Errors, correct_selection_bias
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Also, Effect, Subgroup
from r2p_cli.scoring.scorer import Scored
from r2p_cli.scoring.totals import Totals, has_enough
from r2p_cli.study.coding import OutcomeRows
from r2p_cli.workflow.results import measure_of


def describe_also(
    others: Sequence[OutcomeRows],
    scored: Sequence[Scored],
    totals: Sequence[Totals],
    measure: Measure,
    main: Sequence[Effect | None],
    searched: Sequence[Subgroup] = (),
) -> list[Also]:
    """`scored` has the first outcome, and then those `others` that have enough rows.

    `main` are the effects on the first. `searched` are the subgroups, in their fit.
    """
    found = {each.coding.roles.outcome: _unmeasured(each, len(main)) for each in others}
    for own, sums in zip(scored[1:], totals[1:], strict=True):
        also, its = (
            found[own.study.roles.outcome],
            measure_of(own.study, own.rows.scores, measure.alpha),
        )
        its = replace(its, has_ratio=False, combines={})
        also.overall = its.effect(sums.overall) if has_enough(sums.overall) else None
        also.subgroups = [deepcopy(also.overall)]
        if len(main) > 1:
            slope = _errors(own, its).slope_on(_errors(scored[0], measure)) if searched else 0.0
            also.subgroups = _by_subgroup([x.tested for x in sums.leaves], its, searched, slope)
    _p_adjust([each.overall for each in found.values()], measure)
    _p_adjust([effect for each in found.values() for effect in each.subgroups], measure)
    for each in found.values():
        each.flagged = list(dict.fromkeys(n for n, *_ in each.moves_with(main, measure.labels)))
    return list(found.values())


def warn_of_gaps(found: Sequence[Also]) -> Iterator[Notice]:
    for each in found:
        if each.overall is None:
            message = f"Too few rows have a value of {each.outcome!r} to measure it."
            yield Notice("also_unmeasured", message)
        elif each.uneven_missing:
            message = (
                f"{each.outcome!r} is missing more often in one arm. The rows that have it may not "
                "be comparable, so its effects may be biased. Fill in any gaps that mean no or 0."
            )
            yield Notice("also_uneven_missing", message)


def _unmeasured(read: OutcomeRows, subgroups: int) -> Also:
    coding, tally = read.coding, read.tally.pooled(read.coding.keys)
    return Also(
        outcome=coding.roles.outcome,
        overall=None,
        subgroups=[None] * subgroups,
        event=coding.outcome.event,
        missing=round(tally.rows - tally.with_outcome),
        uneven_missing=abs(loss_gap_z(read)) > CRITICAL_Z,
    )


def _errors(own: Scored, measure: Measure) -> Errors:
    units = own.study.units
    # A row that stands for several units is in memory once for each.
    copy = np.arange(len(units)) - np.searchsorted(units.row, units.row)
    keys = units.row + (copy << 40) if units.cluster is None else units.cluster
    return Errors.of(own.rows.scores, measure.contrasts, keys)


def _by_subgroup(
    leaves: list[Sums], measure: Measure, searched: Sequence[Subgroup], slope: float
) -> list[Effect | None]:
    usable = [at for at, own in enumerate(leaves) if has_enough(own) and measure.is_defined(own)]
    if not usable:
        return [None] * len(leaves)
    means = measure.means([leaves[at] for at in usable])
    if slope and measure.labels:
        own = [searched[at] for at in usable]
        means = correct_selection_bias(means, measure.contrasts, own, measure.labels, slope)
    effects = dict(zip(usable, measure.effects(means), strict=True))
    return [effects.get(at) for at in range(len(leaves))]


def _p_adjust(effects: Sequence[Effect | None], measure: Measure) -> None:
    """Keep only the directions that survive Holm's correction for all of these effects."""
    if not measure.labels:
        return
    family = [own for each in effects if each for own in each.by_arm(measure.labels)]
    tests = [Estimate(each.estimate, each.std_error**2, each.degrees_of_freedom) for each in family]
    for effect, p_value in zip(family, holm([each.p_value() for each in tests]), strict=True):
        if p_value > measure.alpha:
            effect.direction = "unclear"
    for each in filter(None, effects):  # with several arms, it repeats the first
        each.direction = each.by_arm(measure.labels)[0].direction
