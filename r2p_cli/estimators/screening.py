"""Sure independence screening: on a wide table, keep the columns that go with the target."""

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features
from r2p_cli.estimators.dense import Dense


def promising(features: Features, rows: Ints, target: Floats, weight: Floats, most: int) -> Ints:
    """The columns to fit `rows` on, in their order. No other row's target has a say."""
    if len(features.levels) <= most:
        return np.arange(len(features.levels))
    if Dense not in features.prepared:
        dense = Dense.learn(features)
        features.prepared[Dense] = dense.source, dense.standardized(features).astype(np.float32)
    source, matrix = features.prepared[Dense]
    centered = np.zeros(len(features))
    centered[rows] = weight[rows] * (target[rows] - np.average(target[rows], weights=weight[rows]))
    centered /= np.abs(centered).max() or 1  # float32 has little range
    strength = np.zeros(len(features.levels))
    np.maximum.at(strength, source, np.abs(centered.astype(np.float32) @ matrix))
    return np.sort(np.argsort(-strength, kind="stable")[:most])
