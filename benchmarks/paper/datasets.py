"""The paper's four data sets, each drawn afresh for every run."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.errors import InputError

NAMES = ("A", "B", "IHDP", "CPP")
# The paper says that 35% of CPP's rows are treated; in the file that it names, 18% are.
# "CPP" draws rows in the paper's proportion, and "CPP-18" draws them as they come.
ALL_NAMES = (*NAMES, "CPP-18")
CPP_ROWS_BY_ARM = (520, 280)
SYNTHETIC_TRAIN, SYNTHETIC_TEST = 300, 1000
IHDP_SHAPE = (747, 30)

# Mean and standard deviation. The paper prints the age's figures for the white cells too.
B_COVARIATES = {
    "age": (66, 4),
    "white_cells": (6.2, 1),
    "lymphocytes": (0.8, 0.1),
    "platelets": (183, 20.4),
    "creatinine": (68, 6.6),
    "ast": (31, 5.1),
    "alt": (26, 5.1),
    "ldh": (339, 51),
    "creatine_kinase": (76, 21),
}


@dataclass(frozen=True)
class Trial:
    """Rows with both potential outcomes, as (rows, 2)."""

    covariates: pl.DataFrame
    arm: Ints
    expected: Floats
    potential: Floats  # `expected` plus noise

    @property
    def outcome(self) -> Floats:
        return np.where(self.arm == 1, self.potential[:, 1], self.potential[:, 0])

    @property
    def effect(self) -> Floats:
        return self.potential[:, 1] - self.potential[:, 0]

    @property
    def expected_effect(self) -> Floats:
        return self.expected[:, 1] - self.expected[:, 0]

    def observed(self) -> pl.DataFrame:
        """What a method may see."""
        return self.covariates.with_columns(t=self.arm, y=self.outcome)

    def take(self, rows: Ints) -> "Trial":
        return Trial(
            self.covariates[rows], self.arm[rows], self.expected[rows], self.potential[rows]
        )


def paper_name(name: str) -> str:
    return name.removesuffix("-18")


def draw(name: str, run: int, ihdp: Path | None = None) -> tuple[Trial, Trial]:
    """The training rows and the test rows of one run."""
    rng = np.random.default_rng([NAMES.index(paper_name(name)), run])
    if name == "IHDP":
        return _divide(_ihdp(ihdp, rng), 597, 150, rng)
    if name == "CPP":
        return _divide(_rebalanced(_cpp(rng), rng), 500, 300, rng)
    if name == "CPP-18":
        return _divide(_cpp(rng), 500, 300, rng)
    trial = (_a if name == "A" else _b)(SYNTHETIC_TRAIN + SYNTHETIC_TEST, rng)
    return _divide(trial, SYNTHETIC_TRAIN, SYNTHETIC_TEST, rng)


def _divide(trial: Trial, train: int, test: int, rng: np.random.Generator) -> tuple[Trial, Trial]:
    order = rng.permutation(len(trial.arm))
    return trial.take(order[:train]), trial.take(order[train : train + test])


def _with_noise(
    covariates: pl.DataFrame, arm: Ints, expected: Floats, noise: float, rng: np.random.Generator
) -> Trial:
    return Trial(covariates, arm, expected, rng.normal(expected, noise))


def _a(rows: int, rng: np.random.Generator) -> Trial:
    x1, x2 = rng.normal(size=(2, rows))
    baseline, effect = x1 / 2 + x2, x1 / 2
    expected = np.column_stack([baseline - effect / 2, baseline + effect / 2])
    covariates = pl.DataFrame({"x1": x1, "x2": x2})
    return _with_noise(covariates, rng.integers(2, size=rows), expected, 0.01, rng)


def _b(rows: int, rng: np.random.Generator) -> Trial:
    mean, deviation = np.array(list(B_COVARIATES.values())).T
    standard = rng.normal(size=(rows, len(mean)))
    slopes = rng.choice([0, 0.1, 0.2, 0.3, 0.4], size=len(mean), p=[0.6, 0.1, 0.1, 0.1, 0.1])
    days = rng.integers(4, 15, size=rows)
    delay = 1 / (1 + np.exp(9 - days))
    expected = np.column_stack([delay + 5, 5 * delay]) + (standard @ slopes)[:, None]
    covariates = pl.DataFrame(mean + deviation * standard, schema=list(B_COVARIATES), orient="row")
    arm = rng.integers(2, size=rows)
    return _with_noise(covariates.with_columns(days=days), arm, expected, 0.1, rng)


def _ihdp(path: Path | None, rng: np.random.Generator) -> Trial:
    table = read_ihdp(path)
    covariates = pl.DataFrame(table[:, 5:], schema=[f"x{i}" for i in range(1, 26)], orient="row")
    return _with_noise(covariates, table[:, 0].astype(int), table[:, 3:5], 0.1, rng)


@cache
def read_ihdp(path: Path | None) -> Floats:
    """Columns: treatment, two noisy outcomes that we do not use, mu0, mu1, 25 covariates."""
    fix = "Pass --ihdp with ihdp_npci_1.csv, from datasets/IHDP/csv in AMLab-Amsterdam/CEVAE."
    if path is None:
        raise InputError(f"The IHDP data is not shipped with r2p. {fix}")
    try:
        table = np.loadtxt(path, delimiter=",")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. {fix}") from error
    if table.shape != IHDP_SHAPE:
        raise InputError(f"{path} has shape {table.shape}, not {IHDP_SHAPE}. {fix}")
    return table


def _cpp(rng: np.random.Generator) -> Trial:
    trial = _with_noise(*_read_cpp(), 0.1, rng)
    low, high = np.quantile(trial.potential, [0.01, 0.99], axis=0)
    ordinary = ((low <= trial.potential) & (trial.potential <= high)).all(axis=1)
    return trial.take(np.flatnonzero(ordinary))


def _rebalanced(trial: Trial, rng: np.random.Generator) -> Trial:
    chosen = [
        rng.choice(np.flatnonzero(trial.arm == arm), rows, replace=False)
        for arm, rows in enumerate(CPP_ROWS_BY_ARM)
    ]
    return trial.take(np.concatenate(chosen))


@cache
def _read_cpp() -> tuple[pl.DataFrame, Ints, Floats]:
    from causallib.datasets import load_acic16

    covariates, outcomes = load_acic16(instance=1, raw=True)
    frame = pl.DataFrame({name: column.tolist() for name, column in covariates.items()})
    # The source's noise has deviation 1 and the paper's 0.1, so its outcomes are a tenth.
    return frame, outcomes["z"].to_numpy(), outcomes[["mu0", "mu1"]].to_numpy() / 10
