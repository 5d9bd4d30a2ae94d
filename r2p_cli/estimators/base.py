"""What an estimator is given and what it must return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.tilting import membership, tilting
from r2p_cli.model.records import Part
from r2p_cli.model.variables import Population

State = dict[str, NDArray[Any]]

# Of the outcome's variance. Real trials seldom come near, so this only sets apart the tables,
# mostly simulated, where the model's own error matters more than the noise.
LOW_NOISE = 0.2


@dataclass(frozen=True)
class Features:
    """Covariates as numbers: one row per unit, NaN where missing.

    A number keeps its own units and a date counts from 1970. A category is a code, most
    frequent first; the last code stands for every rare or unseen value. Bands such as 18-24 are
    coded from the lowest.
    """

    values: Floats
    levels: tuple[int, ...]  # codes per column, 0 for a column that is ordered
    frame: Any = None  # the same rows as a Polars frame, for models that select by name
    bands: frozenset[int] = frozenset()  # the columns whose categories have an order
    # What backends made of the values. Any changed copy starts without it.
    prepared: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def search_levels(self) -> tuple[int, ...]:
        """The search cuts bands in order. To all else they are categories: any may lack an arm."""
        return tuple(0 if at in self.bands else count for at, count in enumerate(self.levels))

    def take(self, rows: Ints) -> "Features":
        frame = self.frame[rows] if self.frame is not None and self.levels else None
        return Features(self.values[rows], self.levels, frame, self.bands)

    def select(self, columns: list[int]) -> "Features":
        return Features(self.values[:, columns], tuple(self.levels[at] for at in columns))


@dataclass(frozen=True)
class Sample:
    """Rows as numbers. Plain regression is the case of one arm."""

    features: Features
    outcome: Floats
    arm: Ints  # 0 is the control
    arms: int
    propensity: Floats  # (rows, arms)
    fold: Ints  # for cross-fitting; a cluster never spans two folds
    cluster: Ints | None = None
    seed: int = 0
    threads: int = 1
    unseen: int = 0  # further rows of the table, which the fitted model will score
    # The chance of a row's own arm, among several, does not say what balance to expect.
    has_all_chances: bool = True
    is_weighted: bool = False  # whether the rows' propensities differ
    by_cluster: bool = False  # whether those match each cluster's own shares of the arms
    by_block: bool = False  # or were estimated within the blocks
    population: Population = "all"  # that the weights stand for
    size: Floats | None = None  # as in `Units`. No estimator uses these five
    count: Floats | None = None
    others: Floats | None = None
    blocking: NDArray[np.void] | None = None
    follow_up: Floats | None = None  # as in `Scores`
    outside: "Sample | None" = None  # rows to predict but never to train on: see `fit_among`

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def weight(self) -> Floats | None:
        if not self.is_weighted:
            return None
        return tilting(self.population, self.propensity) / observed(self.propensity, self.arm)

    @property
    def weights(self) -> Floats:
        weight = self.weight if self.is_weighted else 1 / observed(self.propensity, self.arm)
        assert weight is not None
        return weight if self.size is None else self.size * weight

    @property
    def tilt(self) -> Floats | None:
        """Each row's part in the population. With one chance for all, any arm is like all rows."""
        if self.population == "all" or not self.is_weighted:
            return None
        return membership(self.population, self.propensity, self.arm)

    @property
    def block(self) -> Ints:
        """Numbered from 0."""
        assert self.blocking is not None
        return np.unique(self.blocking["block"], return_inverse=True)[1]

    def other(self, at: int) -> Floats:
        assert self.others is not None
        return self.others[:, at]

    def take(self, rows: Ints) -> "Sample":
        arrays: Any = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, features=self.features.take(rows), outside=None, **arrays)

    def as_pair(self, arm: int) -> tuple[Ints, "Sample"]:
        """The rows of this arm and the control, and all rows as if there were only those two."""
        both = self.propensity[:, [0, arm]]
        both /= np.maximum(both.sum(axis=1, keepdims=True), 1e-300)
        rows = np.flatnonzero((self.arm == 0) | (self.arm == arm))
        return rows, replace(self, arm=np.sign(self.arm), arms=2, propensity=both)

    def pairs(self) -> Iterator[tuple[Ints, "Sample"]]:
        """Each treated arm with the control, as a sample of two arms, and which rows those are."""
        if self.arms == 2:
            yield np.arange(len(self)), self
        for rows, whole in map(self.as_pair, range(1, self.arms) if self.arms > 2 else ()):
            yield rows, whole.take(rows)


