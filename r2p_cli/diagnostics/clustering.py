"""Groups of rows, such as sites or users, that have a say in who is treated.

They are too many to model one by one, so no covariate adjusts for them. `--cluster` does.
"""

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.errors import Notice
from r2p_cli.estimators.base import Sample
from r2p_cli.study.balance import BALANCE_BINS
from r2p_cli.study.flags import flag_with
from r2p_cli.study.strata import randomized_whole, uneven_shares_p_value
from r2p_cli.study.study import Study

LEVEL = 0.002


def unnamed_clusters(study: Study) -> list[Notice]:
    sample, ids = study.sample, study.left_out_as("id")
    candidates = [*sample.features.frame, *(study.frame[name] for name in ids)]
    groupings = {series.name: _codes(series) for series in candidates if _has_groups(series)}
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
