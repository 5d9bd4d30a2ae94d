"""EconML and CausalML, set up as a user would to get at most eight subgroups."""

from typing import Any

from r2p_cli.arrays import Floats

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
