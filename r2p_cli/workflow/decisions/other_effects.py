"""The effects on the outcomes in --also, in the main outcome's subgroups."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from r2p_cli.errors import Notice
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.group_tests import holm
from r2p_cli.inference.other_outcomes import OtherTotals, other_scores
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Also, Effect
from r2p_cli.study.sample_size import are_enough
from r2p_cli.study.study import Experiment
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.workflow.decisions.other_models import fit_other_models
from r2p_cli.workflow.scoring import ScoredRows, Scorer, Totals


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
) -> list[Also]:
    """`main` are the subgroups' effects on the main outcome."""
    found = []
    for at, (outcome, sums) in enumerate(zip(scorer.also.outcomes, totals.also, strict=True)):
        own = _measure(rows, at, sums, measure)
        overall, missing = _effects([sums.overall], own)[0], sums.gaps.n - sums.overall.n
        subgroups = _effects(sums.leaves if len(main) > 1 else [sums.overall], own)
        event, uneven = outcome.event if own.is_rate else None, _gaps_differ(sums, measure)
        found.append(Also(outcome.column, overall, subgroups, event, missing, uneven))
    _allow_for_their_number([each.overall for each in found], measure)
    _allow_for_their_number([effect for each in found for effect in each.subgroups], measure)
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


def _measure(rows: ScoredRows, at: int, sums: OtherTotals, main: Measure) -> Measure:
    assert rows.also is not None
    scores, has = other_scores(rows.scores, rows.also[:, at])
    is_rate = not sums.amounts
    outlier = outlier_variance(scores.take(has), is_rate) if has.any() else 0.0
    return replace(main, has_ratio=False, is_rate=is_rate, outlier=outlier, combines={})


def _effects(groups: list[Sums], measure: Measure) -> list[Effect | None]:
    usable = {at: own for at, own in enumerate(groups) if _is_usable(own)}
    effects = measure.effects(measure.means(list(usable.values()))) if usable else []
    return list(map(dict(zip(usable, effects, strict=True)).get, range(len(groups))))


def _is_usable(sums: Sums) -> bool:
    return are_enough(sums.rows, sums.clusters_by_arm())


def _gaps_differ(sums: OtherTotals, main: Measure) -> bool:
    if not main.labels or sums.gaps.n == sums.overall.n:
        return False
    shares = replace(main, has_ratio=False, is_rate=True, outlier=0.0, combines={})
    return any(each.direction != "unclear" for each in shares.effect(sums.gaps).by_arm(main.labels))


def _allow_for_their_number(effects: Sequence[Effect | None], measure: Measure) -> None:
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
