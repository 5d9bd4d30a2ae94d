"""One fit of one design. r2p is imported late, so that a worker can be pointed at a release."""

import sys
import warnings
from unittest.mock import patch

import numpy as np

from benchmarks.rules.designs import DESIGNS, HARDER
from benchmarks.rules.reading import Marks, mark


def import_from(folder: str) -> None:
    sys.path.insert(0, folder)


def run(name: str, z: int, seed: int) -> Marks:
    import r2p_cli
    from r2p_cli.study.passes import sampling

    design = (DESIGNS | HARDER)[name]
    frame = design.draw(z, np.random.default_rng([seed, z, *name.encode()]))
    limit = patch.object(sampling, "MOST_ROWS", design.in_memory or sampling.MOST_ROWS)
    with limit, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = r2p_cli.fit(
            frame, "t", "y", design="randomized", seed=seed, threads=1, **design.options
        )
    return mark(model.to_dict(), design.rule, frame)
