"""Rows without an outcome that are not a random part of the rest."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Mask
from r2p_cli.binning import bin_column
from r2p_cli.errors import named
from r2p_cli.findings import Finding
from r2p_cli.study.coding import OutcomeRows
from r2p_cli.study.encoding import encode
from r2p_cli.study.study import Experiment, Study

CRITICAL_Z = 2.8  # of the arms as wholes: 0.5% of the experiments that lose rows at random
WITHIN_LEVEL, BY_COVARIATE_LEVEL = 0.003, 0.001  # with that, under 1% of them in all
LEAST_LOST, LEAST_GAP = 10, 0.1  # fewer rows, or closer rates, change no conclusion
SLIGHT_BIAS = 0.2  # of the effect, which then keeps its sign and rough size
BINS = 6  # so that each holds enough lost rows for a normal approximation

# For each column: sets of its bins, and the rows lost and in all, as (bins, arms).
Losses = list[tuple[str, Mask, tuple[Floats, Floats]]]


def uneven_missing(study: Experiment, lossy: dict[str, str]) -> Iterator[Finding]:
    for number, (lost, sizes) in enumerate(_lost_by_pair(study), 1):
        if abs(gap_z(lost, sizes)) > CRITICAL_Z:
            text = _rates(study, number, rates := lost / sizes)
            yield _uneven("", text, _worst_bias(study, number, rates) > SLIGHT_BIAS)
            return
    if lossy:
        yield _uneven(f" within some values of {named(lossy)}", next(iter(lossy.values())), True)


def loss_gap_z(study: Experiment | OutcomeRows) -> float:
    return max((float(gap_z(*pair)) for pair in _lost_by_pair(study)), key=abs, default=0.0)


def uneven_where(
    study: Experiment, before: dict[str, float], later: list[str]
) -> Iterator[Finding]:
    """`before` has each arm's rows without --where, and `later` what it tests of the results.

    Only those make it grave: one phase of a ramp-up, or one of two trials, is uneven and sound.
    """
    if study.roles.cluster and not later:  # whole clusters come and go, which this test ignores
        return
    arms = study.tally.arms
    for number, key in enumerate(study.coding.keys[1:], 1):
        sizes = np.array([before[each] for each in (study.coding.keys[0], key)])
        removed = sizes - [arms[each].rows for each in (study.coding.keys[0], key)]
        if abs(gap_z(removed, sizes)) > CRITICAL_Z:
            cause = (
                f"It tests {named(later)}, which came after the treatment, so"
                if later
                else "If it tests anything from after the treatment,"
            )
            yield Finding(
                "uneven_where",
                f"--where removed {_rates(study, number, removed / sizes)}. {cause} the rows that "
                "are left differ, and the effects are biased.",
                bool(later),
            )
            return


def _lost_by_pair(study: Experiment | OutcomeRows) -> Iterator[tuple[Floats, Floats]]:
    """The rows lost and in all, of the control and each treated arm in turn."""
    control, *treated = (study.tally.arms[key] for key in study.coding.keys)
    for arm in treated:
        sizes = np.array([each.rows - each.weightless for each in (control, arm)])
        yield sizes - [control.used, arm.used], sizes


def _rates(study: Experiment, treated: int, rates: Floats) -> str:
    names = study.coding.labels
    return f"{rates[1]:.1%} of {names[treated]!r} and {rates[0]:.1%} of {names[0]!r}"


def _worst_bias(study: Experiment, treated: int, rates: Floats) -> float:
    """As a share of the effect, were the fuller arm's extra rows its best or worst (Lee 2009)."""
    outcomes = [np.sort(study.plain_outcome[study.sample.arm == arm]) for arm in (0, treated)]
    fuller = outcomes[int(rates.argmin())]
    kept = max(round(len(fuller) * (1 - rates.max()) / (1 - rates.min())), 1)
    bias = max(abs(part.mean() - fuller.mean()) for part in (fuller[:kept], fuller[-kept:]))
    return float(bias / max(abs(outcomes[1].mean() - outcomes[0].mean()), 1e-300))


