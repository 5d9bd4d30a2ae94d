"""Tables of many millions of rows: memory, predictions, and the cost of a row and of a task."""

import json
from collections.abc import Iterator
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.speed.files import step_file
from benchmarks.speed.lines import MILLION, R2P, Row, fit, job, memory_row, row
from benchmarks.speed.timing import run_once, side_by_side
from r2p_cli.tables.pieces import MOST_CELLS

BILLION, COLUMNS = 1_000 * MILLION, 22


def memory(folder: Path, repeats: int) -> Iterator[Row]:
    """Once each, since peak memory hardly varies."""
    small, large = (step_file(folder, count * MILLION) for count in (4, 40))
    fitted, yardstick = run_once(fit(small)), "4,000,000 rows"
    yield memory_row("`fit`, 40,000,000 rows", run_once(fit(large)), yardstick, fitted)
    model, output = small.with_suffix(".json"), folder / "predicted.parquet"
    for command, flags in (("evaluate", ["-q"]), ("predict", ["-o", output])):
        ours, theirs = (run_once([R2P, command, model, path, *flags]) for path in (large, small))
        yield memory_row(f"`{command}`, 40,000,000 rows", ours, yardstick, theirs)


def clusters(folder: Path, repeats: int) -> Iterator[Row]:
    counts = (5 * MILLION, 10_000)
    paths = [step_file(folder, 20 * MILLION, users=count) for count in counts]
    many, few = (run_once(fit(path, "--cluster", "user")) for path in paths)
    name = "`fit --cluster`, 20,000,000 rows, 5,000,000 clusters"
    yield memory_row(name, many, "10,000 clusters", few)


def predict(folder: Path, repeats: int) -> Iterator[Row]:
    """The floor is a copy of the file, since `predict` reads and writes every column too."""
    path, output = step_file(folder, 20 * MILLION), folder / "predicted.parquet"
    run_once(fit(path))
    full = [R2P, "predict", path.with_suffix(".json"), path, "-o", output]
    ours, rules, copy = side_by_side([full, [*full, "--rules-only"], job("copy", path)], repeats)
    yield row("`predict`, 20,000,000 rows", ours, "Polars copying the file", copy)
    yield row("the same with `--rules-only`", rules, "Polars copying the file", copy)


def workers(folder: Path) -> str:
    """The costs on one worker with one thread, and what they imply for a billion rows."""
    counts = (4 * MILLION, 20 * MILLION)
    paths = [step_file(folder, count) for count in counts]
    small, large = (json.loads(run_once(job("on_a_worker", path)).output) for path in paths)
    costs, estimates = [], []
    for command in ("fit", "evaluate", "predict"):
        per_task = (small[f"{command}, finely"] - small[command]) / small["more tasks"]
        per_row = (large[command] - small[command]) / (counts[1] - counts[0])
        fixed = small[command] - per_row * counts[0]
        costs.append(
            [f"`{command}`", f"{fixed:.0f}", f"{per_row * 1e6:.2f}", f"{per_task * 1e3:.0f}"]
        )
        # As if nothing of a task's own cost could be shared among workers.
        serial = max(fixed, 0) + per_task * BILLION * COLUMNS / MOST_CELLS
        estimates.append([f"{(serial + per_row * BILLION / n) / 60:.1f}" for n in (8, 64)])
    header = ["", "fixed seconds", "µs a row", "ms a piece"]
    header += [f"estimate: minutes on {count} workers" for count in (8, 64)]
    return table(header, [[*own, *more] for own, more in zip(costs, estimates, strict=True)])
