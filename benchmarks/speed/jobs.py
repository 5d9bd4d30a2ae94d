"""The programs that are timed beside the r2p command: python -m benchmarks.speed.jobs NAME FILE

Each imports only what it needs, since imports count.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any


def _read(path: str) -> tuple[Any, Any, Any]:
    import polars as pl

    frame = pl.read_parquet(path)
    return frame.drop("t", "y").to_numpy(), frame["t"].to_numpy(), frame["y"].to_numpy()


def bare(path: str) -> None:
    """Two default regressors on half the rows, predicting the other half."""
    from xgboost import XGBRegressor

    x, t, y = _read(path)
    half = len(y) // 2
    for arm in (0, 1):
        own = t[:half] == arm
        XGBRegressor(n_estimators=100).fit(x[:half][own], y[:half][own]).predict(x[half:])


def copy(path: str) -> None:
    import polars as pl

    pl.scan_parquet(path).sink_parquet(f"{path}.copy")


def econml(path: str) -> None:
    from benchmarks.rivals import fit_econml

    fit_econml(*_read(path), seed=0, jobs=-1)


def econml_light(path: str) -> None:
    """Without EconML's search over first-stage models, where most of its time goes."""
    from sklearn.dummy import DummyClassifier
    from xgboost import XGBRegressor

    from benchmarks.rivals import fit_econml

    fit_econml(*_read(path), seed=0, jobs=-1, model_y=XGBRegressor(), model_t=DummyClassifier())


def splitters(path: str) -> None:
    """Full trees of depth 4 on the same noisy effects, each on one core. Prints their seconds."""
    import numpy as np
    from sklearn.tree import DecisionTreeRegressor

    from benchmarks.designs import step
    from r2p_cli.search.criteria import Criterion, SquaredError
    from r2p_cli.search.paper.criterion import ConfidentHomogeneity
    from r2p_cli.search.paper.following import grow
    from r2p_cli.search.splitter import Splitter

    x, t, _ = _read(path)
    rng = np.random.default_rng(0)
    estimate, residual = step(x) + rng.normal(0, 0.1, len(t)), np.abs(rng.normal(0, 0.1, len(t)))
    criteria: dict[str, Criterion] = {
        "auto": SquaredError(estimate, t, 2),
        "paper": ConfidentHomogeneity(estimate, t, 2, residual, 0.5, 0.05, 0.8),
    }
    seconds = {}
    for name, criterion in criteria.items():
        start = time.perf_counter()
        # No gate, so that this tree too goes to the full depth.
        grow(Splitter(x, (0,) * x.shape[1], criterion, 10), lambda candidate, place: True, 4, 16)
        seconds[name] = time.perf_counter() - start
    start = time.perf_counter()
    DecisionTreeRegressor(max_depth=4).fit(x, estimate)
    print(json.dumps({**seconds, "scikit-learn": time.perf_counter() - start}))


def stages(path: str) -> None:
    """Prints the seconds between the progress messages of one default fit."""
    marks = [("Importing", time.perf_counter())]
    from r2p_cli.cli.common import import_xgboost_alone, limit_threads

    limit_threads(None)
    import_xgboost_alone()
    from r2p_cli.options import FitOptions
    from r2p_cli.progress import Progress
    from r2p_cli.tables.reading import open_table
    from r2p_cli.workflow.fit import fit_table

    class Marks(Progress):
        def __call__(self, stage: str) -> None:
            marks.append((stage.partition(":")[0], time.perf_counter()))

    with open_table(path) as table:
        fit_table(table, FitOptions("y", "t"), Marks())
    Marks()("")
    seconds: dict[str, float] = {}
    for (name, start), (_, end) in zip(marks, marks[1:], strict=False):
        seconds[name] = seconds.get(name, 0.0) + end - start
    print(json.dumps(seconds))


def on_a_worker(path: str) -> None:
    """Prints the seconds of each command and, for a small file, of the same in far more tasks."""
    import contextlib

    from r2p_cli.cli.main import app
    from r2p_cli.tables import pieces

    model, on_one = f"{path}.json", ["--scheduler", "local", "--threads", "1", "-q"]
    commands = {
        "fit": [path, "--treatment", "t", "--outcome", "y", "-o", model],
        "evaluate": [model, path],
        "predict": [model, path, "-o", f"{path}.predicted/"],
    }
    seconds: dict[str, float] = {}

    def time_all(suffix: str) -> int:
        for name, arguments in commands.items():
            start = time.perf_counter()
            with contextlib.redirect_stdout(sys.stderr):
                app([name, *arguments, *on_one], standalone_mode=False)
            seconds[name + suffix] = time.perf_counter() - start
        return len(list(Path(f"{path}.predicted").glob("part-*")))

    usual = time_all("")
    if Path(path).stat().st_size < 2**30:
        pieces.MOST_CELLS = pieces.FEWEST_CELLS // 20
        seconds["more tasks"] = time_all(", finely") - usual
    print(json.dumps(seconds))


if __name__ == "__main__":
    jobs = (bare, copy, econml, econml_light, splitters, stages, on_a_worker)
    {job.__name__: job for job in jobs}[sys.argv[1]](sys.argv[2])
