"""Tables of each kind, and quick fits of them."""

import numpy as np
import polars as pl

from benchmarks.kinds import KINDS
from tests.experiments import fit


def draw(name, rows=3000, seed=0):
    return KINDS[name].draw(rows, np.random.default_rng(seed))


def quick(name, frame, **options):
    estimator = {} if name.endswith("ratio") else {"estimator": "boosted"}
    return fit(frame, **{**KINDS[name].options, **estimator, **options})


def bare(name, frame, **options):
    return quick(name, frame.select(pl.exclude("^x.*$")), **options).to_dict()["overall"]