class Predictor(Protocol):
    """A fitted estimator. Its module also has `restore(state) -> Predictor`."""

    @property
    def kind(self) -> str:
        """The name of the module that can restore it."""

    def predict(self, features: Features) -> Floats:
        """The expected outcome under each arm, as (rows, arms)."""

    def state(self) -> State:
        """Everything `predict` needs, as plain numeric arrays."""


@dataclass(frozen=True)
class Fit:
    """What each backend's `fit(sample)` returns."""

    predictor: Predictor
    out_of_sample: Floats  # (rows, arms), each row predicted without its own outcome
    parts: tuple[Part, ...] = ()
    # Likewise for the sample's `outside` rows. None where the predictor serves as well, since the
    # sample's own rows were left out only one at a time.
    outside: Floats | None = None

    def of_outside(self, rows: Sample) -> Floats:
        return self.predictor.predict(rows.features) if self.outside is None else self.outside


def folds(fold: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The rows to train on and the rows to predict, for each fold."""
    for number in np.unique(fold):
        inside: Mask = fold == number
        yield np.flatnonzero(~inside), np.flatnonzero(inside)


def levelled(predicted: Floats, each_fold: Sequence[Ints]) -> Floats:
    """Less each fold's mean: a fold's model runs high just when its own outcomes run low."""
    predicted = predicted.copy()
    for fold in each_fold:
        for _, own in folds(fold):
            predicted[own] -= predicted[own].mean(axis=0)
    return predicted


def cross_fit(train: Callable[[Sample], Predictor], sample: Sample) -> Fit:
    """Train once per fold for out-of-sample predictions, then once on every row."""
    predicted, models = np.empty((len(sample), sample.arms)), []
    for kept, left_out in folds(sample.fold):
        models.append(train(sample.take(kept)))
        predicted[left_out] = models[-1].predict(sample.features.take(left_out))
    return Fit(train(sample), predicted, outside=predict_outside(sample, models, sample.arms))


def fit_among(sample: Sample, rows: Ints, fit: Callable[[Sample], Fit]) -> Fit:
    """Train on some rows, and predict all, each by the model that left out its fold.

    A doubly robust score adds a prediction for every row, and takes it off again through the rows
    of one arm. That cancels only if a row's arm has no say in which model predicts it. The refit
    on all folds would not do for the other rows: it is shrunk less than the folds' models, so part
    of each chance pattern would be counted twice. It has also seen their clusters.
    """
    if len(rows) == len(sample):
        return fit(sample)
    rest = sample.take(others := np.delete(np.arange(len(sample)), rows))
    fitted = fit(replace(sample.take(rows), outside=rest))
    predicted = np.empty((len(sample), fitted.out_of_sample.shape[1]))
    predicted[rows], predicted[others] = fitted.out_of_sample, fitted.of_outside(rest)
    return Fit(fitted.predictor, predicted, fitted.parts)


def predict_outside(sample: Sample, models: Iterable[Predictor], width: int = 1) -> Floats:
    """`models` come in the order of `folds`. They are not read unless there are such rows."""
    if (rest := sample.outside) is None:
        return np.empty((0, width))
    # No model saw a fold that the sample lacks, so any of them will do for it.
    place = np.unique(sample.fold)[:-1].searchsorted(rest.fold)
    predicted = np.empty((len(rest), width))
    for at, model in enumerate(models):
        if len(own := np.flatnonzero(place == at)):
            predicted[own] = model.predict(rest.features.take(own))
    return predicted


def contrast(predicted: Floats) -> Floats:
    """What the subgroups should agree on: the effect or, with one arm, the outcome."""
    return predicted[:, 1] - predicted[:, 0] if predicted.shape[1] == 2 else predicted[:, 0]


def observed(predicted: Floats, arm: Ints) -> Floats:
    """The prediction for the arm that each row really had."""
    return predicted[np.arange(len(arm)), arm]


def is_nearly_exact(predicted: Floats, sample: Sample) -> bool:
    residual = sample.outcome - observed(predicted, sample.arm)
    return bool(residual.var() < LOW_NOISE * sample.outcome.var())


def nest(prefix: str, state: State) -> State:
    return {f"{prefix}/{key}": value for key, value in state.items()}


def unnest(prefix: str, state: State) -> State:
    start = f"{prefix}/"
    return {key.removeprefix(start): value for key, value in state.items() if key.startswith(start)}
