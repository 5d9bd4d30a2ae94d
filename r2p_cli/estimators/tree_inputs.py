"""A sample's covariates as xgboost takes them, prepared once for all the trees fitted on it."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xgboost as xgb

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.screening import promising

THREADS_PAY_FROM = 150_000  # cells; on fewer, threads spend their gain in waiting for each other
FLOAT32_LIMIT = 1e38  # xgboost refuses infinity
# Finding the bins' edges takes as long as 35 rounds of boosting, so a large sample does it once.
SHARED_EDGES_FROM = 40_000  # rows; so many also place the edges
FEWEST_SCREENED = 200  # so many columns cost trees little, however few the rows


class TreeInputs:
    def __init__(self, sample: Sample, columns: Ints | None = None) -> None:
        features = sample.features if columns is None else sample.features.select(columns.tolist())
        self.columns = columns
        self.origin = origins(features)
        # 256 is xgboost's default. A small sample cannot place a cut so finely, and half is faster.
        self.bins = 128 if len(features) < 10_000 else 256
        self.threads = sample.threads if features.values.size >= THREADS_PAY_FROM else 1
        self._values = float32_of(features, self.origin)
        types = ["c" if levels else "q" for levels in features.levels]
        self._options: dict[str, Any] = {
            "feature_types": types if any(features.levels) else None,  # rechecked every round
            "enable_categorical": True,
            "nthread": self.threads,
        }
        self._binned: list[tuple[Ints, xgb.DMatrix]] = []
        self._edges = None
        if len(features) > SHARED_EDGES_FROM:
            self._edges = self._bin(_rows_for_edges(features), None)

    @classmethod
    def of(cls, sample: Sample) -> "TreeInputs":
        prepared, key = sample.features.prepared, (cls, sample.threads)
        if key not in prepared:
            prepared[key] = cls(sample)
        return prepared[key]

    @classmethod
    def for_rows(cls, sample: Sample, rows: Ints, label: Floats, weight: Floats) -> "TreeInputs":
        """With more columns than rows, only those that look most promising in these rows."""
        most = max(len(sample), FEWEST_SCREENED)
        if len(sample.features.levels) <= most:
            return cls.of(sample)
        return cls(sample, promising(sample.features, rows, label, weight, most))

    def matrix(self, rows: Ints, label: Floats, weight: Floats) -> xgb.DMatrix:
        """Good until the same rows are asked for again."""
        if self._edges is None:  # xgboost then bins the rows by their own weighted quantiles
            values = self._values[rows]
            return xgb.DMatrix(values, label[rows], weight=weight[rows], **self._options)
        found = next((own for same, own in self._binned if np.array_equal(same, rows)), None)
        if found is None:
            self._binned.append((rows, found := self._bin(rows, self._edges)))
        found.set_info(label=label[rows], weight=weight[rows])
        return found

    def _bin(self, rows: Ints, edges: xgb.DMatrix | None) -> xgb.DMatrix:
        """xgboost calls back for the rows, and aborts if a signal raises an exception in there.

        Python handles signals in the main thread alone, so this is done in another.
        """
        values, options = self._values[rows], self._options | {"max_bin": self.bins, "ref": edges}
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(xgb.QuantileDMatrix, values, **options).result()


def origins(features: Features) -> Floats:
    """A value to measure each column from, so that float32 tells timestamps apart."""
    values = features.values[:: len(features) // 1_000 + 1]
    middle = (~np.isnan(values)).sum(axis=0) // 2
    medians = np.sort(values, axis=0)[middle, np.arange(values.shape[1])]  # NaN sorts last
    return np.where(np.array(features.levels) > 0, 0.0, np.nan_to_num(medians))


def float32_of(features: Features, origin: Floats) -> Floats:
    """Made once for all the parts of a blend."""
    if (key := origin.tobytes()) not in features.prepared:
        features.prepared[key] = _as_float32(features.values, origin)
    return features.prepared[key]


def _as_float32(values: Floats, origin: Floats) -> Floats:
    matrix = np.empty_like(values, np.float32)  # in the same order, which xgboost takes as it is
    with np.errstate(over="ignore"):
        np.subtract(values, origin, out=matrix, casting="same_kind")
    return np.clip(matrix, -FLOAT32_LIMIT, FLOAT32_LIMIT, out=matrix)


def _rows_for_edges(features: Features) -> Ints:
    """Some at random, and each column's ends, so that no rare flag or category loses its bin."""
    drawn = np.random.default_rng(0).choice(len(features), SHARED_EDGES_FROM, replace=False)
    ends = [
        (column == end.reduce(column)).argmax()
        for column in features.values.T
        for end in (np.fmin, np.fmax)
    ]
    return np.union1d(drawn, ends)
