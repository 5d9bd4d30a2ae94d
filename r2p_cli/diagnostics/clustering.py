"""Groups of rows, such as sites or users, that have a say in who is treated.

They are too many to model one by one, so no covariate adjusts for them. `--cluster` does.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.shapes.columns import means_by
from r2p_cli.diagnostics.shapes.runs import LEAST_DESIGN_EFFECT
from r2p_cli.errors import named
from r2p_cli.estimators.base import Sample
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.scores import Scores
from r2p_cli.study.assignment.balance import BALANCE_BINS
from r2p_cli.study.assignment.strata import is_mixed, randomized_whole, uneven_shares_p_value
from r2p_cli.study.covariates import hints
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Study
from r2p_cli.tables.values.integers import are_whole

LEVEL = 0.002  # a fifth of the 1% of sound experiments that any grave warning may trouble
MOST_REPEATS = 3  # rows of one id on average, for it to be a person's and not a site's
HAUSMAN_Z = COINS_Z = 3.0  # about that level


def unnamed_clusters(study: Study) -> Iterator[Finding]:
    sample, frame = study.sample, study.rows.frame
    # With counts, a row's units share its label and arm, and yet are independent.
    ids = [] if study.roles.count else study.left_out_as("id")
    names = [*ids, *study.left_out_as("post_treatment"), *(c.name for c in study.columns)]
    groupings = {name: group_codes(frame[name]) for name in names if has_groups(frame[name])}
    compared = groupings.items() if sample.arms > 1 else ()
    whole = [n for n, group in compared if _is_assigned_whole(group, study, len(groupings))]
    names = [n for n in groupings if n not in study.left_out_as("post_treatment")]
    uneven = [
        n for n, group in compared if n in names and _is_uneven(group, sample, len(groupings))
    ]
    sites = [n for n in uneven if n in ids or hints.is_stratum(n) or frame[n].dtype == pl.String]
    sites = sites or whole or _left_off_groups(study)
    if sites or (uneven and study.design != "randomized"):
        flag = "a coarser --cluster" if study.roles.cluster else "--cluster"
        yield Finding(
            "unadjusted_groups",
            f"Rows with the same {named(sites or uneven)} tend to be in the same arm, so the "
            "effects may be biased or look too certain. If those are sites or people, "
            f"pass {flag}.",
            True,
            _as_clusters(sites[0]) if sites and not study.roles.cluster else (),
        )
    elif sample.cluster is None:
        yield from _repeats(study)


def in_both_arms(study: Study) -> Iterator[Finding]:
    for name, rows in study.ids.items():
        cells = pl.DataFrame(
            {"id": rows.frame[name], "arm": rows.units.arm, "y": rows.units.values}
        ).drop_nulls()
        by_id = cells.group_by("id").agg(pl.col("arm", "y").n_unique())
        both = by_id.filter(pl.col("arm") > 1)
        if len(both) < max(0.005 * len(by_id), 1) or len(cells) > MOST_REPEATS * len(by_id):
            continue
        # In a paired design every id is in both arms, with an outcome for each.
        is_paired = len(both) > len(by_id) / 2 or (both["y"] > 1).sum() > len(both) / 2
        readings = (Reading("If each had both by design", Fix(cluster=name)),)
        if len(both) > len(by_id) / 2 and study.allows("--block"):
            fix = Fix(block=(name,), design="randomized")
            readings = (Reading("If each had both by design, as chance decided", fix),)
        # Where each row had a coin of its own, comparing the rows is sound.
        is_grave = not is_paired or not _are_coins(rows, name)
        count = f"{len(both):,}" if study.drawn.is_whole else f"{len(both) / len(by_id):.1%} of the"
        yield Finding(
            "id_in_both_arms",
            f"{count} values of {name!r} occur in more than one arm. If one unit was logged under "
            "both, that dilutes the effect: remove its rows. If each had both by design, as in a "
            "crossover, pass --block or --cluster.",
            is_grave,
            readings if is_paired and is_grave else (),
        )
        return


def staggered_confounding(study: Study, scores: Scores) -> Iterator[Finding]:
    """Hausman's idea: clusters that start early should do no better than the model expects."""
    if (
        not study.assignment
        or not study.assignment.is_staggered
        or (cluster := study.sample.cluster) is None
    ):
        return
    sizes = np.bincount(cluster)
    share, residual = (
        np.bincount(cluster, each) / sizes for each in (scores.arm > 0, scores.residual[:, 0])
    )
    terms = (share - share.mean()) * (residual - residual.mean())
    if abs(terms.sum()) > HAUSMAN_Z * np.linalg.norm(terms):
        yield Finding(
            "unadjusted_groups",
            f"Each {study.roles.cluster!r} starts the treatment at a time of its own, and those "
            "that start early differ in their outcomes. No covariate adjusts for that: give "
            "it a row for each period, and pass --design did with --unit and --time.",
            grave=True,
        )


