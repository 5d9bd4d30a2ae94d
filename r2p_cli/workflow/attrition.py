"""Each arm's missing outcomes, and what they could do to the overall effect."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import bin_column
from r2p_cli.diagnostics.attrition import BINS, losses, uneven_within
from r2p_cli.errors import Notice
from r2p_cli.findings import Finding
from r2p_cli.inference.attrition import JACKKNIFE_GROUPS, Enrolled, tipping_means
from r2p_cli.model.records import Attrition, Effect, EffectBounds, TippingPoint
from r2p_cli.study.encoding import encode
from r2p_cli.study.study import Experiment


def describe_attrition(
    study: Experiment, overall: Effect, alpha: float, warnings: Iterable[Finding | Notice]
) -> list[Attrition]:
    """The control first."""
    coding, found, lost = study.coding, [], []
    for label, key in zip(coding.labels, coding.keys, strict=False):
        own = study.tally.arms[key]
        lost.append(own.rows - own.weightless - own.used)
        missing = max(min(own.rows - own.with_outcome, lost[-1]), 0)
        found.append(Attrition(label, round(own.rows - own.weightless), round(missing)))
    is_uneven = any(each.code == "uneven_missing" for each in warnings)
    if not (is_uneven or any(each.missing for each in found)):
        return []
    if not coding.kind.supports.arm_means:
        return found
    weights, shares = _weights_of_lost(study), np.array([e.missing / e.rows for e in found])
    if (study.sample.size is not None or study.sample.is_weighted) and len(weights):
        gone = np.bincount(study.lost.units.arm, weights, coding.arms)
        shares = gone / (gone + np.bincount(study.sample.arm, study.sample.weights))
        shares *= [each.missing / max(n, 1) for each, n in zip(found, lost, strict=True)]
    for arm, effect in enumerate(overall.by_arm(coding.labels), 1):
        if effect.direction != "unclear" and shares[[0, arm]].any():
            found[arm].tipping_point = _tipping_point(study, effect, shares[[0, arm]])
        if is_uneven:
            found[arm].bounds = _bounds(study, weights, arm, effect, alpha / (coding.arms - 1))
    return found


def _weights_of_lost(study: Experiment) -> Floats:
    """One that lacks its weight or its propensity counts as its arm's average row."""
    units, sample = study.lost.units, study.sample
    chances = np.tile(sample.propensity[0], (len(units), 1))
    if study.assignment and sample.is_weighted and len(units):
        model = study.assignment.model
        chances = model.bounded(model(units, encode(study.lost.frame, study.columns)), units)
    with np.errstate(all="ignore"):
        weights = replace(sample, arm=units.arm, propensity=chances, size=units.size).weights
    usual = np.bincount(sample.arm, sample.weights) / np.bincount(sample.arm)
    return np.where(np.isfinite(weights), weights, usual[units.arm])


def _range(study: Experiment) -> Floats:
    """Of the outcome: all that is possible or, of an amount, all that was seen."""
    outcome, tally = study.coding.outcome, study.tally.pooled(study.coding.keys)
    if outcome.is_rate:
        return np.array([0.0, 1.0])
    if outcome.survival:
        return np.array([0.0, outcome.survival.horizon])
    if outcome.per or outcome.cap:
        return np.array([study.plain_outcome.min(), study.plain_outcome.max()])
    return np.array([tally.low, tally.high])


def _tipping_point(study: Experiment, effect: Effect, shares: Floats) -> TippingPoint | None:
    ends = _range(study)[:: -1 if effect.direction == "raises" else 1]
    means, slack = (
        [effect.control_mean, effect.treated_mean],
        min(abs(effect.low), abs(effect.high)),
    )
    tipping = tipping_means(np.array(means), shares, ends, slack)
    return None if tipping is None else TippingPoint(*tipping.tolist())


def _bounds(
    study: Experiment, lost_weights: Floats, arm: int, effect: Effect, alpha: float
) -> EffectBounds:
    """Where the losses differ within a column's groups, along the one that gives the widest."""
    arms = np.append(study.units.arm, study.lost.units.arm)
    own, key = np.isin(arms, (0, arm)), np.arange(len(arms))
    if study.units.cluster is not None and study.lost.units.cluster is not None:
        key = np.unique(np.append(study.units.cluster, study.lost.units.cluster), False, True)[1]
    rows = Enrolled(
        outcome=np.append(study.plain_outcome, study.lost.units.values)[own],
        treated=np.sign(arms[own]),
        weight=np.append(study.sample.weights, lost_weights)[own],
        cell=np.zeros(own.sum(), int),
        group=np.random.default_rng(0).permutation(key.max() + 1)[key[own]] % JACKKNIFE_GROUPS,
    )
    by_column = (replace(rows, cell=each[own]) for each in _lossy_cells(study))
    rows = max(by_column, key=lambda each: np.ptp(each.shifts()[1:]), default=rows)
    ends = effect.estimate + rows.shifts()[1:]
    errors = np.sqrt(effect.std_error**2 + rows.added_variances())
    reach = ends + stdtrit(effect.degrees_of_freedom, 1 - alpha / 2) * errors * [-1, 1]
    limit = 1.0 if study.coding.outcome.is_rate else np.inf
    return EffectBounds(*np.clip([*ends, *reach], -limit, limit).tolist())


def _lossy_cells(study: Experiment) -> Iterator[Ints]:
    lossy, lost = uneven_within(study, losses(study)), encode(study.lost.frame, study.columns)
    for at, column in enumerate(study.columns):
        if column.name in lossy:
            values = np.append(study.sample.features.values[:, at], lost.values[:, at])
            yield bin_column(values, lost.levels[at], BINS).codes
