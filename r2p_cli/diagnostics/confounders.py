"""A confounder with so many categories that no model can learn each one's level."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import ndtr

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.clustering import group_codes, has_groups
from r2p_cli.diagnostics.shapes.columns import means_by
from r2p_cli.estimators.base import Sample
from r2p_cli.estimators.dense import MAX_INDICATORS
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.scores import Scores
from r2p_cli.study.assignment.propensities import LEVEL
from r2p_cli.study.assignment.strata import randomized_whole, share_bias_z, uneven_shares_p_value
from r2p_cli.study.study import Study

MOST_POOLED = 0.1  # of the rows: so many keep a tenth of the bias, which can be a standard error
LEAST_SHIFT = 1.0  # in standard errors: a bias of one cuts a 95% interval's coverage to 83%


def many_categories(study: Study, scores: Scores) -> Iterator[Finding]:
    """Among the covariates, and the columns that were taken for ids."""
    if study.design != "observational" or not study.allows("--block") or study.roles.propensity:
        return
    names = [*(column.name for column in study.columns), *study.left_out_as("id")]
    cells = [each for each in map(study.rows.frame.get_column, names) if has_groups(each)]
    cells = [each for each in cells if each.n_unique() > MAX_INDICATORS]
    residual = scores.within_blocks().residual[:, 0]
    # The finest first: comparing within villages also compares within their districts.
    for own in sorted(cells, key=lambda each: -each.n_unique()):
        if why := _why(study, own, residual, LEVEL / len(cells)):
            within = Reading("If it came before the treatment", Fix(block=(own.name,)), "refitted")
            without = Reading("If it had no bearing on who was treated", Fix(exclude=(own.name,)))
            message = (
                f"{own.name!r} has more values than r2p can adjust for: {why}. Their differences "
                "can pass for an effect, or for subgroups."
            )
            yield Finding("many_categories", message, True, (within, without))
            return


def _why(study: Study, cells: pl.Series, residual: Floats, level: float) -> str:
    sample, group = study.sample, np.unique(group_codes(cells), return_inverse=True)[1]
    if randomized_whole(group, sample.arm):  # nothing to compare within one
        return ""
    pairs = [(group[rows], pair, residual[rows]) for rows, pair in sample.pairs()]
    moved = [each for each in pairs if _shift(*each) >= LEAST_SHIFT]
    # Tiny groups give a test little power, so that it is enough that the answer hangs on them.
    pooled = _pooled(study, cells)
    if pooled > MOST_POOLED and (moved or cells.name in study.covariates.adjust):
        return f"{pooled:.0%} of the rows have one that is too rare to tell apart"
    if any(_p_value(*each) * len(pairs) <= level for each in moved):
        return "after the adjustment, both the treatment and the outcome still differ among them"
    return ""


def _pooled(study: Study, cells: pl.Series) -> float:
    """The share of the rows whose category counts as one with all other rare ones."""
    levels = next((c.levels for c in study.columns if c.name == cells.name), None)
    return 0.0 if levels is None else (cells.count() - int(cells.is_in(levels).sum())) / len(cells)


def _shift(group: Ints, pair: Sample, residual: Floats) -> float:
    """The part of the effect that comes from the groups' levels, in its standard errors."""
    gap = pair.arm - pair.propensity[:, 1]
    between = gap @ means_by(group, residual)[group]
    return float(abs(between) / (np.linalg.norm(gap * residual) + 1e-300))


def _p_value(group: Ints, pair: Sample, residual: Floats) -> float:
    """That the groups have no say in the treatment, beyond the propensities."""
    chance = pair.propensity[:, 1]
    uneven = uneven_shares_p_value(group, pair.arm, chance, pair.cluster)
    if pair.cluster is not None:
        return uneven
    return 2 * min(uneven, 2 * float(ndtr(-share_bias_z(group, pair.arm, chance, residual))))
