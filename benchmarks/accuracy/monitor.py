"""How often `evaluate --check` passes on fresh rows, with and without a change."""

from dataclasses import replace

import numpy as np

from benchmarks.designs import DESIGNS, step
from benchmarks.markdown import table
from r2p_cli.options import EvaluateOptions, FitOptions
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.evaluate import evaluate_table
from r2p_cli.workflow.fit import fit_table

MONITOR_RUNS = 100
STEP = DESIGNS["step"]
FLIPPED = replace(STEP, effect=lambda x: np.where(step(x) == 1, -1, step(x)))
SOURCES = {
    "the same source, 1,000 rows": (STEP, 1_000),
    "the same source, 4,000 rows": (STEP, 4_000),
    "one subgroup's effect flipped, 4,000 rows": (FLIPPED, 4_000),
}


def check_once(number: int) -> list[bool]:
    rng = np.random.default_rng([1, number])
    first = table_from_frame(STEP.draw(4_000, rng).frame)
    document, predictor, _ = fit_table(first, FitOptions("y", "t", seed=number, threads=1))
    tables = (table_from_frame(design.draw(rows, rng).frame) for design, rows in SOURCES.values())
    options = EvaluateOptions(threads=1)
    return [bool(evaluate_table(document, predictor, fresh, options).holds) for fresh in tables]


def monitor_table(checks: list[list[bool]]) -> str:
    rates = np.mean(checks, axis=0)
    rows = [[name, len(checks), f"{rate:.1%}"] for name, rate in zip(SOURCES, rates, strict=True)]
    return table(["new rows", "runs", "passes"], rows)
