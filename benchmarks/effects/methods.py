"""Each method predicts the effects of fresh rows."""

import warnings
from typing import Any

import numpy as np
import polars as pl

import r2p_cli
from benchmarks.effects.draws import Case, draw
from r2p_cli.arrays import Floats


def explained(method: str, case: Case, seed: int) -> float:
    """One minus the mean squared error of the predicted effects, over the true ones' variance."""
    data, fresh = draw(case, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        predicted = METHODS[method](data.frame, fresh.frame, case.is_randomized, seed)
    return float(1 - np.mean((predicted - fresh.effect) ** 2) / fresh.effect.var())


def _r2p(data: pl.DataFrame, fresh: pl.DataFrame, is_randomized: bool, seed: int) -> Floats:
    design = "randomized" if is_randomized else "observational"
    model = r2p_cli.fit(data, treatment="t", outcome="y", design=design, seed=seed, threads=1)
    return model.predict(fresh)["effect"].to_numpy()


def _econml(data: pl.DataFrame, fresh: pl.DataFrame, is_randomized: bool, seed: int) -> Floats:
    """Its default leaves of 5 rows follow the noise, and its default first stage is slow."""
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier
    from xgboost import XGBClassifier, XGBRegressor

    trees: dict[str, Any] = {"max_depth": 3, "learning_rate": 0.1, "n_jobs": 1}
    forest = CausalForestDML(
        model_y=XGBRegressor(**trees),
        model_t=DummyClassifier() if is_randomized else XGBClassifier(n_estimators=50, **trees),
        discrete_treatment=True,
        cv=4,
        n_estimators=200,
        min_samples_leaf=round(len(data) ** 0.5 / 1.5),
        n_jobs=1,
        random_state=seed,
    )
    x = _complete(data, fresh).to_dummies(pl.selectors.string()).to_numpy().astype(float)
    forest.fit(data["y"].to_numpy(), data["t"].to_numpy(), X=x[: len(data)])
    return forest.effect(x[len(data) :])


def _stochtree(data: pl.DataFrame, fresh: pl.DataFrame, is_randomized: bool, seed: int) -> Floats:
    """Its defaults. It estimates the propensity only where that is unknown."""
    import pandas as pd
    from stochtree import BCFModel

    columns = _complete(data, fresh).to_dict(as_series=False).items()
    x = pd.DataFrame({k: pd.Categorical(v) if isinstance(v[0], str) else v for k, v in columns})
    settings: dict[str, Any] = {"random_seed": seed, "num_threads": 1}
    if is_randomized:
        settings["propensity_covariate"] = "none"
    model, t, y = BCFModel(), data["t"].to_numpy().astype(float), data["y"].to_numpy()
    model.sample(x[: len(data)], t, y, general_params=settings)
    return model.predict(x[len(data) :], np.ones(len(fresh)), type="mean", terms="cate")


def _complete(data: pl.DataFrame, fresh: pl.DataFrame) -> pl.DataFrame:
    """Both tables' covariates. The peers take no gaps, so each is filled and flagged."""
    both = pl.concat([data, fresh]).drop("t", "y")
    gapped = pl.col([name for name in both.columns if both[name].has_nulls()])
    flags = gapped.is_null().cast(pl.Float64).name.suffix(" is missing")
    return both.with_columns(flags, gapped.fill_null(gapped.median()))


METHODS = {"r2p": _r2p, "EconML": _econml, "stochtree": _stochtree}
