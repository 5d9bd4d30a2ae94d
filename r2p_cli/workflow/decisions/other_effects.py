"""The effects on the outcomes in --also, in the main outcome's subgroups."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace

from r2p_cli.arrays import Floats
from r2p_cli.errors import Notice
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.group_tests import holm
from r2p_cli.inference.other_outcomes import (
    OtherTotals,
    correct_selection_bias,
    noise_slope,
    other_scores,
)
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Also, Effect, Subgroup
from r2p_cli.study.study import Experiment
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.workflow.decisions.other_models import fit_other_models
from r2p_cli.workflow.scores.scorer import ScoredRows, Scorer
from r2p_cli.workflow.scores.totals import Totals, has_enough


def with_also(
    study: Experiment, scorer: Scorer, rows: ScoredRows, kinds: ColumnKinds, modelled: list[int]
) -> tuple[Scorer, ScoredRows]:
    """Made to score these outcomes too."""
    models, values = fit_other_models(study, kinds, modelled)
    return replace(scorer, also=models), replace(rows, also=values)


def describe_also(
    scorer: Scorer,
    rows: ScoredRows,
    totals: Totals,
    measure: Measure,
    main: Sequence[Effect | None],
    searched: Sequence[Subgroup] = (),
) -> list[Also]:
    """`main` are the effects on the main outcome. `searched` are the subgroups, in their fit."""
    found = []
    for at, (outcome, sums) in enumerate(zip(scorer.also.outcomes, totals.also, strict=True)):
        assert rows.also is not None
        own = _measure(rows.scores, values := rows.also[:, at], sums, measure)
        overall = own.effect(sums.overall) if has_enough(sums.overall) else None
        subgroups = [deepcopy(overall)]
        if len(main) > 1:
            subgroups = _by_subgroup(sums.leaves, own, rows.scores, values, searched)
        event, missing = outcome.event if own.is_rate else None, sums.gaps.n - sums.overall.n
        found.append(
            Also(
                outcome=outcome.column,
                overall=overall,
                subgroups=subgroups,
                event=event,
                missing=missing,
                uneven_missing=_missingness_differs(sums, measure),
            )
        )
    _p_adjust([each.overall for each in found], measure)
    _p_adjust([effect for each in found for effect in each.subgroups], measure)
    for each in found:
        each.flagged = list(dict.fromkeys(n for n, *_ in each.moves_with(main, measure.labels)))
    return found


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


def _measure(main_scores: Scores, values: Floats, sums: OtherTotals, main: Measure) -> Measure:
    scores, has = other_scores(main_scores, values)
    is_rate = not sums.amounts
    outlier = outlier_variance(scores.take(has), is_rate) if has.any() else 0.0
    return replace(main, has_ratio=False, is_rate=is_rate, outlier=outlier, combines={})


def _by_subgroup(
    leaves: list[Sums], measure: Measure, main: Scores, values: Floats, searched: Sequence[Subgroup]
) -> list[Effect | None]:
    if not (usable := [at for at, own in enumerate(leaves) if has_enough(own)]):
        return [None] * len(leaves)
    means = measure.means([leaves[at] for at in usable])
    if searched and measure.labels:
        slope = noise_slope(main, values)
        means = correct_selection_bias(
            means, [searched[at] for at in usable], measure.labels, slope
        )
    effects = dict(zip(usable, measure.effects(means), strict=True))
    return [effects.get(at) for at in range(len(leaves))]


def _missingness_differs(sums: OtherTotals, main: Measure) -> bool:
    if not main.labels or sums.gaps.n == sums.overall.n:
        return False
    shares = replace(main, has_ratio=False, is_rate=True, outlier=0.0, combines={})
    return any(each.direction != "unclear" for each in shares.effect(sums.gaps).by_arm(main.labels))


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
