"""EconML and CausalML, set up as a user would to get at most eight subgroups."""

import shutil
import subprocess
import tempfile
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints

CTREE_ROWS = 4_000  # R reads slowly
_CTREE = (
    "suppressMessages(library(partykit)); read <- function(f) read.csv(f, stringsAsFactors=TRUE);"
    "tree <- ctree(score ~ ., read('data.csv')); cat(predict(tree, read('fresh.csv'), type='node'))"
)

DEPTH = 3


def fit_econml(
    x: Floats, t: Any, y: Any, seed: int, jobs: int, groups: Any = None, **models: Any
) -> tuple[Any, Any]:
    """The causal forest, and the tree that summarizes it."""
    from econml.cate_interpreter import SingleTreeCateInterpreter
    from econml.dml import CausalForestDML

    forest = CausalForestDML(discrete_treatment=True, n_jobs=jobs, random_state=seed, **models)
    forest.fit(y, t, X=x, groups=groups)
    interpreter = SingleTreeCateInterpreter(max_depth=DEPTH, min_samples_leaf=10, random_state=seed)
    return forest, interpreter.interpret(forest, x).tree_model_


def fit_causalml(x: Floats, t: Any, y: Any, seed: int) -> Any:
    from causalml.inference.tree import CausalTreeRegressor

    return CausalTreeRegressor(max_depth=DEPTH, random_state=seed).fit(X=x, treatment=t, y=y)


def has_ctree() -> bool:
    probe = ["Rscript", "-e", "library(partykit)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def ctree(data: pl.DataFrame, fresh: pl.DataFrame, seed: int) -> Ints:
    """partykit's ctree with its defaults, on residual scores. Gives the fresh rows' leaves.

    The residuals are from a cross-fitted blend of a lasso and boosted trees.
    """
    from sklearn.ensemble import VotingRegressor
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold, cross_val_predict
    from xgboost import XGBRegressor

    covariates, t = data.select(pl.col("^x\\d+$")), data["t"].to_numpy()
    x, y = covariates.to_dummies(pl.selectors.string()).to_numpy(), data["y"].to_numpy()
    y = y - (np.bincount(t, y) / np.bincount(t))[t]
    boosted = XGBRegressor(n_estimators=60, max_depth=3, learning_rate=0.1, n_jobs=1)
    blend = VotingRegressor([("lasso", LassoCV(cv=3, alphas=20)), ("boosted", boosted)])
    residual = y - cross_val_predict(blend, x, y, cv=KFold(5, shuffle=True, random_state=seed))
    with tempfile.TemporaryDirectory() as folder:
        covariates.with_columns(score=(t - t.mean()) * residual).write_csv(f"{folder}/data.csv")
        fresh.select(covariates.columns).head(CTREE_ROWS).write_csv(f"{folder}/fresh.csv")
        done = subprocess.run(
            ["Rscript", "-e", _CTREE], cwd=folder, capture_output=True, check=True
        )
    return np.array(done.stdout.split(), int)
