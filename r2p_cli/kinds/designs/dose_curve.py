"""Do the subgroups' slopes differ, or do they only lie at different doses on one curve?"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.shapes.columns import means_by, slope_z
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.sums import sum_by_cluster
from r2p_cli.model.rules import Rules, columns_of
from r2p_cli.study.matching import match

# A p-value. No response is quite a line, so only a clear bend is worth a word. And the cuts were
# chosen for their gaps, so only a clear one counts as more than the curve's.
PLAINLY = 0.001
DOSES_DIFFER_Z = 3.0  # clear among eight subgroups, in mean and in spread
# Of a gap's chi-squared. A curve that leaves so much is not its cause, however weak the gap.
MOSTLY = 0.75
ROUNDING = 1e-10  # of a mean square


class _ScoreTest(NamedTuple):
    chi_squared: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.chi_squared)) if self.df else 1.0


@dataclass(frozen=True)
class OneCurve:
    sample: Sample
    dose: Floats  # less its prediction, as is the outcome
    outcome: Floats

    def doses_differ(self, leaf: Ints) -> bool:
        dose, cluster = self.sample.other(0), self.sample.cluster
        both = dose, np.abs(dose - means_by(leaf, dose)[leaf])
        gaps = (slope_z(1 * (leaf == number), x, cluster) for number in set(leaf) for x in both)
        return max(map(abs, gaps)) > DOSES_DIFFER_Z

    def bend_p_value(self, leaf: Ints) -> float:
        """Of the dose's square and cube, beside a line for each subgroup."""
        inside, dose = np.eye(leaf.max() + 1)[leaf], self._standard
        return self._test(np.c_[dose**2, dose**3], inside, inside * dose[:, None]).p_value

    def explained_columns(self, rules: Rules) -> list[str]:
        """Those whose splits add little to one curve, and to the splits on the other columns."""
        columns, explained = columns_of(rules), []
        for column in columns:
            inside = self._inside(rules)
            slopes = inside * self._standard[:, None]
            others = self._inside([[c for c in rule if c.column != column] for rule in rules])
            kept = inside, others, others * self._standard[:, None]
            on_line, on_curve = self._test(slopes, *kept), self._test(slopes, *kept, self._curve)
            if on_curve.p_value > PLAINLY and on_curve.chi_squared < MOSTLY * on_line.chi_squared:
                explained.append(column)
        return explained

    @cached_property
    def _standard(self) -> Floats:
        return self.dose / (self.dose.std() or 1.0)

    @cached_property
    def _curve(self) -> Floats:
        """The outcome has lost the curve's height at each row's usual dose, so that is free too."""
        given = self.sample.other(0)
        return np.hstack([_spline(given), _spline(given - self.dose)])

    def _inside(self, rules: Rules) -> Floats:
        return np.column_stack([match(self.sample.features.frame, [r]) == 0 for r in rules]) + 0.0

    def _test(self, added: Floats, *kept: Floats) -> _ScoreTest:
        """A robust score test of some terms in a least-squares fit."""
        basis, own = np.hstack(kept), np.c_[self.outcome, added]
        left = own - basis @ np.linalg.lstsq(basis, own, ROUNDING)[0]
        axes, lengths, _ = np.linalg.svd(left[:, 1:], full_matrices=False)
        terms = left[:, :1] * axes[:, lengths**2 > ROUNDING * np.square(added).sum()]
        if self.sample.cluster is not None and terms.size:
            terms = sum_by_cluster(terms, self.sample.cluster)[0]
        total = terms.sum(axis=0)
        return _ScoreTest(float(total @ np.linalg.pinv(terms.T @ terms) @ total), len(total))


def _spline(values: Floats) -> Floats:
    """Cubic. Its knots grow as the fifth root of the rows, so that its misfit stays below noise."""
    values = (values - values.mean()) / (values.std() or 1.0)
    knots = np.quantile(values, np.linspace(0, 1, round(len(values) ** 0.2))[1:-1])
    return np.c_[values, values**2, values**3, np.maximum(values[:, None] - knots, 0) ** 3]
