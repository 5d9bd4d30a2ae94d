"""Drop the parts of a fitted estimator that cancel in every difference between the arms."""

from dataclasses import replace

import numpy as np

from r2p_cli.estimators.base import Predictor
from r2p_cli.estimators.blend import Blend
from r2p_cli.estimators.pairwise import Pairwise
from r2p_cli.estimators.subset import Subset


def effects_only(predictor: Predictor) -> Predictor:
    """The baseline is most of a blend's work. Only differences of the result mean anything."""
    if isinstance(predictor, Subset):
        return replace(predictor, model=effects_only(predictor.model))
    if isinstance(predictor, Pairwise):
        return Pairwise([effects_only(model) for model in predictor.models])
    if not isinstance(predictor, Blend) or predictor.arms < 2:
        return predictor
    kept = np.flatnonzero(predictor.weights[:, 1])
    weights = predictor.weights[kept] * [0, 1]
    return replace(predictor, parts=[predictor.parts[at] for at in kept], weights=weights)
