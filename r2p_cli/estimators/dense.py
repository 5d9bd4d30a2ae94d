"""A complete numeric matrix, for backends that take neither categories nor gaps."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, State

MAX_INDICATORS = 30  # per column, most frequent first: the 31st has at most 3% of the rows
VALUE, IS_MISSING = -1, -2
MAX_DEVIATIONS = 6.0  # a normal column passes it twice in a billion rows


@dataclass(frozen=True)
class Dense:
    """Fills gaps with the median, flags them, and turns categories into indicators."""

    source: Ints  # the input column behind each output column
    code: Ints  # the category it indicates, or VALUE, or IS_MISSING
    fill: Floats
    center: Floats
    scale: Floats

    @classmethod
    def learn(cls, features: Features) -> "Dense":
        plan = [
            (index, code, fill)
            for index, levels in enumerate(features.levels)
            for code, fill in _outputs(features.values[:, index], levels)
        ]
        source, code, fill = (np.array(part) for part in zip(*plan, strict=True))
        matrix = cls(source, code, fill, np.zeros(0), np.zeros(0)).filled(features)
        spread = matrix.std(axis=0)
        return cls(source, code, fill, matrix.mean(axis=0), np.where(spread > 0, spread, 1.0))

    def filled(self, features: Features) -> Floats:
        """In the columns' own units."""
        matrix = np.empty((len(features), len(self.source)), order="F")
        for out, (index, code) in enumerate(zip(self.source, self.code, strict=True)):
            column = features.values[:, index]
            if code == VALUE:
                matrix[:, out] = np.where(np.isnan(column), self.fill[out], column)
            else:
                matrix[:, out] = np.isnan(column) if code == IS_MISSING else column == code
        return matrix

    def standardized(self, features: Features) -> Floats:
        """Mean 0 and deviation 1, clipped so that one wild value cannot steer a smooth model."""
        matrix = self.filled(features)
        matrix -= self.center
        matrix /= self.scale
        return np.clip(matrix, -MAX_DEVIATIONS, MAX_DEVIATIONS, out=matrix)

    def state(self) -> State:
        return dict(vars(self))


def _outputs(column: Floats, levels: int) -> list[tuple[int, float]]:
    present = column[~np.isnan(column)]
    if levels:
        seen = np.unique(present).astype(int)[:MAX_INDICATORS]
        # Of two categories, one indicator says it all.
        outputs = [(int(code), 0.0) for code in (seen[1:] if len(seen) == 2 else seen)]
    else:
        outputs = [(VALUE, float(np.median(present)) if len(present) else 0.0)]
    return outputs + ([(IS_MISSING, 0.0)] if len(present) < len(column) else [])
