"""The tables to time: the step design, written once and in pieces."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.designs import DESIGNS
from r2p_cli.tables.output.writing import write_batches

PIECE_CELLS = 10_000_000


def step_file(
    folder: Path, rows: int, columns: int = 20, categories: int = 0, users: int = 0
) -> Path:
    """With `categories`, the last covariate is text with that many values.

    With `users`, each row belongs to one of so many, who are randomized whole.
    """
    path = folder / f"step-{rows}-{columns}-{categories}{f'-{users}' * bool(users)}.parquet"
    design, rng = replace(DESIGNS["step"], columns=columns), np.random.default_rng(0)
    size = PIECE_CELLS // columns

    def piece(start: int) -> pl.DataFrame:
        frame = design.draw(min(size, rows - start), rng).frame
        if users:
            user = 2 * rng.integers(users // 2, size=len(frame)) + frame["t"].to_numpy()
            return frame.with_columns(user=user)
        if not categories:
            return frame
        codes = pl.Series(f"x{columns - 1}", rng.integers(categories, size=len(frame)))
        return frame.with_columns(("shop " + codes.cast(pl.String)).alias(codes.name))

    if not path.exists():
        write_batches(map(piece, range(0, rows, size)), path)
    return path
