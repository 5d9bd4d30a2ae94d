"""Trials with named groups, measured from their scores as a fit measures them."""

from collections.abc import Callable, Sequence

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.contrasts import against_control
from r2p_cli.inference.group_tests import interaction_p_value
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.outliers import outlier_variance
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.shrinkage import shrink
from r2p_cli.inference.sums import Sums
from r2p_cli.study.sample_size import are_enough

Rng = np.random.Generator

# From each row's group and whether it was treated. All groups have the same absolute effect.
NULLS: dict[str, Callable[[Rng, Ints, Ints], Floats]] = {
    "normal": lambda rng, g, t: rng.normal(t + g),
    "normal, unequal spreads": lambda rng, g, t: rng.normal(t, (1 + 2 * (g % 2)) * (1 + t)),
    "log-normal, tripled": lambda rng, g, t: rng.lognormal(size=len(t)) * (1 + 2 * t),
    "time up to a horizon": lambda rng, g, t: np.minimum(rng.exponential(1.5 + 4 * t), 1),
    "yes/no, 25% to 10%": lambda rng, g, t: 1.0 * (rng.random(len(t)) < 0.25 - 0.15 * t),
    "yes/no, unequal risks": lambda rng, g, t: 1.0 * rng.binomial(1, 0.3 + 0.3 * (g % 2) - 0.2 * t),
}


def null_p_value(rng: Rng, outcome: str, sizes: Sequence[int], arms: int = 2) -> float | None:
    group = np.repeat(np.arange(len(sizes)), sizes)
    arm = rng.integers(arms, size=len(group))
    y = NULLS[outcome](rng, group, np.minimum(arm, 1))
    predicted = np.tile(np.bincount(arm, y) / np.bincount(arm), (len(y), 1))
    scores = Scores(predicted, (y - predicted[0, arm])[:, None], arm)
    sums = [s for s in Sums.by_group(scores, group, len(sizes)) if are_enough(s.rows, None)]
    if not sums:
        return None
    means = ArmMeans.moderated(sums, outlier_variance(scores, outcome.startswith("yes/no")))
    return interaction_p_value(means, against_control(arms))


# The shares of each column's groups. The modifier is a step between the first column's halves.
COLUMNS = ([0.25] * 4, [0.5, 0.5], [0.7, 0.3], [0.85, 0.15], [0.25] * 4, [0.6, 0.25, 0.1, 0.05])


def shrinkage_errors(rng: Rng, gap: float, first: int = 4) -> list[Floats]:
    """For each column, as (3, groups): the plain and shrunken squared errors, and coverage.

    `gap` is in standard errors of the overall effect. The first column has `first` equal groups.
    """
    rows, results = 1000, []
    columns = [rng.choice(len(p), rows, p=p) for p in ([1 / first] * first, *COLUMNS[1:])]
    unit, arm = 2 / np.sqrt(rows), rng.integers(2, size=rows)
    effect = unit * (3 + gap * ((columns[0] >= first / 2) - 0.5))
    y = rng.normal(effect * arm)
    for at, group in enumerate(columns):
        cell = 2 * group + arm
        n = np.bincount(cell)
        means = np.bincount(cell, y) / n
        variances = np.bincount(cell, (y - means[cell]) ** 2) / (n - 1) / n
        plain, errors = means[1::2] - means[::2], np.sqrt(variances[1::2] + variances[::2])
        truth = 3 * unit if at else np.bincount(group, effect) / np.bincount(group)
        estimate, low, high = shrink(plain, errors, 0.05).T
        squares = [((each - truth) / unit) ** 2 for each in (plain, estimate)]
        results.append(np.array([*squares, (low <= truth) & (truth <= high)]))
    return results
