"""Each row's influence on the effect in its leaf, given the sums over that whole leaf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Centre, Scores
from r2p_cli.search.rows import Batch, Chosen, Path, SearchRows, pick

WINSORIZE_AT = 3  # standard deviations: normal noise is all but untouched
TAILS_DIFFER_Z = 1.65  # a test at 10%, since needless caution costs only power


@dataclass(frozen=True)
class Influence:
    """Of some rows on one effect."""

    robust: Floats  # from winsorized residuals
    raw: Floats
    size: Floats | None  # None if alike for all


@dataclass(frozen=True)
class LeafRows:
    """A batch's rows in one leaf."""

    rows: Chosen
    arm: Ints
    unit: Ints
    count: Floats | None
    influences: list[Influence]  # one for each contrast

    def counted(self, values: Any) -> Any:
        """Times the number of units that each row stands for. None stands for ones."""
        if values is None:
            return self.count
        return values if self.count is None else values * self.count

    def product(self, first: Floats, second: Floats) -> float:
        return float(np.einsum("i,i", self.counted(first), second))


@dataclass(frozen=True)
class Centred:
    """A leaf, with all that a batch needs to know of its other rows."""

    path: Path
    limit: float | None  # of the winsorized residuals
    raw: Centre
    robust: Centre

    def read(self, batch: Batch, contrasts: Sequence[Contrast]) -> LeafRows:
        rows = batch.inside(self.path)
        raw, robust = _raw_and_robust(batch, rows, self.limit)
        influences = []
        for contrast in contrasts:
            influence = contrast.influence(raw, self.raw)
            clipped = influence if robust is raw else contrast.influence(robust, self.robust)
            influences.append(Influence(clipped, influence, contrast.shares(raw, self.raw)))
        return LeafRows(rows, raw.arm, pick(batch.unit, rows), raw.count, influences)


def centred(searched: SearchRows, paths: Sequence[Path], limit: float | None) -> list[Centred]:
    sums = searched.map_reduce(partial(_centres, paths, limit))
    return [Centred(path, limit, *own) for path, own in zip(paths, sums, strict=True)]


def _centres(paths: Sequence[Path], limit: float | None, batch: Batch) -> Each[Each[Centre]]:
    pairs = (_raw_and_robust(batch, batch.inside(path), limit) for path in paths)
    return Each(Each(scores.centre() for scores in pair) for pair in pairs)


def _raw_and_robust(batch: Batch, rows: Chosen, limit: float | None) -> tuple[Scores, Scores]:
    own = batch.scores if rows is None else replace(batch.scores, cluster=None).take(rows)
    raw = own.within_blocks()
    if limit is None:
        return raw, raw
    return raw, replace(own, residual=np.clip(own.residual, -limit, limit)).within_blocks()


@dataclass(frozen=True)
class _Tails(FieldByField):
    """By arm: the weights, and the sums and sums of squares of the excess and of its sign."""

    weight: Floats
    totals: Floats
    squares: Floats


def winsorizing_limit(searched: SearchRows, contrasts: Sequence[Contrast]) -> float | None:
    """Heavy tails hide an effect's variation. They are clipped, if they are alike in all arms."""
    residual = searched.sample.scores.residual
    if residual.shape[1] > 1:  # clipping each would change how they go together
        return None
    limit = float(WINSORIZE_AT * residual.std())
    tails = searched.map_reduce(partial(_tails, limit))
    for contrast in contrasts:
        by_arm = contrast.weights / tails.weight
        if (
            np.abs(tails.totals @ by_arm) > TAILS_DIFFER_Z * (tails.squares @ by_arm**2) ** 0.5
        ).any():
            return None
    return limit if tails.squares.any() else None


def _tails(limit: float, batch: Batch) -> _Tails:
    rows = batch.inside(())
    scores = batch.scores if rows is None else batch.scores.take(rows)
    beyond = scores.take(np.abs(scores.residual[:, 0]) > limit)
    signs, count = np.sign(beyond.residual[:, 0]), 1 if beyond.count is None else beyond.count
    both = np.array([beyond.residual[:, 0] - limit * signs, signs]) * beyond.weights
    totals, squares = (
        np.array([np.bincount(beyond.arm, line * count, scores.arms) for line in both**power])
        for power in (1, 2)
    )
    return _Tails(scores.centre().weight, totals + 0.0, squares + 0.0)
