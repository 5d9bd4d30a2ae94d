"""The models of several responses, as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.pairwise import on_every_row
from r2p_cli.estimators.per_arm import PerArm
from r2p_cli.kinds.base import Learner


def side_by_side(fits: Sequence[Fit]) -> Fit:
    predicted = np.hstack([each.out_of_sample for each in fits])
    return Fit(PerArm([each.predictor for each in fits]), predicted, fits[0].parts)


def regression(sample: Sample, target: Floats, fit: Learner, among: Mask | None = None) -> Fit:
    """Of a target on the covariates, whatever the arm. It is learnt `among` some rows, or all."""
    rows = np.arange(len(sample)) if among is None else np.flatnonzero(among)
    arm, chance = np.zeros_like(sample.arm), np.ones((len(sample), 1))
    own = replace(sample, outcome=target, arm=arm, arms=1, propensity=chance)
    fitted = fit(own if among is None else own.take(rows))
    every = on_every_row(sample, rows, fitted.out_of_sample, fitted.predictor.predict)
    return replace(fitted, out_of_sample=every)
