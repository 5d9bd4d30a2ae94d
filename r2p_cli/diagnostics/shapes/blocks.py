"""Arms that were drawn within blocks or pairs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.shapes.columns import LEVEL, Columns, means_by
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study.assignment.strata import (
    FEWEST_BLOCKS,
    are_uneven_blocks,
    is_lottery,
    randomized_whole,
)

SMALL_BLOCK = 12  # rows; the estimator learns the level of a larger one for itself
WORTH_A_NOTE = 0.3  # of the outcome's variance, which comparing within blocks would take out


def blocks(columns: Columns) -> Iterator[Finding]:
    study, (rows, sample) = columns.study, _assigned_units(columns)
    groups = {
        name: codes[rows]
        for name, codes in columns.groups.items()
        if codes.max() >= FEWEST_BLOCKS - 1 and name != study.roles.cluster
    }
    level = LEVEL / max(len(groups), 1) / (sample.arms - 1)
    # The finest first: blocks often lie within sites.
    for name in sorted(groups, key=lambda name: -groups[name].max()) if len(rows) else ():
        pairs = [(groups[name][own], pair) for own, pair in sample.pairs()]
        fix = (
            Fix(block=(name,), design="randomized")
            if study.allows("--block")
            else Fix(cluster=name)
        )
        readings = (Reading("If the arms were drawn within these", fix),)
        if fix.block and study.design == "observational":
            readings = (Reading("If it came before the treatment", Fix(block=(name,))),)
        if any(are_uneven_blocks(*each, level) for each in pairs):
            yield Finding(
                "blocks",
                f"The rows of each {name!r} look like a block with a lottery of its own, and the "
                "blocks treat unequal shares. They differ in their outcomes too, which biases any "
                "comparison across them, and can turn its sign.",
                True,
                readings,
            )
        elif (
            sample.cluster is None
            and not study.roles.block
            and _gain_from_blocks(columns, groups[name], level)
        ):
            yield Finding(
                "blocks",
                f"Each {name!r} holds both arms, as a pair or a block does. The intervals are "
                "wider than they need be: name it with --block.",
            )


def _assigned_units(columns: Columns) -> tuple[Ints, Sample]:
    """One row for each independent draw. Clusters that hold both arms have no such rows."""
    sample = replace(columns.study.sample, outcome=columns.study.plain_outcome)
    sample = replace(sample, features=Features(np.empty((len(sample), 0)), ()))
    if (cluster := sample.cluster) is None:
        return np.arange(len(sample)), sample
    if not randomized_whole(cluster, sample.arm):
        return np.arange(0), sample
    first = np.unique(cluster, return_index=True)[1]
    return first, replace(sample.take(first), outcome=means_by(cluster, sample.outcome))


def _gain_from_blocks(columns: Columns, group: Ints, level: float) -> bool:
    residual, count = columns.residual, group.max() + 1
    within = np.square(residual - means_by(group, residual)[group]).sum() / (len(group) - count)
    return bool(
        len(group) <= SMALL_BLOCK * count
        and within <= (1 - WORTH_A_NOTE) * residual.var()
        and is_lottery(group, columns.treated, level)
    )
