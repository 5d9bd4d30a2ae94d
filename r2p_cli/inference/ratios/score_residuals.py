"""Scores from which the search, and any sums, give the log hazard or odds ratio of a set of rows.

Such a ratio has no arms' means. But one step of Newton's method, from the ratio of all rows, is a
quotient of two sums over the rows: of their score residuals, and of their parts of the information.

The model is stratified by predicted risk. Neither ratio is collapsible: it lies nearer to 1 where
risks are more mixed, so without strata any strong risk factor would seem to modify it.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import Contrast, Quotient
from r2p_cli.inference.ratios.estimates import RatioModel, ratio_model
from r2p_cli.inference.ratios.event_table import EventTable, time_grid
from r2p_cli.inference.scores import Scores

# A stratum's own level then hides about 1% of its rows' variance. Fifty leave a normal risk score
# under 1% of its variance.
STRATUM_ROWS, MOST_STRATA = 100, 50
MOST_TIMES = 500  # Efron's method makes up for so mild a rounding
MOST_RATIO_ARMS = 4  # the scores' width grows with the square of the arms


@dataclass(frozen=True, kw_only=True)
class ScoreResiduals:
    """Learnt from the rows in memory. It holds none of them, so it can be sent to a worker."""

    edges: Floats  # between the strata
    times: Floats | None
    shares: Floats  # of the arms in the weight
    models: list[tuple[RatioModel, float] | None]  # for each treated arm, with its log ratio

    @classmethod
    def of(cls, scores: Scores) -> "ScoreResiduals":
        strata = int(np.clip(len(scores) // STRATUM_ROWS, 1, MOST_STRATA))
        edges = np.quantile(_risk(scores), np.arange(1, strata) / strata, method="lower")
        times, weights = time_grid(scores, MOST_TIMES), scores.weights
        lines = _lines(scores, edges, times)
        models = [ratio_model(lines.pair(arm)) for arm in range(1, scores.arms)]
        return cls(
            edges=edges,
            times=times,
            shares=np.bincount(scores.arm, weights, scores.arms) / weights.sum(),
            # An infinite ratio is the same everywhere.
            models=[(m, m.log_ratio) if m and all(m.has_events) else None for m in models],
        )

    def __call__(self, scores: Scores) -> Scores:
        """With two more responses for each treated arm, whose predictions are 0."""
        lines = _lines(scores, self.edges, self.times)
        added = np.zeros((len(scores), len(self.models), 2))
        for arm, fitted in enumerate(self.models, 1):
            if fitted:
                (model, log_ratio), own = fitted, (lines.arm == 0) | (lines.arm == arm)
                pair = replace(lines, arm=np.sign(lines.arm)).take(own)
                score, information = model.residuals(log_ratio, pair)
                added[own, arm - 1] = np.transpose([score + log_ratio * information, information])
        # The arms' means are then added, and each must count as it did in the model.
        residual = added.reshape(len(scores), 2 * len(self.models)) * self.shares[scores.arm, None]
        predicted = np.pad(scores.predicted, ((0, 0), (0, residual.shape[1] * scores.arms)))
        residual = np.hstack([scores.residual, residual])
        return replace(scores, predicted=predicted, residual=residual, follow_up=None)


def log_ratios(arms: int) -> list[Contrast]:
    """Of each treated arm, in such scores."""
    cells = np.repeat(np.eye(2 * arms - 1), arms, axis=1)
    return [Quotient(cells[2 * arm - 1], below=cells[2 * arm]) for arm in range(1, arms)]


def widened(contrast: Contrast) -> Contrast:
    """A contrast of the outcome's means, in such scores."""
    arms = len(contrast.weights)
    return replace(contrast, weights=np.pad(contrast.weights, (0, 2 * arms * (arms - 1))))


def _risk(scores: Scores) -> Floats:
    """In single precision, so that rounding in another batch or machine seldom breaks a tie."""
    return scores.predicted.mean(axis=1).astype(np.float32).astype(float)


def _lines(scores: Scores, edges: Floats, times: Floats | None) -> EventTable:
    lines = EventTable.of(scores, scores.weights, times)
    return replace(lines, stratum=np.searchsorted(edges, _risk(scores)))
