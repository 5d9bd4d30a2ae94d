"""One run: draw a data set, fit each variant, and score it on the test rows."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import polars as pl
from msgspec import to_builtins
from threadpoolctl import threadpool_limits

import r2p_cli
from benchmarks.paper.baselines import HonestTree, fit_baseline
from benchmarks.paper.datasets import Trial, draw
from benchmarks.paper.variants import Variant, variants
from r2p_cli.arrays import Floats
from r2p_cli.estimators import propensity, registry
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.metrics import TruthSums

Record = dict[str, Any]
BOX_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class Answer:
    """A method's answer for each test row; NaN for a row that fits none of its rules."""

    subgroups: int
    subgroup: Floats
    effect: Floats
    low: Floats
    high: Floats


def run_once(dataset: str, run: int, methods: Sequence[str], ihdp: Path | None) -> list[Record]:
    train, test = draw(dataset, run, ihdp)
    records = []
    with threadpool_limits(1), _reusing_fits():
        for variant in (each for method in methods for each in variants(method, dataset)):
            answer = (_baseline if variant.baseline else _r2p)(variant, train, test, run)
            names = {"dataset": dataset, "method": variant.label, "run": run}
            records.append(names | score(answer, test))
    return records


def score(answer: Answer, test: Trial) -> Record:
    placed = ~np.isnan(answer.subgroup)
    subgroup, truth, effect = answer.subgroup[placed], test.effect[placed], answer.effect[placed]
    low, high = answer.low[placed], answer.high[placed]
    measures = to_builtins(TruthSums.of(subgroup.astype(int), truth, effect, low, high).metrics(""))
    boxes = [
        np.percentile(truth[subgroup == each], BOX_PERCENTILES) for each in np.unique(subgroup)
    ]
    return measures | {
        "subgroups": answer.subgroups,
        "coverage": 100 * measures["coverage"] * placed.mean(),  # no subgroup, so not covered
        "unplaced": int(np.count_nonzero(~placed)),
        # The paper defines PEHE against the expected effect, without the outcomes' noise.
        "root_pehe": float(np.sqrt(np.mean((effect - test.expected_effect[placed]) ** 2))),
        "boxes": np.array(boxes).tolist(),
    }


def _r2p(variant: Variant, train: Trial, test: Trial, seed: int) -> Answer:
    options = dict(variant.options)
    if "estimator" in options:
        options["estimator"] = _estimator(options["estimator"], seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # IHDP and CPP are confounded by design
        model = r2p_cli.fit(train.observed(), "t", "y", seed=seed, threads=1, **options)
        predicted = model.predict(test.covariates)
    columns = predicted.select("subgroup", "effect", "effect_low", "effect_high").cast(pl.Float64)
    return Answer(len(model.to_dict()["subgroups"]), *columns.to_numpy().T)


def _estimator(name: str, seed: int) -> object:
    if name == "dragonnet":
        import torch

        from benchmarks.paper.dragonnet import DragonNet

        torch.set_num_threads(1)
        return DragonNet(seed)
    return HonestTree(seed) if name == "honest" else name


def _baseline(variant: Variant, train: Trial, test: Trial, seed: int) -> Answer:
    both = pl.concat([train.covariates, test.covariates])
    matrix = both.to_dummies(pl.selectors.string()).to_numpy().astype(float)
    x, test_x = np.split(matrix, [len(train.arm)])
    name = str(variant.baseline)
    fitted = fit_baseline(name, x, train.arm, train.outcome, seed, **variant.options)
    leaf = fitted.tree.place(test_x)
    effect, half = np.diff(fitted.means)[leaf, 0], fitted.half_widths[leaf]
    return Answer(fitted.tree.leaves, leaf.astype(float), effect, effect - half, effect + half)


@contextmanager
def _reusing_fits() -> Iterator[None]:
    """Depth, interval, gamma and lambda change neither of these fits, so make each only once."""
    with (
        mock.patch.object(registry, "fit_estimator", _remembering(registry.fit_estimator)),
        mock.patch.object(propensity, "fit", _remembering(propensity.fit)),
    ):
        yield


def _remembering(fit: Callable[..., object]) -> Callable[..., object]:
    fits: dict[tuple[object, ...], object] = {}

    def remembered(sample: Sample, *choices: object) -> object:
        arrays = sample.features.values, sample.outcome, sample.fold, sample.propensity
        key = (*choices, *(array.tobytes() for array in arrays))
        if key not in fits:
            fits[key] = fit(sample, *choices)
        return fits[key]

    return remembered
