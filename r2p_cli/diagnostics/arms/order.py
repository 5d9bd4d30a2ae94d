"""A ramp-up that no column dates: it shows along an identifier, or in the order of the rows."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from scipy.special import chdtrc

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.arms.comparison import Comparison, worst_pair
from r2p_cli.diagnostics.arms.suspects import BINS, ArmCheck, moving
from r2p_cli.estimators.base import Sample
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study.assignment.expected import strata_of, within
from r2p_cli.tables.values.integers import are_whole

DRIFT_LEVEL = 0.002  # as for the groups in clustering.py
NEIGHBOURS = 20  # rows: so many may be one person's, and a bin needs them for its chi-squared
IN_RUNS = 0.25  # of the changes between neighbours that a shuffled column would have


def moving_share(check: ArmCheck, known: Sequence[str]) -> Iterator[Finding]:
    """`known` are columns in which the arms differ. A file may be sorted by one."""
    study, cells = check.study, check.columns.cells
    if len(check.sample) < BINS * NEIGHBOURS or study.roles.count:
        return
    ids = [n for n in check.identifiers if cells[n].dtype.is_numeric() and not cells[n].has_nulls()]
    for name in (*ids, None):
        order = np.argsort(
            study.units.row if name is None else cells[name].to_numpy(), kind="stable"
        )
        place = np.argsort(order)
        if not _drifts(check.sample, place) or _is_merely_sorted(check, order, place, known):
            continue
        arm, comparison = worst_pair(check.sample, bins := place * BINS // len(place))
        if comparison.is_biased:
            along = "the order of the rows" if name is None else repr(name)
            text = moving(study.coding.labels[arm], along, bins, study.units.arm == arm)
            text += " The outcome moves too, as in a ramp-up, and that passes for an effect."
            if name is None:
                yield Finding(
                    "moving_share",
                    f"{text} Add a column with the period, and name it in --block.",
                    True,
                )
            else:
                premise = "If it follows the order of enrolment"
                yield Finding("moving_share", text, True, (Reading(premise, Fix(adjust=(name,))),))
            return


def _drifts(sample: Sample, place: Ints) -> bool:
    """Beyond what the likeness of neighbours explains."""
    bins, p_values = place * BINS // len(place), []
    for rows, pair in sample.pairs():
        own = Comparison(pair, bins[rows])
        rest = Comparison(within(pair, own.strata), own.strata).gap
        units = [place[rows] // NEIGHBOURS, *([] if pair.cluster is None else [pair.cluster])]
        spread = max(float(np.square(np.bincount(unit, rest)).sum()) for unit in units)
        design_effect = max(spread / max(float(rest @ rest), 1e-9), 1)
        p_values.append(chdtrc(BINS - 1, own.explained / design_effect))
    return bool(min(p_values) * len(p_values) <= DRIFT_LEVEL)


def _is_merely_sorted(check: ArmCheck, order: Ints, place: Ints, known: Sequence[str]) -> bool:
    """By the arm, the outcome or its like, or by a column that accounts for the drift."""
    study, frame = check.study, check.study.rows.frame
    parts = [study.units.arm, *(strata_of(frame[n], 2) for n in study.roles.compared)]
    if any(_is_in_runs(each[order]) for each in parts):
        return True
    return any(
        (name in known or name in study.covariates.after)
        and not _could_count_time(check, name)
        and _is_in_runs(strata_of(cells, 2)[order])
        and not _drifts(check.given([name]), place)
        for name, cells in check.columns.cells.items()
    )


def _could_count_time(check: ArmCheck, name: str) -> bool:
    """Many whole numbers may be seconds, and the check by columns takes them for measurements."""
    cells = check.columns.cells[name]
    is_count = cells.dtype != pl.String and cells.dtype.is_numeric() and are_whole(cells)
    return is_count and name not in check.study.covariates.after and not check.is_few(name)


def _is_in_runs(codes: Ints) -> bool:
    shares = np.bincount(codes) / len(codes)
    return bool(np.mean(codes[1:] != codes[:-1]) < IN_RUNS * (1 - shares @ shares))
