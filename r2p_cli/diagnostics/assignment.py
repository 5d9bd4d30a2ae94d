"""Treatment that was not assigned at random, or not as the user said."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from r2p_cli.diagnostics.findings import Finding, Fix, named
from r2p_cli.study import labels
from r2p_cli.study.assignment import LEVEL
from r2p_cli.study.overlap import POOR_ROWS
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Experiment, Study

MISMATCH_Z, EVEN_SPLIT_Z = 3.3, 3.7
NEARLY_EVEN = 0.1  # an arm's rows are within this share of an even split's


def non_random_treatment(study: Experiment) -> Iterator[Finding]:
    if study.assignment and (found := study.assignment.record).method == "estimated":
        why = "The covariates predict who was treated. " * ((found.p_value or 0) <= LEVEL)
        yield Finding(
            "non_random_treatment",
            f"{why}The effects are adjusted by estimated propensities. They assume that there is "
            "no hidden confounding and that r2p's models caught the rest.",
        )


def poor_overlap(study: Experiment) -> Iterator[Finding]:
    if study.overlap and study.outside:
        share = len(study.outside) / (len(study.outside) + len(study.rows))
        kept = _who_is_kept(study)
        yield Finding(
            "poor_overlap",
            f"{max(share, 0.001):.1%} of the rows had almost no chance of one of the "
            f"arms, and were set aside. The effects hold for the rest{kept}.",
        )
    elif study.assignment and (poor := study.assignment.record.poor_overlap_share) >= POOR_ROWS:
        yield Finding(
            "poor_overlap",
            f"The arms barely overlap: {poor:.0%} of the rows had almost no chance of one of them, "
            "and too few others remain to compare. No effect can be measured from this table.",
            grave=True,
        )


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
        z = abs(gaps.sum()) / np.linalg.norm(
            gaps if cluster is None else np.bincount(cluster, gaps)
        )
        said = float(units.propensity.mean())
    else:
        return
    if z > MISMATCH_Z:
        among = " The chance must be among the arms that are compared." * bool(
            assigned > rows.sum()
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
        not study.assignment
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


def determines_treatment(study: Study, design: str) -> Iterator[Finding]:
    """`design` is the one given, or else the likelier."""
    if not (names := study.left_out_as("determines_treatment")):
        return
    frame, arm = study.rows.frame, study.units.arm
    varied = [
        n
        for n in names
        if min(frame[n].filter(arm == a).n_unique() for a in (0, 1)) >= FEWEST_CLUSTERS
    ]
    groups = [n for n in varied if frame[n].n_unique() < len(frame) / 3 and not study.roles.cluster]
    if groups:
        advice = "Whole groups may have been randomized by it, which needs --cluster."
        fix = Fix(cluster=groups[0])
    else:
        advice = "If it only restates the treatment, all is well."
        fix = Fix() if varied else Fix(exclude=tuple(names))
    fix = (
        Fix(design, fix.cluster) if design == "randomized" and not (varied and not groups) else fix
    )
    yield Finding(
        "determines_treatment",
        f"Left out {named(names)}, from which the arm can be told. {advice}"
        + " If it decided who was treated, the arms are not comparable."
        * (study.design != "randomized"),
        grave=study.design != "randomized" or bool(groups),
        fix=fix if fix != Fix() and study.design != "observational" else None,
    )


def _design_factor(study: Experiment) -> float:
    """How much the clusters widen the spread of the share treated."""
    gaps, cluster = (study.units.arm > 0) - np.mean(study.units.arm > 0), study.sample.cluster
    if cluster is None:
        return 1.0
    thinned = np.sqrt(study.drawn.row_share)
    return max(
        float(np.linalg.norm(np.bincount(cluster, gaps)) / np.linalg.norm(gaps)) / thinned, 1.0
    )


def _who_is_kept(study: Experiment) -> str:
    """The three columns that most set the kept rows apart."""
    assert study.outside
    gaps = {}
    for column in study.columns:
        kept, outside = study.rows.frame[column.name], study.outside.frame[column.name]
        if column.kind in ("number", "boolean") and kept.count() and outside.count():
            own, other = (each.drop_nulls().cast(pl.Float64).to_numpy() for each in (kept, outside))
            size = abs(own.mean() - other.mean()) / (np.sqrt(own.var() + other.var()) + 1e-300)
            gaps[f"mean {column.name} {_round(own.mean())} (set aside: {_round(other.mean())})"] = (
                size
            )
        elif column.kind == "text" and (absent := set(outside.drop_nulls()) - set(kept)):
            gaps[f"no {column.name} {labels.listing(absent, 3)}"] = (
                2 * outside.is_in(list(absent)).sum() / len(outside)
            )
    ranked = sorted((text for text in gaps if gaps[text] > 0.3), key=lambda text: -gaps[text])
    return f", which have {'; '.join(ranked[:3])}" if ranked else ""


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
