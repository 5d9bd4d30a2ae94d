"""Rows with almost no chance of some arm say nothing about the effect, and are set aside."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.model.records import Column
from r2p_cli.study.assignment.propensities import Propensities, PropensityModel
from r2p_cli.study.encoding import encode
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.sample_size import FEWEST_ROWS

POOR_ROWS, MOSTLY_POOR = 0.02, 0.25  # shares of the rows
ONE_ARM_LEVEL = 0.001  # how often a randomized experiment shows a stratum without some arm
LEAST_TAIL = 0.01  # of the rows


@dataclass(frozen=True)
class Stratum:
    """A column's values from `low` to `high`."""

    column: int
    low: float
    high: float

    def holds(self, features: Features) -> Mask:
        values = features.values[:, self.column]
        return (self.low <= values) & (values <= self.high)


@dataclass(frozen=True)
class Overlap:
    columns: list[Column]
    model: PropensityModel
    strata: list[Stratum]
    trims: bool  # by propensity
    most_variance: float = np.inf  # the sum of a row's inverse propensities

    def keeps(self, rows: Rows) -> Mask:
        features = encode(rows.frame, self.columns)
        return self.keeps_given(rows.units, features, self.model(rows.units, features))

    def keeps_given(self, units: Units, features: Features, propensity: Floats) -> Mask:
        kept = np.ones(len(features), bool)
        for stratum in self.strata:
            kept &= ~stratum.holds(features)
        if self.trims:
            kept &= ~self.model.is_poor(propensity, units)
            kept &= _variance(propensity) <= self.most_variance
        return kept


def is_poor(found: Propensities) -> bool:
    """Overlap weights do what trimming would, unless there is little else to give weight to."""
    most = MOSTLY_POOR if found.model.population == "overlap" else POOR_ROWS
    return found.record.poor_overlap_share >= most


def are_separated(sample: Sample) -> bool:
    """Whether next to no rows of some arm have chances like those of any row of the other.

    A cautious model gives middling chances near the border, and so those rows are not set aside.
    """
    for _, pair in sample.pairs():
        control, treated = (pair.propensity[pair.arm == arm, 1] for arm in (0, 1))
        if min(np.sum(treated <= control.max()), np.sum(control >= treated.min())) < FEWEST_ROWS:
            return True
    return False


def find_overlap(columns: list[Column], sample: Sample, found: Propensities) -> Overlap | None:
    strata, poor = one_arm_strata(sample), found.record.poor_overlap_share
    # However few they are, clusters that lack an arm have no comparison within them.
    trims = is_poor(found) or (found.record.by_cluster and bool((found.values == 0).any()))
    if not strata and not trims:
        return None
    is_severe = poor >= MOSTLY_POOR and found.record.method == "estimated"
    is_severe &= sample.population != "treated"
    return Overlap(
        columns, found.model, strata, trims, _crump(found.values) if is_severe else np.inf
    )


def one_arm_strata(sample: Sample) -> list[Stratum]:
    """Categories, and the ends of ordered columns, that lack an arm beyond what chance explains."""
    shares, features = np.bincount(sample.arm) / len(sample), sample.features
    unit = np.arange(len(sample)) if sample.cluster is None else sample.cluster
    strata = []
    for column, (values, levels) in enumerate(zip(features.values.T, features.levels, strict=True)):
        candidates = _candidates(column, values, levels, sample.arm, sample.arms)
        tests = len(features.levels) * sample.arms * (levels or 2)
        for stratum, absent in candidates:
            inside = stratum.holds(features)
            is_large = levels or inside.mean() >= LEAST_TAIL
            if (
                is_large
                and (1 - shares[absent]) ** len(np.unique(unit[inside])) * tests <= ONE_ARM_LEVEL
            ):
                strata.append(stratum)
    return list(dict.fromkeys(strata))


def _candidates(
    column: int, values: Floats, levels: int, arm: Ints, arms: int
) -> list[tuple[Stratum, int]]:
    """Each with the arm that it lacks."""
    present, found = ~np.isnan(values), []
    for absent in range(arms):
        own = values.compress(present & (arm == absent))
        if levels:
            codes = np.setdiff1d(np.arange(levels - 1), own)
            found += [(Stratum(column, code, code), absent) for code in codes.tolist()]
        elif len(own):
            below, above = np.nextafter(own.min(), -np.inf), np.nextafter(own.max(), np.inf)
            found += [
                (Stratum(column, -np.inf, below), absent),
                (Stratum(column, above, np.inf), absent),
            ]
    return found


def _variance(propensity: Floats) -> Floats:
    return (1 / np.maximum(propensity, 1e-12)).sum(axis=1)


def _crump(propensity: Floats) -> float:
    """The cut-off that gives the most precise effect (Crump, Hotz, Imbens and Mitnik 2009)."""
    ranked = np.sort(_variance(propensity))
    return float(ranked[(ranked.cumsum() / np.arange(1, len(ranked) + 1) ** 2).argmin()])
