"""The columns in which a table's shape may show."""

from functools import cached_property

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.study.study import Study
from r2p_cli.tables.values.integers import are_whole

LEVEL = 0.001  # for each shape, so that together they seldom trouble a sound experiment
GLANCE = 200  # rows; among so many, labels repeat or measurements show their decimals
FEW_FRACTIONS = 12  # values in a glance: visits at 0.5 and 1.5 years, and hardly a measurement


class Columns:
    def __init__(self, study: Study) -> None:
        self.study, roles = study, set(study.roles.columns) - {study.roles.cluster}
        cells = (each for each in study.rows.frame if each.name not in roles)
        self.cells = {each.name: each for each in sorted(cells, key=lambda each: each.name)}
        self.treated = np.sign(study.units.arm).astype(np.intp)

    @cached_property
    def groups(self) -> dict[str, Ints]:
        """Columns of labels that repeat and have no gaps, as codes in the labels' order."""
        found = {}
        for name, cells in self.cells.items():
            head = cells.head(GLANCE)
            is_fraction = cells.dtype.is_float() and not are_whole(head)
            is_measured = is_fraction and head.n_unique() > FEW_FRACTIONS
            if not (is_measured or cells.has_nulls()):
                codes = cells.rank("dense").to_numpy().astype(np.intp) - 1
                if 0 < codes.max() < 0.9 * len(codes):
                    found[name] = codes
        return found

    @cached_property
    def amounts(self) -> dict[str, Floats]:
        """Numbers that are never missing or negative, and that the user has not confirmed."""
        return {
            name: cells.cast(pl.Float64).to_numpy()
            for name, cells in self.open.items()
            if cells.dtype.is_numeric() and not cells.has_nulls() and (cells >= 0).all()
        }

    @cached_property
    def open(self) -> dict[str, pl.Series]:
        settled = {*self.study.covariates.confirmed, self.study.roles.cluster}
        return {name: cells for name, cells in self.cells.items() if name not in settled}

    @property
    def unanswered(self) -> list[str]:
        """And that the study file does not mark as before or after the treatment."""
        said = self.study.covariates
        return [name for name in self.open if name not in said.before | said.after]

    @cached_property
    def residual(self) -> Floats:
        """The outcome less its arm's mean."""
        arm, outcome = self.study.units.arm, self.study.plain_outcome
        return outcome - means_by(arm, outcome)[arm]

    def is_dismissed(self, name: str) -> bool:
        """The user has looked at such a column, so a guess at its part is only worth a note."""
        return name in self.study.covariates.excluded | self.study.covariates.unused


def means_by(group: Ints, values: Floats | Ints) -> Floats:
    return np.bincount(group, values) / np.maximum(np.bincount(group), 1)


def slope_z(signal: Floats | Ints, values: Floats | Ints, unit: Ints | None = None) -> float:
    """Of their covariance, where only the units, if given, are independent."""
    terms = (signal - signal.mean()) * (values - values.mean())
    terms = terms if unit is None else np.bincount(unit, terms)
    return float(terms.sum() / (np.linalg.norm(terms) + 1e-300))
