"""Which columns restate the outcome or carry the effect, found jointly.

A quick additive model stands in for the estimator. The column that does most harm is removed and
the model fitted again, so that a second column cannot take its place unseen.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Sample
from r2p_cli.study.covariates.departure import Departure

MOST_ROWS, MOST_CELLS = 10_000, 4_000_000  # limits of time, as are the next
MOST_TERMS, MOST_REMOVED, MOST_LEVELS = 30, 40, 12
SETTLED_Z = 2.0  # once a fault is known, lesser signs of it count too
LATE_EXPLAINS, LATE_MOVES = 0.1, 0.03  # shares of the variance: alone, and with a shifted effect


@dataclass(frozen=True)
class _Fit:
    departure: Departure
    contributions: dict[int, Floats]  # to the prediction, by column


class Attribution:
    def __init__(self, pair: Sample) -> None:
        """`pair` has two arms."""
        most = max(min(MOST_ROWS, MOST_CELLS // (8 * len(pair.features.levels))), 500)
        if len(pair) > most:
            pair = pair.take(
                np.sort(np.random.default_rng(0).choice(len(pair), most, replace=False))
            )
        blocks = list(map(_basis, pair.features.values.T, pair.features.levels))
        self.pair, self.source = pair, np.repeat(range(len(blocks)), [len(b) for b in blocks])
        self.terms = np.vstack(blocks)
        # Slopes are those within the arms, so that the effect itself is not put down to a column.
        by_arm = np.eye(2)[pair.arm] / np.bincount(pair.arm)
        means = self.terms @ by_arm
        self.terms -= means[:, pair.arm]
        lengths = np.linalg.norm(self.terms, axis=1, keepdims=True)
        lengths[lengths < 1e-9 * np.abs(means).max(axis=1, keepdims=True) + 1e-300] = np.inf
        self.terms /= lengths
        self.gaps = np.diff(means / lengths)[:, 0]  # between the arms
        self.target = pair.outcome - (pair.outcome @ by_arm)[pair.arm]

    def culprits(
        self,
        protected: Collection[int],
        late: Collection[int],
        gone: Collection[int] = (),
        is_known: bool = False,
    ) -> list[int]:
        """Worst first. With `is_known`, the estimator showed a fault that this may miss."""
        removed: list[int] = []
        while len(removed) < MOST_REMOVED:
            fit = self._fit([*gone, *removed])
            found, is_open = fit.departure, bool(removed or is_known)
            lingers = is_open and found.z * np.sign(found.plain) >= SETTLED_Z and found.shift >= 0.5
            if not (found.is_suspect or lingers or (is_known and not removed)):
                break
            harm = self._harm(fit, by_shift=not found.is_restated and (found.is_shifted or lingers))
            worst = max(harm, key=lambda at: harm[at] * (3 if at in late else 1), default=None)
            if worst is None or worst in protected:
                break
            removed.append(worst)
        return removed

    def restating(self, protected: Collection[int], late: Collection[int]) -> list[int]:
        """Only what it takes to break a restatement. Of a reading and its baseline, the reading."""
        removed: list[int] = []
        while len(removed) < MOST_REMOVED and (fit := self._fit(removed)).departure.is_restated:
            harm = {at: own for at, own in self._harm(fit, False).items() if at not in protected}
            worst = max(harm, key=lambda at: harm[at] * (3 if at in late else 1), default=None)
            if worst is None or harm[worst] < 0.2 * (self.target @ self.target):
                break
            removed.append(worst)
        return removed

    def late_that_matter(self, late: Collection[int]) -> list[int]:
        """Those that the model leans on, if the late columns together change the answer."""
        whole, without = self._fit(()), self._fit(late).departure
        gain = whole.departure.explained - without.explained
        moved = abs(whole.departure.adjusted - without.adjusted) >= 0.7
        if gain < (LATE_MOVES if moved else LATE_EXPLAINS):
            return []
        harm = self._harm(whole, by_shift=False)
        return sorted((at for at in harm if at in late), key=lambda at: -harm[at])

    def _harm(self, fit: _Fit, by_shift: bool) -> dict[int, float]:
        towards = np.sign(fit.departure.z) * (self.pair.arm - self.pair.propensity[:, 1])
        return {
            at: float(own @ (towards if by_shift else self.target))
            for at, own in fit.contributions.items()
        }

    def _fit(self, without: Collection[int]) -> _Fit:
        chosen = self._select(np.flatnonzero(~np.isin(self.source, list(without))))
        design, pair = self.terms[chosen].T, self.pair
        weights, source = np.linalg.lstsq(design, self.target)[0], self.source[chosen]
        design = design + np.outer(pair.arm - pair.arm.mean(), self.gaps[chosen])
        pooled, predicted = design @ weights, np.empty((len(pair), 2))
        for arm in (0, 1):
            own = np.column_stack([np.ones(len(pair)), design])
            rows, ridge = own[pair.arm == arm], np.diag([0] + [0.02] * len(chosen))
            gaps = np.linalg.solve(
                rows.T @ rows + ridge, rows.T @ (pair.outcome - pooled)[pair.arm == arm]
            )
            predicted[:, arm] = pooled + own @ gaps
        parts = {
            int(at): design[:, source == at] @ weights[source == at] for at in np.unique(source)
        }
        return _Fit(Departure.of(pair, predicted), parts)

    def _select(self, allowed: Ints) -> list[int]:
        """Forward selection, until the best term gains no more than the best of noise would."""
        terms, residual, rows = self.terms[allowed], self.target.copy(), len(self.target)
        lengths, axes = np.square(terms).sum(axis=1), np.empty((0, rows))
        chosen: list[int] = []
        while len(allowed) and len(chosen) < min(MOST_TERMS, rows // 10):
            gains = np.where(lengths > 1e-6, (terms @ residual) ** 2 / np.maximum(lengths, 1e-6), 0)
            best, left = int(gains.argmax()), residual @ residual
            is_exact = left <= 1e-12 * (self.target @ self.target)
            if is_exact or gains[best] * rows <= (2 * np.log(len(allowed)) + 2) * left:
                break
            axis = terms[best] - (axes @ terms[best]) @ axes
            axis /= np.linalg.norm(axis)
            residual -= (axis @ residual) * axis
            lengths, axes = lengths - (terms @ axis) ** 2, np.vstack([axes, axis])
            chosen.append(int(allowed[best]))
        return chosen


def _basis(values: Floats, levels: int) -> Floats:
    """A column's terms, as lines: indicators, or the value with some bends and steps."""
    missing = np.isnan(values)
    if levels or missing.all():
        return np.array(
            [missing, *(values == code for code in range(min(levels, MOST_LEVELS)))], float
        )
    present = values[~missing]
    filled = np.where(missing, np.median(present), values)
    knots = np.unique(np.quantile(present, [0.1, 0.3, 0.5, 0.7, 0.9], method="lower"))
    knots = knots[knots < present.max()]
    bends = [np.maximum(filled - knot, 0) for knot in knots if knot > present.min()]
    steps = [filled > knot for knot in knots[::2]]
    return np.array([filled, *bends, *steps, *([missing] if missing.any() else [])], float)
