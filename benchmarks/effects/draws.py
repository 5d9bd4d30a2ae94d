"""The designs, and the rows that every method sees in the run of a given number."""

from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.designs import DESIGNS, Draw

FIRST_SEED = 200_000  # lower ones served in development
FRESH_ROWS = 4_000
ACIC = "ACIC 2016"
ACIC_INSTANCES = (1, 4, 5, 6, 7, 8, 9, 10)  # in causallib's other two the effect is constant


class Case(NamedTuple):
    design: str
    rows: int
    runs: int
    is_randomized: bool = True


CASES = [
    Case("rare, categories and gaps", 10_000, 10),
    Case("rare, categories times gaps", 10_000, 8),
    Case("step", 1_200, 20),
    Case(ACIC, 4_000, len(ACIC_INSTANCES), is_randomized=False),
    Case("smooth", 2_000, 10),
    Case("many weak, 20 columns", 4_000, 6),
    Case("linear", 1_000, 12),
    Case("interaction", 4_000, 6),
    Case("categories", 4_000, 6),
    Case("confounded", 4_000, 6, is_randomized=False),
    Case("30 mixed columns", 500, 20),
    Case("binary", 2_000, 12),
    Case("one arm, rare", 8_000, 30),
    Case("one arm, rare, 85% treated", 8_000, 10),
    Case("one arm, rare, categories", 8_000, 10),
    Case("one arm, the control", 8_000, 10),
    Case("both arms, opposite ways", 2_000, 12),
    Case("both arms, prognostic", 2_000, 12),
]


def draw(case: Case, seed: int) -> tuple[Draw, Draw]:
    """The rows to fit, and fresh ones."""
    rng = np.random.default_rng([case.rows, seed])
    if case.design == ACIC:
        return _acic(ACIC_INSTANCES[seed % len(ACIC_INSTANCES)], case.rows, rng)
    design = DESIGNS[case.design]
    return design.draw(case.rows, rng), design.draw(FRESH_ROWS, rng)


def _acic(instance: int, rows: int, rng: np.random.Generator) -> tuple[Draw, Draw]:
    """The published covariates, arms and means, with new noise of the published size."""
    from causallib.datasets import load_acic16

    covariates, truth = load_acic16(instance=instance, raw=True)
    frame = pl.DataFrame({f"x{at}": own.tolist() for at, (_, own) in enumerate(covariates.items())})
    t, control, treated = (truth[name].to_numpy() for name in ("z", "mu0", "mu1"))
    frame = frame.with_columns(t=t, y=rng.normal(np.where(t, treated, control)))
    fitted, fresh = np.split(rng.permutation(len(frame)), [rows])
    effect = treated - control
    return Draw(frame[fitted], effect[fitted], None), Draw(frame[fresh], effect[fresh], None)