def _repeats(study: Study) -> Iterator[Finding]:
    repeated = [name for name, rows in study.ids.items() if has_groups(rows.frame[name])]
    repeated.sort(key=lambda name: _are_coins(study.ids[name], name))
    if repeated:
        is_grave = not _are_coins(study.ids[repeated[0]], repeated[0])
        yield Finding(
            "repeated_rows",
            f"{repeated[0]!r} looks like an identifier, but its values repeat. Rows that belong "
            "together are not independent: remove duplicates, or pass --cluster. If they are "
            "independent, confirm with --exclude.",
            is_grave,
            _as_clusters(repeated[0]) if is_grave else (),
        )
    elif study.columns and study.sample.arms > 1:
        twins = group_codes(study.sample.features.frame.hash_rows())
        if _is_uneven(twins, study.sample, 1) and randomized_whole(twins, study.sample.arm):
            yield Finding(
                "repeated_rows",
                "Many rows have the same covariates and arm as another row. Remove duplicates, or "
                "name the unit with --cluster. Otherwise the intervals are too narrow, and noise "
                "can pass for subgroups.",
                grave=True,
            )


def _are_coins(rows: Rows, name: str) -> bool:
    """Whether an id's rows share an arm as often as independent draws would: no more or less."""
    treated, group = np.sign(rows.units.arm), group_codes(rows.frame[name])
    share, sizes = treated.mean(), np.bincount(group)
    if share == 0 or (sizes > 1).sum() < FEWEST_CLUSTERS:
        return False
    terms = np.bincount(group, treated - share) ** 2 - np.bincount(group, (treated - share) ** 2)
    error = share * (1 - share) * np.sqrt(2 * sizes @ (sizes - 1))
    return bool(abs(terms.sum()) <= COINS_Z * error)


def _left_off_groups(study: Study) -> list[str]:
    """Naming the covariates must not hide that whole groups were assigned, if that matters."""
    said, sample, found = study.covariates, study.sample, []
    seen = {*said.names, *said.excluded, *study.roles.columns}
    residual = study.plain_outcome - means_by(sample.arm, study.plain_outcome)[sample.arm]
    for cells in study.rows.frame if sample.arms > 1 and sample.blocking is None else ():
        if cells.name not in seen and has_groups(cells) and not cells.has_nulls():
            group = group_codes(cells)
            fewest = min(len(np.unique(group[sample.arm == arm])) for arm in range(sample.arms))
            totals = np.bincount(group, residual)
            matters = totals @ totals > LEAST_DESIGN_EFFECT * (residual @ residual)
            if matters and fewest >= FEWEST_CLUSTERS and _is_assigned_whole(group, study, 1):
                found.append(cells.name)
    return found


def _as_clusters(name: str) -> tuple[Reading, ...]:
    return (Reading(f"If rows with the same {name!r} belong together", Fix(cluster=name)),)


def has_groups(series: pl.Series) -> bool:
    """Fewer values than this are already tested, and adjusted for, one by one."""
    if series.dtype.is_float() and not are_whole(series):
        return False
    present = series.drop_nulls()
    return BALANCE_BINS < present.n_unique() < 0.9 * len(present)


def group_codes(series: pl.Series) -> Ints:
    """Each missing value is a group of its own."""
    ranks = series.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    return np.where(ranks > 0, ranks, len(ranks) + 1 + np.arange(len(ranks)))


def _is_assigned_whole(group: Ints, study: Study, tests: int) -> bool:
    """Whether each group has one arm. Propensities would only learn that by heart."""
    sample = study.sample
    if study.roles.cluster or study.roles.count or is_mixed(group, sample.arm).any():
        return False
    treated = np.sign(sample.arm)
    chance = np.full(len(treated), treated.mean())
    return uneven_shares_p_value(group, treated, chance, None) * tests <= LEVEL


def _is_uneven(group: Ints, sample: Sample, tests: int) -> bool:
    p_value = uneven_shares_p_value(
        group, np.sign(sample.arm), 1 - sample.propensity[:, 0], sample.cluster
    )
    return sample.has_all_chances and p_value * tests <= LEVEL
