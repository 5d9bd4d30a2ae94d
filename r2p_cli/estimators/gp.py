"""A causal multi-task Gaussian process, after Alaa and van der Schaar (2017).

Out-of-sample predictions leave a row (or its whole cluster) out of the weights in closed form.
The hyperparameters have still seen that row, so its residual is a little optimistic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Fit, Sample, State, nest, unnest
from r2p_cli.estimators.dense import Dense
from r2p_cli.estimators.gp_kernel import Kernel, TrainingRows, invert
from r2p_cli.estimators.gp_tuning import tune

# Time grows with the cube of the rows, so larger samples are cut down at random.
MAX_ROWS = 2000
MAX_TUNING_ROWS = 500  # fewer, since tuning inverts the covariance about a hundred times
CHUNK_ROWS = 1000


@dataclass(frozen=True)
class GaussianProcess:
    """The average of a few posterior means, each with a kernel of its own."""

    kind: ClassVar[str] = "gp"

    dense: Dense
    x: Floats  # the training rows, standardized
    side: Floats
    kernels: list[Kernel]
    weights: Floats  # (kernels, training rows), in the outcome's units
    center: float
    arms: int

    def predict(self, features: Features) -> Floats:
        predicted = np.empty((len(features), self.arms))
        for chunk in _chunks(len(features)):
            x = self.dense.standardized(Features(features.values[chunk], features.levels))
            predicted[chunk] = self.mean(x, self.weights[:, None, :])
        return predicted

    def mean(self, x: Floats, weights: Floats) -> Floats:
        """Outcomes at `x`, from weights shaped (kernels, 1 or rows of x, training rows)."""
        total = np.zeros((len(x), self.arms))
        for kernel, weight in zip(self.kernels, weights, strict=True):
            for arm, side in enumerate(_sides(self.arms)):
                covariance = kernel.between(x, np.full(len(x), side), self.x, self.side)
                total[:, arm] += (covariance * weight).sum(axis=1)
        return self.center + total / len(self.kernels)

    def state(self) -> State:
        return nest("dense", self.dense.state()) | {
            "x": self.x,
            "side": self.side,
            "kernels": np.array([kernel.flat() for kernel in self.kernels]),
            "weights": self.weights,
            "center": np.array(self.center),
            "arms": np.array(self.arms),
        }


def restore(state: State) -> GaussianProcess:
    return GaussianProcess(
        dense=Dense(**unnest("dense", state)),
        x=state["x"],
        side=state["side"],
        kernels=[Kernel.from_flat(flat) for flat in state["kernels"]],
        weights=state["weights"],
        center=state["center"].item(),
        arms=state["arms"].item(),
    )


def fit(sample: Sample) -> Fit:
    rng = np.random.default_rng(sample.seed)
    kept = subsample(sample.arm, MAX_ROWS, rng)
    training = sample.take(kept)
    dense = Dense.learn(training.features)
    center, scale = float(training.outcome.mean()), float(training.outcome.std()) or 1.0
    rows = TrainingRows(
        np.ascontiguousarray(dense.standardized(training.features)),
        _sides(sample.arms)[training.arm],
        (training.outcome - center) / scale,
        training.cluster,
    )
    kernels = tune(rows.take(subsample(training.arm, MAX_TUNING_ROWS, rng)), sample.arms)
    group = np.arange(len(sample)) if sample.cluster is None else sample.cluster
    weights = scale * np.array([_weights(kernel, rows, group[kept]) for kernel in kernels])
    model = GaussianProcess(
        dense=dense,
        x=rows.x,
        side=rows.side,
        kernels=kernels,
        weights=weights[:, -1].copy(),
        center=center,
        arms=sample.arms,
    )
    trained, outside = group[kept], None
    if (rest := sample.outside) and rest.cluster is not None:
        outside = _out_of_sample(model, rest.features, weights, _places(rest.cluster, trained))
    own = _out_of_sample(model, sample.features, weights, _places(group, trained))
    return Fit(model, own, outside=outside)


def subsample(arm: Ints, size: int, rng: np.random.Generator) -> Ints:
    """At most `size` rows, split as evenly between the arms as the smaller arm allows."""
    if len(arm) <= size:
        return np.arange(len(arm))
    smaller, larger = sorted((np.flatnonzero(arm == 0), np.flatnonzero(arm == 1)), key=len)
    few = rng.choice(smaller, min(len(smaller), size // 2), replace=False)
    return np.sort(np.concatenate([few, rng.choice(larger, size - len(few), replace=False)]))


def _weights(kernel: Kernel, rows: TrainingRows, group: Ints) -> Floats:
    """The training rows' weights with each group left out in turn and, last, with none."""
    signal = kernel.between(rows.x, rows.side, rows.x, rows.side)
    precision, _ = invert(kernel.add_noise(signal, rows))
    full = precision @ rows.y
    weights = []
    for name in np.unique(group):
        inside = np.flatnonzero(group == name)
        residual = np.linalg.solve(precision[np.ix_(inside, inside)], full[inside])
        weights.append(full - residual @ precision[inside])
    return np.array([*weights, full])


def _places(group: Ints, trained: Ints) -> Ints:
    """Which of `_weights` each row takes: the last, unless its group helped to train."""
    trained = np.unique(trained)
    return np.where(np.isin(group, trained), np.searchsorted(trained, group), -1)


def _out_of_sample(
    model: GaussianProcess, features: Features, weights: Floats, places: Ints
) -> Floats:
    predicted = np.empty((len(features), model.arms))
    for chunk in _chunks(len(features)):
        x = model.dense.standardized(Features(features.values[chunk], features.levels))
        predicted[chunk] = model.mean(x, weights[:, places[chunk]])
    return predicted


def _sides(arms: int) -> Floats:
    return np.array([-0.5, 0.5] if arms == 2 else [0.0])


def _chunks(rows: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK_ROWS) for start in range(0, rows, CHUNK_ROWS))
