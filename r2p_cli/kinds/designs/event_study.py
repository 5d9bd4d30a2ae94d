"""A panel's effect by the time since the treatment began, and a test of the trends before it."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Sample, folds
from r2p_cli.estimators.dense import Dense
from r2p_cli.inference.contrasts import Quotient
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Interval, Lag
from r2p_cli.study.sample_size import FEWEST_ROWS

MOST_LAGS = 12  # on each side: a year of months, and as many as a plot can label
PENALTIES = 10.0 ** np.arange(-1, 7)  # from next to none to next to no slope at all


def on_the_treated(sample: Sample) -> Sample:
    """Each unit counts by its chance of treatment, so the treated all count alike."""
    if not sample.is_weighted:
        return sample
    chance = sample.propensity[:, 1]
    return replace(sample, size=chance if sample.size is None else sample.size * chance)


def event_study(
    sample: Sample, starts: Ints, mix: Floats, alpha: float
) -> tuple[list[Lag], float | None]:
    """`mix` has each unit's part in each cohort. The p-value is of no effect at any earlier lag."""
    left, treated = _unexplained(sample), mix[sample.arm == 1].sum(axis=0)
    counts, responses = {}, []
    for lag in range(-MOST_LAGS - 1, MOST_LAGS):
        seen = (starts + lag >= 0) & (starts + lag < left.shape[1])
        if lag != -1 and (count := round(treated[seen].sum())) >= FEWEST_ROWS:
            change = left[:, starts[seen] + lag] - left[:, starts[seen] - 1]
            responses += [(mix[:, seen] * change).sum(axis=1), mix[:, seen].sum(axis=1)]
            counts[lag] = count
    if not counts:
        return [], None
    nothing, cell = np.zeros((len(sample), 2 * len(responses))), np.eye(2 * len(responses))
    scores = Scores.of(on_the_treated(sample), np.column_stack(responses), nothing)
    means = ArmMeans.of([Sums.of(scores)])
    contrasts = [
        Quotient(cell[at + 1] - cell[at], below=cell[at + 3]) for at in range(0, len(cell), 4)
    ]
    effects = [means.effect(0, each) for each in contrasts]
    lags = [
        Lag(*pair, own.record(alpha)) for pair, own in zip(counts.items(), effects, strict=True)
    ]
    lags.append(Lag(-1, round(treated.sum()), Interval(0.0, 0.0, 0.0)))
    lags.sort(key=lambda each: each.periods)
    # Hotelling's test needs more units than lags, so with few it takes the nearest.
    earlier = [at for at, lag in enumerate(counts) if lag < 0][::-1]
    freedom = min((effects[at].df for at in earlier), default=0.0)
    if not (earlier := earlier[: int(freedom / 2)]):
        return lags, None
    gaps, tests = np.array([effects[at].value for at in earlier]), len(earlier)
    wald = gaps @ np.linalg.pinv(means.effect_covariance([contrasts[at] for at in earlier])) @ gaps
    rest = freedom - tests + 1
    return lags, float(fdtrc(tests, rest, max(wald, 0) / tests * rest / freedom))


def _unexplained(sample: Sample) -> Floats:
    """Each period's outcome, less what a ridge regression on the untreated units predicts."""
    assert sample.others is not None
    paths = sample.others[:, 1:] - sample.others[:, 1:].mean(axis=1, keepdims=True)
    is_control = sample.arm == 0
    if not sample.features.levels:
        return paths - paths[is_control].mean(axis=0)
    from sklearn.linear_model import RidgeCV

    inputs, left = Dense.learn(sample.features).standardized(sample.features), paths.copy()
    for kept, left_out in folds(sample.fold):
        own = kept[is_control[kept]]
        left[left_out] -= RidgeCV(PENALTIES).fit(inputs[own], paths[own]).predict(inputs[left_out])
    return left
