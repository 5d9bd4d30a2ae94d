"""Our means beside the paper's, as Markdown."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from benchmarks.paper import published
from benchmarks.paper.baselines import PRUNINGS, RECIPES
from benchmarks.paper.datasets import ALL_NAMES, paper_name
from benchmarks.paper.runs import Record
from benchmarks.paper.variants import DEFAULTS, TIGHT, pruned, shallow

TOLERANCE = 0.25
ROUNDING = 0.005  # the paper prints two decimals
TARGET_COVERAGE = 95

# heading, and the direction that is better: 1 up, -1 down, 0 neither
MEASURES = {
    "v_across": ("V across", 1),
    "v_in": ("V in", -1),
    "v_in_normalized": ("Normalized V in", -1),
    "overlap": ("Overlap", -1),
    "subgroups": ("Subgroups", 0),
    "width": ("Width", -1),
    "coverage": ("Coverage %", 1),
    "root_pehe": ("Root PEHE", -1),
}
TABLES = {
    "Main results": published.MAIN,
    "Normalized V in": published.NORMALIZED,
    "Overlap": published.OVERLAP,
    "Depth 2": published.DEPTH_2,
    "Estimators": published.ESTIMATORS,
}


def render(records: Sequence[Record]) -> str:
    runs = len({record["run"] for record in records})
    legend = (
        f"Each cell is our mean of {runs} runs ± its standard error, then the paper's mean in "
        f"brackets. A row is reproduced when every measure is within {TOLERANCE:.0%} of the "
        f"paper's and coverage is at least {TARGET_COVERAGE}%. The rows for r2p's defaults stand "
        "beside the paper's R2P. CPP is drawn with 35% of its rows treated, as the paper states; "
        "its source has 18% (`--datasets CPP-18`)."
    )
    sections = [_section(title, table, records) for title, table in TABLES.items()]
    return (
        "\n\n".join(filter(None, [legend, *sections, _prunings(records), _unplaced(records)]))
        + "\n"
    )


def select(records: Sequence[Record], dataset: str, method: str) -> list[Record]:
    return [each for each in records if (each["dataset"], each["method"]) == (dataset, method)]


def mean_and_error(records: Sequence[Record], measure: str) -> tuple[float, float]:
    values = np.array([record[measure] for record in records])
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0.0
    return float(values.mean()), float(error)


def verdict(method: str, ours: dict[str, float], theirs: dict[str, float]) -> str:
    gaps = {name: _gap(name, ours[name], theirs[name]) for name in theirs}
    gaps = {name: gap for name, gap in gaps.items() if gap}
    is_default = method in (DEFAULTS, TIGHT)
    if not gaps:
        return "on a par" if is_default else "reproduced"
    details = ", ".join(
        f"{MEASURES[name][0]} {'higher' if gap > 0 else 'lower'}" for name, gap in gaps.items()
    )
    # A baseline that does better than in the paper is as much a mismatch as one that does worse.
    if method not in RECIPES and all(gap == MEASURES[name][1] for name, gap in gaps.items()):
        return f"better: {details}"
    return f"**{'differs' if is_default else 'not reproduced'}**: {details}"


def _gap(measure: str, ours: float, theirs: float) -> int:
    if measure == "coverage":
        return -int(ours < TARGET_COVERAGE)
    return int(np.sign(ours - theirs)) if abs(ours - theirs) > TOLERANCE * theirs + ROUNDING else 0


def _section(title: str, table: published.Published, records: Sequence[Record]) -> str:
    headings = [MEASURES[name][0] for name in table["A", "R2P"]]
    header = ["Data", "Method", *headings, "Against the paper"]
    return _titled(title, header, list(_rows(table, records)))


def _titled(title: str, header: list[str], rows: list[list[str]]) -> str:
    if not rows:
        return ""
    lines = (f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
    return f"## {title}\n\n" + "\n".join(lines)


def _rows(table: published.Published, records: Sequence[Record]) -> Iterator[list[str]]:
    is_shallow = table is published.DEPTH_2
    for dataset in ALL_NAMES:
        methods = {
            method: row for (name, method), row in table.items() if name == paper_name(dataset)
        }
        if not is_shallow:
            methods[DEFAULTS] = methods["R2P"]
        if table is published.MAIN:
            methods[TIGHT] = methods["R2P"]
        for method, theirs in methods.items():
            if own := select(records, dataset, shallow(method) if is_shallow else method):
                ours = {name: mean_and_error(own, name) for name in theirs}
                cells = [_cell(name, *ours[name], theirs[name]) for name in theirs]
                means = {name: mean for name, (mean, _) in ours.items()}
                yield [dataset, method, *cells, verdict(method, means, theirs)]


def _prunings(records: Sequence[Record]) -> str:
    """The mean number of subgroups under each pruning, and the measures that miss the paper's."""
    rows = []
    for table, limit in ((published.MAIN, str), (published.DEPTH_2, shallow)):
        for dataset, method in product(ALL_NAMES, RECIPES):
            theirs, label = table[paper_name(dataset), method], limit(method)
            groups = [select(records, dataset, pruned(label, way)) for way in PRUNINGS]
            if all(groups):
                cells = [_pruning_cell(own, theirs) for own in groups]
                rows.append([dataset, label, f"{theirs['subgroups']:.1f}", *cells])
    return _titled("Prunings", ["Data", "Method", "The paper", *PRUNINGS], rows)


def _pruning_cell(records: Sequence[Record], theirs: dict[str, float]) -> str:
    ours = {name: mean_and_error(records, name)[0] for name in theirs}
    missed = [MEASURES[name][0] for name in theirs if _gap(name, ours[name], theirs[name])]
    return f"{ours['subgroups']:.1f}: {', '.join(missed) or '**reproduced**'}"


def _cell(measure: str, mean: float, error: float, theirs: float) -> str:
    digits = 1 if measure in ("subgroups", "coverage") else 3 if mean < 1 else 2
    return f"{mean:.{digits}f} ± {error:.{digits}f} ({theirs:g})"


def _unplaced(records: Sequence[Record]) -> str:
    counts = [record["unplaced"] for record in records if record["unplaced"]]
    if not counts:
        return "Every test row fitted a rule in every fit."
    return (
        f"In {len(counts)} of {len(records)} fits, up to {max(counts)} test rows fitted no rule. "
        "They count as not covered, and are left out of the other measures."
    )
