"""What a subgroup's rows say of single units: each arm's spread, and the intervals that follow."""

from functools import partial

import numpy as np

from r2p_cli.errors import Notice
from r2p_cli.findings import Finding
from r2p_cli.inference import conformal
from r2p_cli.model.records import Arm, Individual, Intervals, Percentiles, arm_keys
from r2p_cli.model.rules import Condition
from r2p_cli.scoring.totals import LeafTotals
from r2p_cli.study.study import Study

CAVEATS = {
    "tight": "Tight intervals assume that a unit's noise under the two arms is not negatively "
    "correlated, and they have no finite-sample guarantee.",
    "cross_fitted": "They are calibrated on cross-fitted residuals; --holdout gives a guarantee.",
    "clustered": "Rows of one cluster are not independent, so coverage is approximate. It holds "
    "on average over new clusters, not within any one cluster.",
    "weighted": "The residuals are weighted, so coverage is approximate.",
    "population": "Coverage is among the rows that the effects are of, and not among all.",
    "columns_chosen": "All rows had a say in which columns to use, so coverage is approximate.",
    "in_doubt": "A warning above puts the comparison of the arms in doubt, and this with it.",
}


def describe_intervals(method: str, study: Study, findings: list[Finding]) -> Intervals:
    size = study.units.size
    applies = {
        "tight": method == "tight",
        "cross_fitted": not study.holdout,
        "clustered": study.units.cluster is not None,
        "weighted": study.sample.is_weighted or bool(size is not None and np.ptp(size)),
        "population": study.sample.tilt is not None,
        "columns_chosen": bool(study.holdout and study.left_out_as("post_treatment")),
        "in_doubt": any(finding.grave for finding in findings),
    }
    return Intervals(
        method, [Notice(code, CAVEATS[code], False) for code in CAVEATS if applies[code]]
    )


def describe_individuals(
    study: Study, rule: list[Condition], leaf: LeafTotals, intervals: Intervals, alpha: float
) -> tuple[dict[str, Arm], Individual | None]:
    rows, held_out = leaf.searched.rows + leaf.tested.rows, leaf.tested.rows * bool(study.holdout)
    counted = zip(rows, held_out, leaf.outcomes[0] / leaf.outcomes[1], strict=True)
    arms = [Arm(round(n), round(tested), float(mean)) for n, tested, mean in counted]
    named = dict(zip(arm_keys(study.coding.labels), arms, strict=True))
    coding, weights, inside = study.coding, study.sample.weights, partial(study.inside, rule)
    coding.kind.outcome.describe_arms(arms, coding.outcome, study.units, weights, inside)
    if not study.coding.kind.supports.individuals:
        return named, None
    bands = [conformal.arm_quantile(own, alpha / min(len(arms), 2)) for own in leaf.residuals]
    for arm, band in zip(arms, bands, strict=True):
        arm.quantile, arm.miss_rate, arm.calibration_size = band
    pairs = [[bands[0], band] for band in bands[1:]] or [bands]
    half_width = max(sum(band.quantile for band in pair) for pair in pairs)
    if intervals.method == "tight":
        control, *treated = leaf.residuals
        half_width = max(conformal.tight_half_width(control, own, alpha) for own in treated)
    coverage = min(conformal.stated_coverage(pair, alpha) for pair in pairs)
    spread = Percentiles(*leaf.effects.quantiles([0.05, 0.25, 0.5, 0.75, 0.95]))
    return named, Individual(half_width, coverage, None if intervals.caveats else coverage, spread)
