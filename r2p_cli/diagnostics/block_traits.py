"""A rule on a trait of whole blocks, where the blocks could not be the units of its test."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.arrays import Ints
from r2p_cli.binning import bin_column
from r2p_cli.errors import named
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.scores import Scores
from r2p_cli.search.block_traits import FEWEST_BLOCKS, blocks_of, is_trait
from r2p_cli.search.rows import COARSE_BINS
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Study


def rule_on_blocks(study: Study, scores: Scores, split_on: list[str]) -> Iterator[Finding]:
    if not split_on or scores.blocking is None:
        return
    strata = study.roles.strata
    for name, block in _coarser_strata(study, scores):
        if traits := _traits(study, split_on, block):
            sorts = f"whole groups of {named([name])}, but were tested by their parts"
            yield _finding(study, traits, sorts, "groups", block, name)
            return
    if (own := blocks_of(scores)) is None or (own.max() + 1 >= FEWEST_BLOCKS and not study.holdout):
        return
    if traits := _traits(study, split_on, own):
        sorts = "whole blocks, but were tested by rows"
        yield _finding(study, traits, sorts, "blocks", own, strata[0] if len(strata) == 1 else None)


def _coarser_strata(study: Study, scores: Scores) -> list[tuple[str, Ints]]:
    """Of crossed columns, each whose values span several of the test's units, the finest first.

    A site's men and its women are two blocks, but they share the site's effect.
    """
    assert scores.blocking is not None
    units = len(np.unique(scores.blocking["block"]))
    if scores.cluster is not None:
        units = min(units, len(np.unique(scores.cluster)))
    found = []
    for name in study.roles.strata:
        keys, block = np.unique(study.rows.frame[name].hash().to_numpy(), return_inverse=True)
        if 1 < len(keys) < units:
            found.append((name, block))
    return sorted(found, key=lambda each: -each[1].max())


def _traits(study: Study, split_on: list[str], block: Ints) -> list[str]:
    features, traits = study.sample.features, []
    for at, column in enumerate(study.columns):
        if column.name in split_on and column.name not in study.roles.strata:
            bins = bin_column(features.values[:, at], features.search_levels[at], COARSE_BINS)
            traits += [column.name] * is_trait(bins.codes, bins.count, bins.ordered, block)
    return traits


def _finding(
    study: Study, traits: list[str], sorts: str, noun: str, block: Ints, column: str | None
) -> Finding:
    count = int(block.max()) + 1
    these = f"these {count:,} {noun}" if study.drawn.is_whole else f"these {noun}"
    message = (
        f"The rules on {named(traits)} sort {sorts}. They show that {these} differ, and not why: "
        "they may not hold for others."
    )
    if column is None or count < FEWEST_CLUSTERS:
        return Finding("rule_on_blocks", message)
    reading = Reading(f"If the rules should hold for other {noun}", _as_cluster(study, column))
    is_grave = count >= FEWEST_BLOCKS
    message += f" To test that, pass --cluster {column} in place of --block."
    return Finding("rule_on_blocks", message, is_grave, (reading,) * is_grave)


def _as_cluster(study: Study, column: str) -> Fix:
    """Blocks may lie within clusters, but may not cross them."""
    frame, strata = study.rows.frame, study.roles.strata
    others = tuple(name for name in strata if name != column)
    if not others or frame.n_unique(others) == frame.n_unique(strata):
        return Fix(cluster=column)
    return Fix(cluster=column, without=("block",), adjust=others)
