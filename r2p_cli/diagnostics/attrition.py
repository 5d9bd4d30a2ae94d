"""Arms that lose their rows at different rates."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.errors import Notice
from r2p_cli.study.study import Experiment

CRITICAL_Z = 2.58


def uneven_missing(study: Experiment) -> Iterator[Notice]:
    if not (arms := study.units.treatment):
        return
    lost, sizes = study.units.lost, study.units.lost + np.bincount(study.units.arm)
    rates, pooled = lost / sizes, lost.sum() / sizes.sum()
    if abs(rates[1] - rates[0]) > CRITICAL_Z * np.sqrt(pooled * (1 - pooled) * sum(1 / sizes)):
        yield Notice(
            "uneven_missing",
            f"The arms lose rows to missing values at different rates: {rates[1]:.1%} of "
            f"{arms.treated!r} and {rates[0]:.1%} of {arms.control!r}. If the treatment decides "
            "who goes missing, the remaining rows are no longer comparable and the effects are "
            "biased.",
        )
