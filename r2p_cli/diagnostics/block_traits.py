"""A rule on a trait of whole blocks, where the blocks could not be the units of its test."""

from collections.abc import Iterator

from r2p_cli.binning import bin_column
from r2p_cli.errors import named
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.scores import Scores
from r2p_cli.search.block_traits import FEWEST_BLOCKS, blocks_of, is_trait
from r2p_cli.search.rows import COARSE_BINS
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Study


def rule_on_blocks(study: Study, scores: Scores, split_on: list[str]) -> Iterator[Finding]:
    if not split_on or (block := blocks_of(scores)) is None:
        return
    count, features, strata = int(block.max()) + 1, study.sample.features, study.roles.strata
    if count >= FEWEST_BLOCKS and not study.holdout:
        return
    traits = []
    for at, column in enumerate(study.columns):
        if column.name in split_on and column.name not in strata:
            bins = bin_column(features.values[:, at], features.search_levels[at], COARSE_BINS)
            traits += [column.name] * is_trait(bins.codes, bins.count, bins.ordered, block)
    if not traits:
        return
    can_cluster = len(strata) == 1 and count >= FEWEST_CLUSTERS
    is_grave = can_cluster and count >= FEWEST_BLOCKS
    yield Finding(
        "rule_on_blocks",
        f"The rules on {named(traits)} sort whole blocks, but were tested by rows. They show that "
        f"these {count:,} blocks differ, and not why: they may not hold for others."
        + f" To test that, pass --cluster {strata[0]}."
        * can_cluster,
        is_grave,
        (Reading("If the rules should hold for other blocks", Fix(cluster=strata[0])),) * is_grave,
    )
