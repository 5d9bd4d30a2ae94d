"""A ratio with its interval, and the test that groups share one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.estimate import Estimate, hotelling_p_value, satterthwaite
from r2p_cli.inference.ratios.cox import Cox
from r2p_cli.inference.ratios.event_table import EventTable
from r2p_cli.inference.ratios.mantel_haenszel import MantelHaenszel
from r2p_cli.model.records import Effect, HazardChange, RatioInterval

RatioModel = Cox | MantelHaenszel

LARGEST_LOG = 40.0  # no table has the rows for a ratio beyond this
NORMAL = 1e9  # degrees of freedom, where a variance comes from the model
# Hazards are plainly not proportional if the early and the late ratio differ so clearly and by such
# a factor. The frail leave first, so a large table shows a small drift in nearly any ratio.
PLAIN_P, PLAIN_FACTOR = 0.01, 1.25


def ratio_model(pair: EventTable) -> RatioModel | None:
    """None where these rows say nothing of the ratio."""
    if not pair.event.any():
        return None
    model = MantelHaenszel(pair) if pair.time is None else Cox(pair)
    return model if any(model.has_events) else None


@dataclass(frozen=True, kw_only=True)
class _LogRatio:
    model: RatioModel
    estimate: Estimate | None  # of the log ratio. None if it is infinite
    # With no events in an arm, nothing shows how alike a cluster's rows are. So this is the worst.
    design_effect: float = 1.0
    clusters: Ints | None = None
    influence: Floats | None = None  # of each


def _fit(pair: EventTable) -> _LogRatio | None:
    if not (model := ratio_model(pair)):
        return None
    is_finite = all(model.has_events)
    if not pair.is_robust:
        estimate = Estimate(model.log_ratio, model.variance, NORMAL) if is_finite else None
        return _LogRatio(model=model, estimate=estimate)
    arms = [pair.take(pair.arm == arm) for arm in (0, 1)]
    if not is_finite:
        worst = max(own.rows.sum() / _effective_units(own) for own in arms)
        return _LogRatio(model=model, estimate=None, design_effect=worst)
    return _sandwich(model, pair, [max(_effective_units(own), 2.0) for own in arms])


def _sandwich(model: RatioModel, pair: EventTable, units: list[float]) -> _LogRatio:
    """Lin and Wei's (1989), with Student's t and n / (n - 1) for each arm's few units."""
    score, slope = model.residuals(model.log_ratio, pair)
    factor = sum(1 / (n - 1) for n in units) / sum(1 / n for n in units)
    each = score * np.sqrt(factor) / (slope @ pair.weight)
    df = satterthwaite([(1 / n, n - 1) for n in units])
    if pair.cluster is None:
        return _LogRatio(
            model=model, estimate=Estimate(model.log_ratio, each**2 @ pair.squares, df)
        )
    clusters, place = np.unique(pair.cluster, return_inverse=True)
    influence = np.bincount(place, each * pair.weight) + 0.0
    df = min(df, max(_effective_units(pair) - 1, 1.0))
    estimate = Estimate(model.log_ratio, float(influence @ influence), df)
    return _LogRatio(model=model, estimate=estimate, clusters=clusters, influence=influence)


def _effective_units(lines: EventTable) -> float:
    """Kish's number of rows, or of clusters."""
    if lines.cluster is None:
        return float(lines.weight.sum() ** 2 / lines.squares.sum())
    sizes = np.bincount(np.unique(lines.cluster, return_inverse=True)[1], lines.weight)
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def ratio_interval(pair: EventTable, alpha: float) -> RatioInterval | None:
    """Wald's. With no events in an arm, the ratios that the score test does not reject."""
    if not (fit := _fit(pair)):
        return None
    if own := fit.estimate:
        logs = np.clip([own.value, *own.interval(alpha)], -LARGEST_LOG, LARGEST_LOG)
        return RatioInterval(*np.exp(logs).tolist())
    is_zero, z = fit.model.has_events[0], float(ndtri(1 - alpha / 2))

    def beyond(log_ratio: float) -> float:
        score, variance = fit.model.score(log_ratio)
        margin = z * np.sqrt(variance * fit.design_effect)
        return float(score + margin if is_zero else score - margin)

    end = float(np.exp(_root(beyond)))
    return RatioInterval(0.0, 0.0, end) if is_zero else RatioInterval(None, end, None)


