"""What casts doubt on a difference in differences, in all rows or between its subgroups."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import null_space
from scipy.special import stdtr

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.attrition import CRITICAL_Z, LEAST_GAP
from r2p_cli.diagnostics.shapes.columns import slope_z
from r2p_cli.estimators.base import Sample
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.estimate import Estimate
from r2p_cli.kinds.designs.changes import Side, start_of
from r2p_cli.kinds.designs.event_study import Cohorts, EventStudy

# A parallel trend is rejected gravely in 1% of sound panels, as other premises are.
TRENDS_LEVEL, TRENDS_GRAVE = 0.05, 0.01
ALONG_THE_GAP = 0.8  # of those levels, for the one drift that would make false subgroups
MOST_EARLY = 3  # periods. A longer run-up cannot be told from a trend
STARTS_Z = 3.0  # clear among eight subgroups
_REMEDY = "Add the covariates that explain it, or choose other units to compare with."


def diverging_trends(study: EventStudy) -> Iterator[Finding]:
    if (p_value := study.p_value()) is None or p_value > TRENDS_LEVEL:
        return
    text = (
        "The treated and the untreated were already moving apart before the treatment "
        f"(p = {p_value:.2g})"
    )
    is_grave = p_value <= TRENDS_GRAVE
    if not (early := _anticipation(study)):
        text += f". If that went on, it passes for an effect. {_REMEDY}"
        yield Finding("diverging_trends", text, is_grave)
        return
    last = "period" if early == 1 else f"{early} periods"
    text += (
        f", but only in the last {last}, as when units act early. The effect is measured from "
        f"there, and so is off by as much. --anticipation {early} measures it from before."
    )
    premise = "If they acted early because the treatment was coming"
    yield Finding("diverging_trends", text, is_grave, (Reading(premise, Fix(anticipation=early)),))


def _anticipation(study: EventStudy) -> int | None:
    """The fewest periods before which the trends are parallel, if that fits better than a line."""
    lags = study.earlier
    as_line = len(lags) and study.p_value(null_space([lags - study.reference + 0.0]).T)
    for early in range(-study.reference, MOST_EARLY - study.reference):
        before = np.eye(len(lags))[lags < -early]
        if (study.p_value(np.diff(before, axis=0)) or 0) > max(TRENDS_LEVEL, as_line or 0):
            return early
    return None


def subgroup_trends(
    studies: Sequence[EventStudy], effects: Sequence[Estimate]
) -> Iterator[Finding]:
    """Trends may be parallel on average, and in no subgroup."""
    tested = {at: p for at, study in enumerate(studies) if (p := study.p_value()) is not None}
    if not tested:
        return
    p_value = len(tested) * min(tested.values()) / (1 - ALONG_THE_GAP)
    if len(tested) > 1:
        values = np.array([effects[at].value for at in tested])
        along = _drift_along([studies[at] for at in tested], values)
        p_value = min(p_value, along / ALONG_THE_GAP)
    if p_value <= TRENDS_LEVEL:
        yield Finding(
            "subgroup_trends",
            "Within the subgroups, the treated and the untreated were already moving apart before "
            f"the treatment (p = {p_value:.2g}). If that went on, the subgroups may differ only "
            f"for that reason. {_REMEDY}",
            p_value <= TRENDS_GRAVE,
        )


def _drift_along(studies: Sequence[EventStudy], effects: Floats) -> float:
    """The one-sided p-value of earlier slopes that rise with the subgroups' effects."""
    slopes, influences = map(np.array, zip(*(each.slope() for each in studies), strict=True))
    sizes = np.array([each.units for each in studies])
    weights = sizes * (effects - np.average(effects, weights=sizes))
    z = weights @ slopes / (np.linalg.norm(weights @ influences) + 1e-300)
    return float(stdtr(min(each.freedom for each in studies), -z))


def different_starts(
    sample: Sample, leaf: Ints, effects: Sequence[Estimate], shifts: Floats
) -> Iterator[Finding]:
    """`shifts` are what each subgroup's own lags would add to its effect."""
    treated = sample.take(np.flatnonzero(sample.arm == 1))
    own, start = leaf[sample.arm == 1], start_of(treated)
    if max(abs(slope_z(1 * (own == n), start, treated.cluster)) for n in set(own)) <= STARTS_Z:
        return
    in_errors = np.abs(shifts) / [each.std_error + 1e-300 for each in effects]
    most = int(in_errors.argmax())
    yield Finding(
        "different_starts",
        "The subgroups began the treatment at different times. They are compared at the same time "
        "since the start, which takes the effect to grow or fade alike in all. Over its own "
        f"treated periods, that of #{most + 1} is {abs(shifts[most]):.2g} "
        f"{'higher' if shifts[most] > 0 else 'lower'}. To be sure, keep the units that began "
        "together, and the untreated.",
        bool(in_errors[most] > 1),
    )


def uneven_gaps(cohorts: Cohorts, values: Floats) -> Iterator[Finding]:
    """A difference in differences of being missing, among the units that are seen at the start."""
    is_gap, changes = np.isnan(values), cohorts.changes
    starts, bases = changes.starts, changes.starts + changes.reference
    so_far = is_gap.cumsum(axis=1)
    later = (so_far[:, -1:] - so_far[:, starts]) / np.maximum(changes.periods - 1 - starts, 1)
    rise = later - so_far[:, bases] / np.maximum(bases, 1)
    has_later = starts < changes.periods - 1
    side = Side(1, rise[:, has_later], ~(is_gap[:, starts] | is_gap[:, bases])[:, has_later])
    found = cohorts.compare([side], has_later, np.ones(len(values), bool))
    if found and abs(gap := found.effect.value) > CRITICAL_Z * found.effect.std_error:
        yield Finding(
            "uneven_missing",
            f"Once the treatment has begun, the treated lack {100 * abs(gap):.0f} points "
            f"{'more' if gap > 0 else 'fewer'} of their outcomes than the untreated do. If that "
            "depends on the outcome, the effects are biased.",
            abs(gap) > LEAST_GAP,
        )
