"""A large table's models come from its sample, and their error does not shrink with its rows."""

import math
from collections.abc import Sequence

import numpy as np

from r2p_cli.findings import Finding
from r2p_cli.model.records import Effect
from r2p_cli.study.study import Experiment

# Times the sample. In simulations the bias was up to 0.4 of the sample's standard error, which at
# this size is over half of the table's.
FROM_GROWTH = 2


def model_error(
    study: Experiment, design: str, overall: Effect, subgroups: Sequence[Effect] = ()
) -> list[Finding]:
    """Grave where the confirmed subgroups differ by no more than that error could."""
    growth, labels = 1 / study.drawn.share, study.coding.labels
    if growth < FROM_GROWTH or not _rests_on_models(study, design):
        return []
    doubt = max(each.std_error for each in overall.by_arm(labels)) * math.sqrt(growth)
    estimates = [[own.estimate for own in each.by_arm(labels)] for each in subgroups]
    is_within = len(estimates) > 1 and bool(np.ptp(estimates, axis=0).max() < doubt)
    message = (
        f"The models that make the arms comparable were learnt from {len(study.sample):,} of the "
        "rows. Their error does not shrink with more rows, and the intervals and tests leave it "
        f"out. It could pass for an effect, or a difference between subgroups, of up to about "
        f"{doubt:.2g}." + " These subgroups differ by less, so they may be its work." * is_within
    )
    return [Finding("model_error", message, is_within)]


def _rests_on_models(study: Experiment, design: str) -> bool:
    if not study.coding.kind.supports.chances:
        return bool(study.coding.treatment and study.columns) and design != "randomized"
    return bool(study.assignment and study.assignment.record.method == "estimated")
