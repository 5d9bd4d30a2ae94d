"""The present code beside an earlier release, which is taken from git."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.releases import unpack
from benchmarks.speed.files import step_file
from benchmarks.speed.lines import MILLION, Row, fit, fit_sample, row
from benchmarks.speed.timing import side_by_side

RELEASE = "9e3a10f"  # it searched only the sample of a large table


def release(folder: Path, repeats: int) -> Iterator[Row]:
    """Both run on the libraries that are installed."""
    unpack(RELEASE, folder)
    for name, command, times in (
        ("sample data", fit_sample(folder), 3 * repeats + 1),
        ("20,000,000 rows", fit(step_file(folder, 20 * MILLION)), repeats),
    ):
        ours, theirs = side_by_side([command, ["env", f"PYTHONPATH={folder}", *command]], times)
        yield row(f"`fit`, {name}", ours, f"r2p at {RELEASE}", theirs)
