"""How sure each split of a finished tree is: of its column, and of its threshold."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from r2p_cli.search.cuts import DECISIVE, BinScores, threshold_cuts
from r2p_cli.search.effect_test import HomogeneityTest
from r2p_cli.search.histograms import ByBin, cut_sums
from r2p_cli.search.influence import centred
from r2p_cli.search.rows import Path
from r2p_cli.search.tree import Node, SplitEvidence

# Another column is nearly as good if it wins so many resamples, which an idle one seldom does by
# chance. Or if it has so much of the evidence: in many rows, even a close copy loses every time.
WINS_ENOUGH, NEARLY_ALL = 0.1, 0.9
MOST_ALTERNATIVES = 5  # only to keep the report short
ALIKE = 0.3  # a correlation of two columns' evidence over the resamples: four standard errors
TIED = 1e-3  # in log evidence, which is rounded as float32


class Certainty(NamedTuple):
    p_value: float  # of the column alone
    chosen: float  # the share of resamples in which it beats every column that no rule uses
    alternatives: list[tuple[int, float]]  # other columns and their shares, largest first
    ends: tuple[float, float] | None  # the threshold is over the first, and at most the second


def split_certainty(tree: Node, test: HomogeneityTest, alpha: float) -> dict[Node, Certainty]:
    paths = dict(_splits(tree, ()))
    ends, found = _ranges(paths, test, alpha), {}
    used = {node.column for node in paths}
    for node, evidence in _split_evidence(paths, test).items():
        found[node] = Certainty(
            evidence.p_value, *_competitors(evidence, node.column, used), ends.get(node)
        )
    return found


def _competitors(
    evidence: SplitEvidence, column: int, used: set[int]
) -> tuple[float, list[tuple[int, float]]]:
    """The rules' other columns do not compete, nor their stand-ins: their order is no matter."""
    resampled, others = evidence.resampled.astype(float), list(used - {column})
    centred = resampled - resampled.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    likeness = (centred @ centred[others].T).max(axis=1, initial=0)
    stands_in = likeness > np.maximum(centred @ centred[column], ALIKE) + TIED
    resampled[stands_in] = resampled[others] = -np.inf
    wins, typical = resampled >= resampled.max(axis=0) - TIED, np.median(resampled, axis=1)
    shares = (wins / wins.sum(axis=0)).mean(axis=1)
    is_close = (shares >= WINS_ENOUGH) | (typical >= NEARLY_ALL * max(typical[column], DECISIVE))
    ranked = np.lexsort((-typical, -shares)).tolist()
    close = [(at, float(shares[at])) for at in ranked if at != column and is_close[at]]
    return float(shares[column]), close[:MOST_ALTERNATIVES]


def _splits(node: Node, path: Path) -> Iterator[tuple[Node, Path]]:
    if node.split:
        yield node, path
        for child, is_left in zip(node.children, (True, False), strict=True):
            yield from _splits(child, (*path, (node.split, is_left)))


def _split_evidence(paths: dict[Node, Path], test: HomogeneityTest) -> dict[Node, SplitEvidence]:
    """A split that followed no test has the evidence of its own rows looked up now."""
    untested = [node for node, path in paths.items() if path and not node.evidence]
    leaves = test.leaves.of([paths[node] for node in untested]) if untested else []
    by_column = {node: leaf.by_column for node, leaf in zip(untested, leaves, strict=True)}
    return {
        node: node.evidence or test.split_evidence(node.column, by_column.get(node))
        for node in paths
    }


def _ranges(
    paths: dict[Node, Path], test: HomogeneityTest, alpha: float
) -> dict[Node, tuple[float, float]]:
    nodes = [node for node in paths if node.split and node.split.has_threshold]
    if not nodes:
        return {}
    searched, wanted, found = test.searched, [], {}
    around = [paths[node] + _neighbours(node) for node in nodes]
    for node, leaf in zip(nodes, centred(searched, around, test.leaves.limit), strict=True):
        contrast = node.choice.contrast if node.choice else test.contrasts[-1]
        by_block = test.columns[node.column].blocks > 0
        wanted.append(ByBin(leaf, contrast, node.column, by_block=by_block))
    all_sums = searched.map_reduce(partial(cut_sums, wanted))
    for node, path, sums in zip(nodes, around, all_sums, strict=True):
        assert node.split
        design_effect = max(each.design_effect[node.column] for each in test.root.evidence)
        if bins := credible_bins(sums.bins(True, design_effect), node.split.missing_left, alpha):
            rows = searched.sample.inside(path)
            found[node] = searched.sample.covariates.ends(node.column, rows, *bins)
    return found


def _neighbours(node: Node) -> Path:
    """The thresholds below a split on its own column. Their steps are no evidence of its place."""
    return tuple(
        (each.split, not is_left)
        for child, is_left in zip(node.children, (True, False), strict=True)
        for each in child.walk()
        if each.split and each.split.has_threshold and each.column == node.column
    )


def credible_bins(bins: BinScores, missing_left: bool, alpha: float) -> tuple[int, int] | None:
    """The bins on the outer sides of the middle thresholds, each weighed by its likelihood."""
    filled = bins.counts > 0
    goes_left, present = threshold_cuts(filled, missing_left), np.flatnonzero(filled[:-1])
    if not len(goes_left):
        return None
    gains = bins.gains(goes_left)
    # Rows near the cut may be as noisy as those of the noisier side.
    best = goes_left[gains.argmax()]
    noise = max(bins.noise(gains.max()), *(bins.within(side).noise() for side in (best, ~best)))
    posterior = np.exp((gains - gains.max()) / (2 * noise)).cumsum()
    first, last = np.searchsorted(posterior / posterior[-1], [alpha / 2, 1 - alpha / 2])
    return int(present[first]), int(present[last + 1])
