"""The effect of one more unit: the slope of the outcome on the dose, each less its prediction.

The doses below the mean and the rest stand in for arms. So each subgroup has both, and the checks
of which covariates go with the treatment apply as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.arrays import Floats
from r2p_cli.axes.kind import (
    OF_SEVERAL_RESPONSES,
    Arms,
    Design,
    Fitted,
    Learner,
    Specification,
    Supports,
)
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError, named
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State
from r2p_cli.estimators.per_arm import regression, side_by_side
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link
from r2p_cli.inference.scores import Centre, Scores
from r2p_cli.inference.sensitivity import Linearized
from r2p_cli.kinds.designs.dose_curve import PLAINLY, OneCurve
from r2p_cli.model.records import Doses, Treatment
from r2p_cli.model.rules import columns_of
from r2p_cli.roles import Roles
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.tally import numbers
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

LOWER, HIGHER = "lower doses", "higher doses"
# The cells of the residuals' moments. The outcome's own two come first.
# D is the dose that is compared, and X the one that acts: they differ by any cluster's level.
D, X, Y, DY, DD = 2, 3, 4, 6, 8
LEAST_LEFT = 0.05  # of the dose's variance. With less, the models' errors rival what is left
STRONG = 0.02  # of the outcome's variance. A slope that explains less loses next to nothing
ROUNDING = 1e-10  # of a mean square


@dataclass(frozen=True)
class Slope(Contrast):
    """With an intercept in each group, which takes out the models' mean errors there."""

    def is_defined(self, means: Floats) -> bool:
        return bool(means[DD] - means[D] * means[X] > ROUNDING * abs(means[DD]))

    def value(self, means: Floats) -> float:
        return float((means[DY] - means[D] * means[Y]) / _variance(means))

    def gradient(self, means: Floats) -> Floats:
        slope, gradient = self.value(means), np.zeros(len(means))
        gradient[[D, X]] = slope * means[X] - means[Y], slope * means[D]
        gradient[[Y, DY, DD]] = -means[D], 1, -slope
        return gradient / _variance(means)

    def shares(self, scores: Scores, centre: Centre) -> Floats | None:
        if not self.is_defined(centre.means):
            return scores.size
        return scores.sizes * (scores.predicted[:, D] - centre.means[D]) ** 2


@dataclass(frozen=True)
class _Restored:
    """Adds the slope's part back to a model of the rest of the outcome."""

    models: Predictor  # of that rest, and of the dose
    slope: float
    kind: str = "dose"

    def predict(self, features: Features) -> Floats:
        return self.of(self.models.predict(features))

    def of(self, predicted: Floats) -> Floats:
        return predicted @ np.array([[1, 1, 0], [self.slope, self.slope, 1]])

    def state(self) -> State:
        raise TypeError("A saved copy would lack the slope. This model is always fitted afresh.")


class Dose(Design):
    flag = "--dose"

    def supports(self, outcome: Supports) -> Supports:
        return replace(OF_SEVERAL_RESPONSES, chances=False)

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms:  # fmt: skip
        name = str(roles.treatment)
        kinds |= table.kinds([name], are_amounts=True)  # it was read as labels
        if kinds[name] != "number":
            raise InputError(f"--dose needs numbers, and {name!r} holds other values. Recode it.")
        doses = _describe(table, name)

        def read(batch: pl.DataFrame) -> pl.Series:
            is_higher = batch[name].cast(pl.Float64) >= doses.mean
            return pl.Series([LOWER, HIGHER]).gather(is_higher.cast(pl.UInt32))

        return Arms(read, Treatment(name, HIGHER, LOWER, doses=doses))

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, arms: Treatment) -> Units:
        """From the mean, so that no digits are lost in squares."""
        assert (doses := arms.doses)
        return replace(units, others=numbers(batch, roles.treatment)[:, None] - doses.mean)

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        """A strong slope is taken out first: two models' separate errors would flatten it."""
        dose, outcome = (regression(sample, y, fit) for y in (sample.other(0), sample.outcome))
        left, rest = _residuals(sample, side_by_side([outcome, outcome, dose]).out_of_sample)
        left = _compared(sample, left)
        slope = float(left @ rest) / max(float(left @ left), 1e-300)
        if slope**2 * left.var() > STRONG * rest.var():
            outcome = regression(sample, sample.outcome - slope * sample.other(0), fit)
        else:
            slope = 0.0
        both = side_by_side([outcome, dose])
        restored = _Restored(both.predictor, slope)
        return Fit(restored, restored.of(both.out_of_sample), both.parts)

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        acting, outcome = _residuals(sample, predicted)
        dose, cells = _compared(sample, acting), np.zeros((len(sample), DD + 2))
        cells[:, :2], cells[:, X] = predicted[:, :2], acting
        cells[:, D::2] = np.column_stack([dose, outcome, dose * outcome, dose * acting])
        scores = Scores.of(replace(sample, is_weighted=False), np.zeros((len(sample), 5)), cells)
        # With sizes, the sums keep each row's leverage.
        residual = np.pad(outcome[:, None], ((0, 0), (0, 4)))
        return replace(scores, residual=residual, size=scores.sizes)

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return [Slope(np.eye(DD + 2)[DY], lever=DD)]

    def linearized(self, scores: Scores, contrast: Contrast, sample: Sample) -> Linearized:
        sizes, means = scores.sizes, scores.centre().means
        dose, acting, outcome = (scores.predicted[:, at] - means[at] for at in (D, X, Y))
        weights = sizes * dose / (sizes.sum() * _variance(means))
        return Linearized.of_rows(weights, outcome - contrast.value(means) * acting, sizes)

    def exposure(self, pair: Sample) -> Floats:
        return pair.other(0)

    def conclude(self, fitted: Fitted) -> Iterator[Finding]:
        sample, name = fitted.sample, fitted.treatment.column
        dose, outcome = _residuals(sample, fitted.predicted)
        dose = _compared(sample, dose)
        if dose.var() < LEAST_LEFT * sample.other(0).var():
            message = f"The covariates all but fix {name!r}, which leaves little to compare."
            yield Finding("fixed_dose", f"{message} Exclude any that were made from it.", True)
        yield from _curve_findings(fitted, OneCurve(sample, dose, outcome))


