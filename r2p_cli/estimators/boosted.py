"""xgboost with a shared baseline and a separate effect model."""

from r2p_cli.estimators import shared_baseline, trees
from r2p_cli.estimators.base import Fit, Sample


def fit(sample: Sample) -> Fit:
    learners = shared_baseline.Learners(
        {"boosted": trees.cross_fit_baseline}, {"boosted": trees.cross_fit_effect}
    )
    return shared_baseline.fit(sample, learners, {})
