"""python -m benchmarks.rules

Each version's runs are saved, so one can be run again and still be shown beside the other.
"""

import argparse
import json
import re
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from os import environ
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.markdown import table
from benchmarks.releases import unpack
from benchmarks.rules.designs import DESIGNS, HARDER
from benchmarks.rules.reading import Marks
from benchmarks.rules.runs import import_from, run

PRESENT, RELEASE = "present", "a87492a"
STRENGTHS = (5, 8)  # as z
FIRST_SEED = 300_000  # lower ones served in development


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rules")
    versions = [PRESENT, RELEASE]
    parser.add_argument("--versions", nargs="*", choices=versions, default=versions)
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, *HARDER], help="only these")
    parser.add_argument("--runs", type=int, default=25, help="of each design at each z")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/rules"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    for version in given.versions:
        _run_all(version, given)
    print(_table(given.out))


def _run_all(version: str, given: argparse.Namespace) -> None:
    seeds = range(given.first_seed, given.first_seed + given.runs)
    with TemporaryDirectory() as folder:
        if version != PRESENT:
            unpack(version, Path(folder))
        with ProcessPoolExecutor(given.jobs, get_context("spawn"), import_from, (folder,)) as pool:
            for name, z in product(given.designs, STRENGTHS):
                print(f"{version}: {name}, z = {z}", file=sys.stderr)
                marks = list(pool.map(partial(run, name, z), seeds))
                _path(given.out, version, name, z).write_text(json.dumps(marks))


def _path(folder: Path, version: str, name: str, z: int) -> Path:
    return folder / (re.sub(r"\W+", "-", f"{version} {name} {z}") + ".json")


def _load(
    folder: Path, version: str, names: Iterable[str], strengths: Sequence[int]
) -> list[Marks]:
    paths = (_path(folder, version, *each) for each in product(names, strengths))
    return [Marks(*own) for path in paths if path.exists() for own in json.loads(path.read_text())]


def _table(folder: Path) -> str:
    groups = [(name, [name]) for name in DESIGNS] + [("**all of those**", list(DESIGNS))]
    lines = []
    for label, names in groups + [(name, [name]) for name in HARDER]:
        cells = [label]
        for version in (PRESENT, RELEASE):
            by_z = [_load(folder, version, names, [z]) for z in STRENGTHS]
            cells += [", ".join(_share(m.exact for m in own) for own in by_z)]
            cells += [", ".join(_share(m.idle for m in own) for own in by_z)]
        runs = _load(folder, PRESENT, names, STRENGTHS)
        cells.append(_share(each for marks in runs for each in marks.ranges))
        lines.append([*cells, _share(each for marks in runs for each in marks.widths)])
    header = ["true rule", "exact", "idle", f"exact at {RELEASE}", f"idle at {RELEASE}"]
    return table([*header, "`cut_range` holds", "its share of rows"], lines)


def _share(flags: Iterable[float]) -> str:
    return f"{np.mean(own):.0%}" if (own := list(flags)) else ""


if __name__ == "__main__":
    main()
