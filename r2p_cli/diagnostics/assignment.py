"""Treatment that was not assigned at random, or not as the user said."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from r2p_cli.diagnostics.attrition import CRITICAL_Z, gap_z
from r2p_cli.errors import named
from r2p_cli.findings import Finding
from r2p_cli.model.variables import Population
from r2p_cli.study import labels
from r2p_cli.study.assignment.balance import association_z
from r2p_cli.study.assignment.overlap import MOSTLY_POOR, are_separated, is_poor
from r2p_cli.study.assignment.propensities import LEVEL
from r2p_cli.study.passes.gathering import Rows
from r2p_cli.study.study import Experiment

MISMATCH_Z, EVEN_SPLIT_Z = 3.3, 3.7  # p = 0.001, as is usual; 0.0002 for a split only guessed
NEARLY_EVEN = 0.1  # an arm's rows are within this share of an even split's
_WHOM = {"all": "the rows", "treated": "the treated", "overlap": "the rows, by overlap weight,"}
_OFFERS: dict[Population, str] = {
    "treated": "the effect on the treated, with --estimand treated",
    "overlap": "the effect where the arms are most alike, with --estimand overlap",
}


def non_random_treatment(study: Experiment) -> Iterator[Finding]:
    if study.coding.treatment and study.coding.treatment.panel:  # its premise is parallel trends
        return
    if study.assignment and (found := study.assignment.record).method == "estimated":
        is_clear = found.p_value is not None and found.p_value <= LEVEL
        why = "The covariates predict who was treated. " if is_clear else ""
        yield Finding(
            "non_random_treatment",
            f"{why}The effects are adjusted by estimated propensities. They assume that there is "
            "no hidden confounding and that r2p's models caught the rest.",
        )


def poor_overlap(study: Experiment) -> Iterator[Finding]:
    if not study.coding.kind.supports.chances:
        return
    if study.overlap and study.outside and are_separated(study.sample):
        yield Finding(
            "poor_overlap",
            "The arms do not overlap: even among the rows that are most alike, the covariates tell "
            "each one's arm. No effect can be measured while adjusting for them."
            f"{_worst_balanced(study)}",
            grave=True,
        )
    elif study.overlap and study.outside:
        yield from _set_aside(study, study.outside, study.overlap.trims)
    elif study.assignment and is_poor(study.assignment):
        poor, whom = study.assignment.record.poor_overlap_share, _WHOM[study.coding.population]
        if study.coding.blocks and poor < MOSTLY_POOR:
            yield Finding(
                "poor_overlap",
                f"Within their blocks, {poor:.0%} of {whom} had almost no chance of one of the "
                f"arms. Their effects rest on the model of the outcome.{_other_estimands(study)}",
            )
            return
        yield Finding(
            "poor_overlap",
            f"The arms barely overlap: {poor:.0%} of {whom} had almost no chance of one of them, "
            "and too few others remain to compare. This effect cannot be measured while adjusting "
            f"for these covariates.{_worst_balanced(study)}{_other_estimands(study, True)}",
            grave=True,
        )


def _set_aside(study: Experiment, outside: Rows, is_trimmed: bool) -> Iterator[Finding]:
    """Nothing, if those rows had no part in the population anyway."""
    kept, whom = study.rows, "the rows"
    if study.coding.population == "treated":
        kept, outside = (each.take(each.units.arm > 0) for each in (kept, outside))
        whom = "the treated"
    if len(outside) and (is_trimmed or study.coding.population != "overlap"):
        share = len(outside) / (len(outside) + len(kept))
        yield Finding(
            "poor_overlap",
            f"{max(share, 0.001):.1%} of {whom} had almost no chance of one of the arms, and were "
            f"set aside. The effects hold for the rest{_who_is_kept(study, kept, outside)}."
            f"{_other_estimands(study)}",
        )


def _other_estimands(study: Experiment, must_mend: bool = False) -> str:
    """Those that ask less of the overlap."""
    found, own = study.assignment, study.coding.population
    if not (found and study.allows("--estimand")) or own == "overlap":
        return ""
    offers = [
        offer
        for other, offer in _OFFERS.items()
        if other != own
        and not (
            must_mend and is_poor(replace(found, model=replace(found.model, population=other)))
        )
    ]
    return f" Or ask for {', or for '.join(offers)}." if offers else ""


def propensity_mismatch(study: Experiment) -> Iterator[Finding]:
    """A sample ratio mismatch: the usual sign of a broken experiment, or of swapped arms."""
    known, units, arms = study.roles.known_propensity, study.units, study.coding.arms
    rows = np.array([study.tally.arms[key].rows for key in study.coding.keys])
    assigned = sum(arm.rows for arm in study.tally.arms.values())
    if known is not None:
        # With other arms in the file, the chance may be among them all.
        z = min(
            np.abs(rows[1:] - known * n).max() / np.sqrt(n * known * (1 - known))
            for n in (rows.sum(), assigned)
        )
        z, said = z / _design_factor(study), known
    elif units.propensity is not None and arms == 2:
        gaps, cluster = units.arm - units.propensity, study.sample.cluster
        # Lotteries within clusters leave their gaps near 0, and z would be 0 over 0.
        errors = (gaps,) if cluster is None else (gaps, np.bincount(cluster, gaps))
        z = abs(gaps.sum()) / max(map(np.linalg.norm, errors))
        said = float(units.propensity.mean())
    else:
        return
    if z > MISMATCH_Z:
        among = (
            " The chance must be among the arms that are compared." if assigned > rows.sum() else ""
        )
        yield Finding(
            "propensity_mismatch",
            f"--propensity says that {said:.1%} of the rows should be treated, but "
            f"{rows[1] / rows.sum():.1%} are.{among} Check the value, and how rows got "
            "into the table.",
            grave=True,
        )


def uneven_split(study: Experiment) -> Iterator[Finding]:
    """Nobody plans 47.5%: a split just off an even one has probably lost rows from one arm."""
    if (
        not (study.assignment and study.coding.kind.supports.chances)
        or study.assignment.record.method != "random"
        or not study.assignment.model.is_constant
    ):
        return
    rows = np.array([study.tally.arms[key].rows for key in study.coding.keys])
    expected, at = rows.mean(), int(rows.argmin())
    z = (expected - rows[at]) / np.sqrt(expected * (1 - 1 / len(rows))) / _design_factor(study)
    if z > EVEN_SPLIT_Z and np.abs(rows / expected - 1).max() < NEARLY_EVEN:
        yield Finding(
            "sample_ratio",
            f"{study.coding.labels[at]!r} has {rows[at] / rows.sum():.1%} of the rows: too far "
            f"from an even split for chance (z = {z:.1f}). If the split was meant to be even, "
            "rows were lost and the effect may be biased. If not, give the chance with "
            "--propensity.",
            grave=True,
        )


def moved_denominator(study: Experiment) -> Iterator[Finding]:
    """A ratio among compliers weighs them by their denominators, as if those were fixed."""
    per, sample = study.units.per, study.sample
    if per is None or not study.roles.instrument:
        return
    arms = [study.tally.arms[key] for key in study.coding.keys]
    idle = gap_z(*np.array([[each.weightless, each.rows] for each in arms]).T)
    if max(abs(association_z(per, sample)), abs(float(idle))) > CRITICAL_Z:
        yield Finding(
            "moved_denominator",
            f"The offer changes {study.roles.per!r} too. The rows that it moves then weigh more in "
            "one arm, which passes for an effect on their ratio. Measure the two columns apart, "
            "with --also in place of --per.",
            grave=True,
        )


def _worst_balanced(study: Experiment) -> str:
    worst = [at for at in np.argsort(study.balance)[:3] if study.balance[at] <= LEVEL]
    names = named([study.columns[at].name for at in worst]) if worst else ""
    advice = "Exclude any that is a serial number, or came after the treatment."
    return f" The arms differ most in {names}. {advice}" if worst else ""


def _design_factor(study: Experiment) -> float:
    """How much the clusters widen the spread of the share treated."""
    gaps, cluster = (study.units.arm > 0) - np.mean(study.units.arm > 0), study.sample.cluster
    if cluster is None:
        return 1.0
    thinned = np.sqrt(study.drawn.row_share)
    return max(
        float(np.linalg.norm(np.bincount(cluster, gaps)) / np.linalg.norm(gaps)) / thinned, 1.0
    )


def _who_is_kept(study: Experiment, used: Rows, aside: Rows) -> str:
    """The three columns that most set the kept rows apart."""
    gaps = {}
    for column in study.columns:
        kept, outside = used.frame[column.name], aside.frame[column.name]
        if column.kind in ("number", "boolean") and kept.count() and outside.count():
            own, other = (each.drop_nulls().cast(pl.Float64).to_numpy() for each in (kept, outside))
            size = abs(own.mean() - other.mean()) / (np.sqrt(own.var() + other.var()) + 1e-300)
            means = _apart(own.mean(), other.mean())
            gaps[f"mean {column.name} {means[0]} (set aside: {means[1]})"] = size
        elif column.kind == "text" and (absent := set(outside.drop_nulls()) - set(kept)):
            gaps[f"no {column.name} {labels.listing(absent, 3)}"] = (
                2 * outside.is_in(list(absent)).sum() / len(outside)
            )
    ranked = sorted((text for text in gaps if gaps[text] > 0.3), key=lambda text: -gaps[text])
    return f", which have {'; '.join(ranked[:3])}" if ranked else ""


def _apart(first: float, second: float) -> list[str]:
    """With the digits that tell them apart. Four are never grouped, since they may be a year."""
    decimals = int(np.clip(1 - np.floor(np.log10(abs(first - second) + 1e-300)), 0, 12))
    return [f"{value:z{',' if abs(value) >= 1e4 else ''}.{decimals}f}" for value in (first, second)]
