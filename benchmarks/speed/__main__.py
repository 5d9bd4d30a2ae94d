"""python -m benchmarks.speed

Run it with nothing else on the machine. Each part removes its tables, which take up to 14 GB.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.markdown import table
from benchmarks.speed.large import clusters, memory, predict, workers
from benchmarks.speed.lines import HEADER
from benchmarks.speed.release import release
from benchmarks.speed.small import columns, econml, million, splitter, stages, startup, wide

LINES = (startup, release, splitter, econml, million, columns, wide, predict, memory, clusters)
TABLES = (stages, workers)


def main() -> None:
    names = [part.__name__ for part in (*LINES, *TABLES)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("benchmarks/results/speed"))
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    print(table(HEADER, []), flush=True)
    for lines in (part for part in LINES if part.__name__ in given.only):
        with TemporaryDirectory(dir=given.folder) as folder:
            for line in lines(Path(folder), given.repeats):
                print("| " + " | ".join(line) + " |", flush=True)
    for whole in (part for part in TABLES if part.__name__ in given.only):
        with TemporaryDirectory(dir=given.folder) as folder:
            print("\n" + whole(Path(folder)), flush=True)


if __name__ == "__main__":
    main()
