"""The effect among compliers: the offer's effect on the outcome, over its effect on take-up."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import stdtrit

from r2p_cli.arrays import Floats
from r2p_cli.axes.kind import (
    OF_SEVERAL_RESPONSES,
    Arms,
    Design,
    Learner,
    Specification,
    Supports,
)
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.per_arm import side_by_side
from r2p_cli.findings import Finding
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link, Quotient
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Effect, Treatment
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.passes.tally import count_values
from r2p_cli.study.units import has_label
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

# The cells are the outcome without and with the offer, and then take-up likewise.
OFFER, TAKE_UP = Contrast(np.array([-1.0, 1, 0, 0])), Contrast(np.array([0, 0, -1.0, 1]))
STRONG_FROM = 10  # the first stage's F, by the rule of Staiger and Stock (1997)


class Instrument(Design):
    flag = "--instrument"

    def supports(self, outcome: Supports) -> Supports:
        return OF_SEVERAL_RESPONSES

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms:  # fmt: skip
        offer, column = str(roles.instrument), str(roles.treatment)
        counts = count_values(table, {name: kinds[name] for name in (offer, column)}, roles.count)
        seen = _two_values(counts[column], "--treatment, with --instrument,")
        control, treated = labels.choose_arms(column, seen, said.treated, said.control)
        taken = Treatment(column, seen[treated], seen[control])
        without, with_offer = _order_arms(counts, taken.treated)
        return Arms(lambda batch: batch[offer], Treatment(offer, with_offer, without, taken=taken))

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, arms: Treatment) -> Units:
        """Those who do not take what they were offered often leave a study early too."""
        assert (taken := arms.taken)
        took = has_label(batch[taken.column], taken.treated)
        return replace(units, others=took[:, None] + 0.0, cell=2 * units.arm + took)

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        return side_by_side([fit(sample), fit(replace(sample, outcome=sample.other(0)))])

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        return Scores.of(sample, np.column_stack([sample.outcome, sample.other(0)]), predicted)

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return [Quotient(OFFER.weights, below=TAKE_UP.weights)]

    def complete(
        self, span: float, effect: Effect, means: ArmMeans, group: int, alpha: float
    ) -> None:
        effect.offer = means.effect(group, OFFER).record(alpha)
        effect.take_up = means.effect(group, TAKE_UP).record(alpha)
        # No effect can exceed the outcome's range, which so ends an interval that has no end.
        ends = _fieller(means, group, float(stdtrit(effect.degrees_of_freedom, 1 - alpha / 2)))
        figures = np.clip([effect.estimate, *ends], -span, span)
        effect.low, effect.estimate, effect.high = np.sort(figures).tolist()

    def check_effect(self, overall: Effect) -> Iterator[Finding]:
        assert overall.take_up
        take_up, z = overall.take_up, stdtrit(overall.degrees_of_freedom, 0.975)
        error = (take_up.high - take_up.estimate) / z
        if take_up.estimate**2 < STRONG_FROM * error**2:
            yield Finding(
                "weak_instrument",
                f"The offer hardly moves take-up: by {100 * take_up.estimate:.1f} points, with a "
                f"standard error of {100 * error:.1f}. Go by the interval, which allows for that, "
                "and not by the estimate. If the offer has the least effect of its own, both are "
                "wrong.",
                grave=True,
            )


def _two_values(cells: pl.Series, flag: str) -> dict[str, str]:
    if len(seen := labels.keyed(cells)) != 2:
        raise InputError(
            f"{flag} needs a column with two values, but {cells.name!r} has "
            f"{labels.listing(seen.values()) or 'none'}. Recode it, or keep only two of them."
        )
    return seen


def _order_arms(counts: pl.DataFrame, taken: str) -> list[str]:
    """Unless the labels say which is the offer, it is the one with more take-up."""
    offers, cells, rows = counts
    seen, took = _two_values(offers, "--instrument"), has_label(cells, taken)
    rates = {
        key: np.average(took, weights=rows.to_numpy() * has_label(offers, key)) for key in seen
    }
    try:
        keys = list(labels.choose_arms(offers.name, seen, None, None))
    except InputError:
        keys = sorted(rates, key=rates.__getitem__)
    return [seen[key] for key in keys]


def _fieller(means: ArmMeans, group: int, critical: float) -> Floats:
    """The effects that a test of outcome - effect x take-up does not reject (Anderson-Rubin)."""
    own = slice(2 * group, 2 * group + 2)
    gaps = np.array([each.value(means.value[group]) for each in (OFFER, TAKE_UP)])
    covariance = means.effect_covariance([OFFER, TAKE_UP])[own, own]
    (c, b), (_, a) = np.outer(gaps, gaps) - critical**2 * covariance
    if a <= 0:
        return np.array([-np.inf, np.inf])
    return (b + np.sqrt(max(b * b - a * c, 0)) * np.array([-1, 1])) / a