def uneven_within(study: Experiment, losses: Losses) -> dict[str, str]:
    """The columns along which the arms' losses differ, with the two rates furthest apart."""
    found, names = {}, study.coding.labels
    for name, sides, (lost, sizes) in losses if names else ():
        for arm in range(1, len(names)):
            own_lost, own_sizes = (sides @ each[:, [0, arm]] for each in (lost, sizes))
            z = np.abs(gap_z(own_lost.T, own_sizes.T))
            if 2 * ndtr(-z.max()) * len(z) * len(study.columns) * (len(names) - 1) <= WITHIN_LEVEL:
                rates = own_lost[z.argmax()] / own_sizes[z.argmax()]
                found[name] = _rates(study, arm, rates)
    return found


def missing_by_covariate(study: Study, losses: Losses) -> Iterator[Finding]:
    gaps = {}
    for name, sides, counts in losses:
        lost, sizes = (
            np.array([sides @ each.sum(axis=1), ~sides @ each.sum(axis=1)]) for each in counts
        )
        z = np.abs(gap_z(lost, sizes))
        rates = np.sort(lost[:, z.argmax()] / np.maximum(sizes[:, z.argmax()], 1))
        # A column that is empty wherever the outcome is says nothing of who was lost.
        is_clear = 2 * ndtr(-z.max()) * len(z) * len(study.columns) <= BY_COVARIATE_LEVEL
        if (
            is_clear
            and rates[1] - rates[0] >= LEAST_GAP
            and study.lost.frame[name].count() > len(study.lost) / 2
        ):
            gaps[name] = rates
    if gaps:
        names = sorted(gaps, key=lambda name: gaps[name][0] - gaps[name][1])
        low, high = gaps[names[0]]
        yield Finding(
            "missing_by_covariate",
            f"The rows without an outcome differ in {named(names)}: from {low:.0%} to {high:.0%} "
            "are lost. The overall effect holds for the rows that have an outcome, and may not "
            "for all that were enrolled.",
        )


def _uneven(where: str, rates: str, is_grave: bool) -> Finding:
    harm = "the effects are biased" if is_grave else "the overall effect is off, by a fifth at most"
    return Finding(
        "uneven_missing",
        f"The arms lose rows to missing values at different rates{where}: {rates}. If the "
        f"treatment decides who goes missing, {harm}.",
        is_grave,
    )


def losses(study: Experiment) -> Losses:
    found: Losses = []
    if len(study.lost) < LEAST_LOST or not study.columns:
        return found
    lost, arms = encode(study.lost.frame, study.columns), study.coding.arms
    arm = np.append(study.lost.units.arm, study.units.arm)
    for at, column in enumerate(study.columns):
        values = np.append(lost.values[:, at], study.sample.features.values[:, at])
        bins = bin_column(values, lost.levels[at], BINS)
        cells, size = bins.codes.astype(int) * arms + arm, bins.count + 1
        counts = [
            np.bincount(own, None, size * arms).reshape(size, arms) + 0.0
            for own in (cells[: len(lost)], cells)
        ]
        below = np.tri(bins.count - 1, size, dtype=bool)
        above = ~below & (np.arange(size) < bins.count)
        sides = np.vstack([below, above]) if bins.ordered else np.eye(size, dtype=bool)[:-1]
        if len(sides):
            found.append((column.name, sides, (counts[0], counts[1])))
    return found


def gap_z(lost: Floats, sizes: Floats) -> Floats:
    """Between two rates, along the first axis. 0 where too few rows are lost to tell."""
    sizes = np.maximum(sizes, 1)
    rates, pooled = lost / sizes, lost.sum(axis=0) / sizes.sum(axis=0)
    variance = np.maximum(pooled * (1 - pooled) * (1 / sizes).sum(axis=0), 1e-300)
    return (rates[1] - rates[0]) / np.sqrt(variance) * (pooled * sizes.min(axis=0) >= 2)
