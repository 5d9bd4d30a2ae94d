"""Treatment that was not assigned at random, or not as the user said."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.errors import Notice
from r2p_cli.study.assignment import LEVEL
from r2p_cli.study.flags import flag_with
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Experiment, Study

POOR_OVERLAP_ROWS = 0.02


def non_random_treatment(study: Experiment) -> Iterator[Notice]:
    if study.assignment and (found := study.assignment.record).method == "estimated":
        why = "The covariates predict who was treated, so the treatment does not look random. "
        yield Notice(
            "non_random_treatment",
            f"{why * ((found.p_value or 0) <= LEVEL)}The effects are adjusted by estimated "
            "propensities. They now assume that there is no hidden confounding and that r2p's "
            "models caught the rest, and their coverage is approximate. If it was randomized, give "
            "the chance of treatment with --propensity NUMBER.",
        )


def poor_overlap(study: Experiment) -> Iterator[Notice]:
    poor = study.assignment.record.poor_overlap_share if study.assignment else 0
    if poor >= POOR_OVERLAP_ROWS:
        yield Notice(
            "poor_overlap",
            f"Poor overlap: {poor:.0%} of the rows had almost no chance of one of the arms. For "
            "such rows the effect is extrapolated, and the intervals may be too narrow. Consider "
            "keeping only the rows that could have had either arm.",
        )


def propensity_mismatch(study: Experiment) -> Iterator[Notice]:
    """A sample ratio mismatch: the usual sign of a broken experiment, or of swapped arms."""
    units = study.units
    if (given := study.roles.known_propensity or units.propensity) is None:
        return
    gaps = units.arm - given
    spread = np.square(gaps if units.cluster is None else np.bincount(units.cluster, gaps)).sum()
    if abs(gaps.sum()) > 3.3 * np.sqrt(spread):
        yield Notice(
            "propensity_mismatch",
            f"--propensity says that {np.mean(given):.1%} of the rows should be treated, but "
            f"{units.arm.mean():.1%} are. Check the value, and how rows got into the table.",
        )


def determines_treatment(study: Study) -> Iterator[Notice]:
    if not (names := study.left_out_as("determines_treatment")):
        return
    arms = [study.frame.filter(study.sample.arm == number) for number in (0, 1)]
    groups = [name for name in names if min(a[name].n_unique() for a in arms) >= FEWEST_CLUSTERS]
    whole = "".join(
        f"If whole groups were randomized by it, pass {flag_with('--cluster', [name])}. "
        for name in groups[:1]
    )
    yield Notice(
        "determines_treatment",
        f"Left out {', '.join(map(repr, names))}: the arm can be told almost perfectly from "
        f"{'it' if len(names) == 1 else 'each'}. If it only restates the treatment, all is well: "
        f"confirm with {flag_with('--exclude', names)}. {whole}If it decided who was treated, the "
        "arms are not comparable and these effects cannot be trusted.",
    )
