"""The chances of the arms that the design accounts for. An imbalance beyond them is evidence."""

from dataclasses import replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.axes.units import Units
from r2p_cli.estimators.base import Sample
from r2p_cli.study.assignment.balance import column_p_values
from r2p_cli.study.assignment.propensities import LEVEL, given_propensity
from r2p_cli.study.assignment.strata import match_group_shares
from r2p_cli.study.encoding import encode
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.study import Experiment

# Of an ordered column: a step in the chance then falls among under 2% of the rows.
MOST_STRATA, ROWS_PER_STRATUM = 64, 40


def strata_of(cells: pl.Series, most: int = MOST_STRATA) -> Ints:
    """Codes from 0: of the values if they are labels or few, and else of quantiles. Gaps are 0."""
    codes = cells.rank("dense").fill_null(0).to_numpy().astype(np.intp)
    if cells.dtype == pl.String or codes.max() <= most:
        return codes
    bins, counts = min(most, len(cells) // ROWS_PER_STRATUM + 2), np.bincount(codes)
    counts[0] = 0
    return np.append(0, 1 + (counts.cumsum() - counts)[1:] * bins // counts.sum())[codes]


def within(sample: Sample, strata: Ints) -> Sample:
    """With chances that match each stratum's shares of the arms."""
    return replace(sample, propensity=match_group_shares(sample.propensity, sample.arm, strata))


def conditioned(study: Experiment, sample: Sample, strata: Ints) -> Sample:
    """Given that the treatment depended on these strata. A dose is then high or low for its own."""
    if study.coding.treatment and study.coding.treatment.doses:
        dose = sample.other(0)
        dose = dose - (np.bincount(strata, dose) / np.maximum(np.bincount(strata), 1))[strata]
        arm, even = (dose > 0).astype(sample.arm.dtype), np.full((len(dose), 2), 0.5)
        sample = replace(sample, arm=arm, propensity=even, others=dose[:, None])
    return within(sample, strata)


def as_selected(study: Experiment) -> Sample:
    """Its sample, with the chances among the rows that got into the table alike."""
    selection = study.coding.kind.outcome.selection(study.units)
    if selection is None or not study.coding.treatment:
        return study.sample
    return within(study.sample, strata_of(pl.Series(selection)))


def as_assigned(study: Experiment, steering: set[str]) -> Sample:
    """And given the columns that the user said the chances depended on, unless they gave those."""
    sample = as_selected(study)
    for column in study.columns if study.coding.treatment and not study.roles.has_chances else ():
        if column.name in steering:
            sample = conditioned(study, sample, strata_of(study.rows.frame[column.name]))
    return sample


def imbalance(study: Experiment, steering: set[str], weightless: Rows) -> Floats:
    """A p-value for each covariate. The treatment may decide who has a denominator."""
    sample = as_assigned(study, steering)
    p_values = study.balance if sample is study.sample else column_p_values(sample)
    if not len(weightless) or not study.columns:
        return p_values
    units = Units.joined([study.units, weightless.units])
    everyone = replace(
        sample,
        features=encode(pl.concat([study.rows.frame, weightless.frame]), study.columns),
        arm=units.arm,
        propensity=given_propensity(units, np.bincount(units.arm) / len(units)),
        cluster=None if units.cluster is None else np.unique(units.cluster, return_inverse=True)[1],
        outcome=units.values,
        fold=units.arm,
        size=None,
        others=None,
        blocking=None,
    )
    return np.maximum(p_values, column_p_values(everyone))


def is_selected_by_denominator(study: Experiment, p_values: Floats) -> bool:
    """Whether the arms are alike, given `imbalance`, but for which rows have a denominator.

    A ratio of sums is of just those rows, so weights must not make them alike.
    """
    has_idle = bool(study.tally.pooled(study.coding.keys).weightless)
    return has_idle and bool((p_values * len(p_values) > LEVEL).all())