def _curve_findings(fitted: Fitted, curve: OneCurve) -> Iterator[Finding]:
    name, doses = fitted.treatment.column, fitted.treatment.doses
    assert doses
    differ = bool(fitted.leaf.any()) and curve.doses_differ(fitted.leaf)
    explained = curve.explained_columns(fitted.rules) if differ else []
    doses.explained = explained or UNSET
    is_grave = bool(explained) and explained == columns_of(fitted.rules)
    readings = (Reading("If one curve holds for all", Fix(adjust=tuple(explained))),) * is_grave
    apart = "The subgroups get different doses"
    if explained:
        apart += f", and one curve for all could explain the splits on {named(explained)}."
    else:
        apart += ", but one smooth curve does not explain their gaps." if fitted.rules else "."
    if curve.bend_p_value(fitted.leaf) <= PLAINLY:
        yield Finding(
            "curved_response",
            f"The outcome does not follow a line in {name!r}, so each effect is an average "
            f"slope over the doses given.{f' {apart}' * differ} Try the dose's logarithm, "
            "or cut it into a few arms.",
            is_grave,
            readings,
        )
    elif differ:
        message = f"{apart} Only like doses in each would settle whether they respond alike."
        yield Finding("different_doses", message, is_grave, readings)


def _variance(means: Floats) -> float:
    return max(means[DD] - means[D] * means[X], ROUNDING * means[DD], 1e-300)


def _residuals(sample: Sample, predicted: Floats) -> tuple[Floats, Floats]:
    return sample.other(0) - predicted[:, 2], sample.outcome - predicted[:, 0]


def _compared(sample: Sample, dose: Floats) -> Floats:
    """Where sites give different doses, their other differences would pass for an effect."""
    if sample.cluster is None or not (sample.is_weighted and sample.by_cluster):
        return dose
    site, sizes = np.unique(sample.cluster, return_inverse=True)[1], sample.size
    sizes = np.ones(len(dose)) if sizes is None else sizes
    sizes = sizes if sample.count is None else sizes * sample.count
    return dose - (np.bincount(site, sizes * dose) / np.bincount(site, sizes))[site]


def _describe(table: Table, name: str) -> Doses:
    def of_batch(batch: pl.DataFrame, start: int) -> list[tuple[float, ...]]:
        own = batch[name].drop_nulls().cast(pl.Float64).to_numpy()
        return [(len(own), own.sum(), own.min(initial=np.inf), own.max(initial=-np.inf))]

    count, total, low, high = np.array(map_reduce(table, {name: "number"}, of_batch)).T
    if not -LARGEST < low.min() < high.max() < LARGEST:
        raise InputError(f"--dose needs finite numbers that vary, and {name!r} lacks them.")
    # Rounded, so that the order of the sum does not move a row to the other side.
    mean = float(f"{total.sum() / count.sum():.12g}")
    return Doses(mean, float(low.min()), float(high.max()))
