"""Groups of rows, such as sites or users, that have a say in who is treated.

They are too many to model one by one, so no covariate adjusts for them. `--cluster` does.
"""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc, expit, logit

from r2p_cli.arrays import Floats, Ints
from r2p_cli.errors import Notice
from r2p_cli.estimators.base import Sample
from r2p_cli.study.balance import BALANCE_BINS
from r2p_cli.study.flags import flag_with

LEVEL = 0.002
ONE_ARM_SHARE = 0.9  # of rows in groups with a single arm, for groups to count as randomized whole


def uneven_shares_p_value(group: Ints, arm: Ints, chances: Floats, cluster: Ints | None) -> float:
    """Do two independent units of one group share an arm more often than their chances explain?"""
    gap: Any = arm - chances
    spread: Any = chances * (1 - chances)
    if cluster is not None:  # a cluster's rows within a group are one unit
        pairs = group.astype(np.int64) * (int(cluster.max()) + 1) + cluster
        _, first, unit = np.unique(pairs, return_index=True, return_inverse=True)
        group, gap, spread = group[first], np.bincount(unit, gap), np.bincount(unit, spread)

    def pair_sums(values: Floats) -> Floats:
        return np.bincount(group, values) ** 2.0 - np.bincount(group, values**2)

    variances = 2 * max(pair_sums(spread), pair_sums(gap**2), key=np.sum)
    if variances.sum() <= 1e-9:
        return 1.0
    z = pair_sums(gap).sum() / np.sqrt(variances.sum())
    freedom = variances.sum() ** 2 / (variances @ variances)  # the effective number of groups
    return float(chdtrc(freedom, max(freedom + z * np.sqrt(2 * freedom), 0)))


def randomized_whole(group: Ints, arm: Ints) -> bool:
    sizes, treated = np.bincount(group), np.bincount(group, arm)
    shared, one_arm = sizes > 1, (treated == 0) | (treated == sizes)
    return bool(sizes[shared & one_arm].sum() >= ONE_ARM_SHARE * sizes[shared].sum())


def match_group_shares(chances: Floats, arm: Ints, group: Ints) -> Floats:
    """Shift each group's log odds until its chances add up to its number treated."""
    odds, treated = logit(chances), np.bincount(group, arm)
    for _ in range(12):
        chances = expit(odds)
        slope = np.bincount(group, chances * (1 - chances)) + 1e-9
        odds += np.clip((treated - np.bincount(group, chances)) / slope, -1, 1)[group]
    return expit(odds)


def group_notices(frame: pl.DataFrame, ids: list[str], sample: Sample) -> list[Notice]:
    """`frame` has the sample's covariates, and the columns `ids` that were left out as such."""
    groupings = {series.name: _codes(series) for series in frame if _has_groups(series)}
    uneven = [
        name
        for name, group in groupings.items()
        if sample.arms == 2 and _is_uneven(group, sample, len(groupings))
    ]
    if uneven:
        return [_unadjusted(uneven, sample.cluster is not None)]
    if sample.cluster is not None:
        return []
    if repeated := [name for name in ids if name in groupings]:
        return [_repeated_ids(repeated[0])]
    twins = _codes(sample.features.frame.hash_rows())
    if sample.arms == 2 and _is_uneven(twins, sample, 1) and randomized_whole(twins, sample.arm):
        message = (
            "Many rows have the same covariates and arm as another row. If they are duplicates, "
            "remove them; if they are one unit measured again, name it with --cluster. Otherwise "
            "the intervals are too narrow, and noise can pass for subgroups."
        )
        return [Notice("repeated_rows", message)]
    return []


def _has_groups(series: pl.Series) -> bool:
    """Fewer values than this are already tested, and adjusted for, one by one."""
    present = series.drop_nulls()
    if series.dtype.is_float() and not (present == present.round()).all():
        return False
    return BALANCE_BINS < present.n_unique() < 0.9 * len(present)


def _codes(series: pl.Series) -> Ints:
    """Each missing value is a group of its own."""
    ranks = series.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    return np.where(ranks > 0, ranks, len(ranks) + 1 + np.arange(len(ranks)))


def _is_uneven(group: Ints, sample: Sample, tests: int) -> bool:
    p_value = uneven_shares_p_value(group, sample.arm, sample.propensity, sample.cluster)
    return p_value * tests <= LEVEL


def _unadjusted(names: list[str], clustered: bool) -> Notice:
    fix = "a coarser --cluster" if clustered else flag_with("--cluster", names[:1])
    return Notice(
        "unadjusted_groups",
        f"Rows with the same {' or '.join(map(repr, names[:5]))} tend to be in the same arm, and "
        "the effects are not fully adjusted for that, so they may be biased or look too certain. "
        f"If the values are sites, people or other groups, fit again with {fix}. If they came "
        "after the treatment, use --exclude.",
    )


def _repeated_ids(name: str) -> Notice:
    return Notice(
        "repeated_rows",
        f"{name!r} looks like an identifier, but its values repeat. Rows that belong together "
        f"are not independent: remove duplicates, or pass {flag_with('--cluster', [name])}. If "
        f"they are independent, confirm with {flag_with('--exclude', [name])}.",
    )