def _root(falling: Callable[[float], float]) -> float:
    """By bisection, within the log ratios at which no share rounds to 1."""
    low, high = -LARGEST_LOG / 2, LARGEST_LOG / 2
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return low


def ratio_p_value(groups: Sequence[EventTable], arms: int) -> float | None:
    """That the groups share their ratios. Several arms share the level (Bonferroni)."""
    each = (_homogeneity([own.pair(arm) for own in groups]) for arm in range(1, arms))
    known = [p_value for p_value in each if p_value is not None]
    return min(min(known) * len(known), 1.0) if known else None


def _homogeneity(pairs: Sequence[EventTable]) -> float | None:
    """The Wald test of the interaction, in a model that gives each group its own baseline."""
    fits = [fit for fit in map(_fit, pairs) if fit]
    if len(fits) < 2:
        return None
    if not all(any(fit.model.has_events[arm] for fit in fits) for arm in (0, 1)):
        return 1.0  # all are 0, or all infinite
    estimates = _finite(fits)
    covariance = np.diag([each.variance for each in estimates])
    for first, second in zip(*np.triu_indices(len(fits), 1), strict=True):
        covariance[first, second] = covariance[second, first] = _shared(fits[first], fits[second])
    against_first = np.eye(len(fits))[1:] - np.eye(len(fits))[0]
    gaps, tests = against_first @ [each.value for each in estimates], len(fits) - 1
    inverse = np.linalg.pinv(against_first @ covariance @ against_first.T, hermitian=True)
    df = len(fits) / sum(1 / each.df for each in estimates)
    # As Hotelling's T squared. Each gap draws on two groups, unless clusters span them.
    df = max(df * (1 if pairs[0].cluster is not None else (len(fits) + 2) / 2), tests)
    wald = max(float(gaps @ inverse @ gaps), 0.0)
    return hotelling_p_value(wald, tests, df)


def _finite(fits: list[_LogRatio]) -> list[Estimate]:
    """An infinite ratio enters by its score at the shared one: it may be the clearest of all."""
    if all(fit.estimate for fit in fits):
        return [fit.estimate for fit in fits if fit.estimate]
    shared = _root(lambda value: sum(fit.model.score(value)[0] for fit in fits))

    def one_step(fit: _LogRatio) -> Estimate:
        score, information = fit.model.score(shared)
        return Estimate(shared + score / information, fit.design_effect / information, NORMAL)

    return [fit.estimate or one_step(fit) for fit in fits]


def _shared(one: _LogRatio, other: _LogRatio) -> float:
    """The covariance that comes of clusters with rows in both groups."""
    if one.influence is None or other.influence is None:
        return 0.0
    assert one.clusters is not None and other.clusters is not None
    _, own, its = np.intersect1d(one.clusters, other.clusters, True, True)
    return float(one.influence[own] @ other.influence[its])


def hazard_change(pair: EventTable, alpha: float) -> HazardChange | None:
    """The ratios in the first and the second half of the events, if they plainly differ."""
    if pair.time is None or not (ended := pair.event == 1).any():
        return None
    times, order = pair.time[ended], np.argsort(pair.time[ended])
    so_far = pair.rows[ended][order].cumsum()
    middle = float(times[order[np.searchsorted(so_far, so_far[-1] / 2)]])
    p_value = _homogeneity(halves := pair.parted_at(middle))
    if p_value is None or p_value > PLAIN_P:
        return None
    before, after = (ratio_interval(each, alpha) for each in halves)
    assert before and after
    low, high = sorted(np.inf if e.estimate is None else e.estimate for e in (before, after))
    return HazardChange(middle, before, after, p_value) if high > PLAIN_FACTOR * low else None


def add_ratio(effect: Effect, events: EventTable, arm: int, alpha: float) -> None:
    ratio = ratio_interval(events.pair(arm), alpha)
    if events.time is None:
        effect.odds_ratio = ratio
    else:
        effect.hazard_ratio = ratio
