"""The paper's figures: true effects within each subgroup, and the two sweeps."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.paper.baselines import RECIPES
from benchmarks.paper.datasets import NAMES
from benchmarks.paper.runs import Record
from benchmarks.paper.tables import MEASURES, TARGET_COVERAGE, mean_and_error, select
from benchmarks.paper.variants import DEFAULTS, SWEEPS, swept

BLUE, RED = "#2b6cb0", "#c53030"
SWEPT_MEASURES = ("v_across", "v_in", "subgroups", "width", "coverage")
SYMBOLS = {"gamma": "γ", "lambda_": "λ"}


def save_figures(records: Sequence[Record], folder: Path) -> list[Path]:
    """Draws whichever figures the records are enough for."""
    figures = {"boxes": _boxes(records)}
    figures |= {option.rstrip("_"): _sweep(records, option) for option in SWEEPS}
    paths = []
    for name, figure in figures.items():
        if figure is not None:
            folder.mkdir(parents=True, exist_ok=True)
            paths.append(folder / f"paper-{name}.png")
            figure.savefig(paths[-1], dpi=80, metadata={"Software": None})
    return paths


def _boxes(records: Sequence[Record]) -> Figure | None:
    """Always the first run, so that nobody picks a flattering one."""
    methods = ("R2P", DEFAULTS, *RECIPES)
    shown = [own[0] for method in methods if (own := select(records, "B", method))]
    if not shown:
        return None
    figure = Figure(figsize=(1 + 1.9 * len(shown), 3.2), layout="constrained")
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for panel, record in zip(panels, shown, strict=True):
        boxes = sorted(record["boxes"], key=lambda box: box[2])
        keys = ("whislo", "q1", "med", "q3", "whishi")
        stats = [dict(zip(keys, box, strict=True)) for box in boxes]
        panel.bxp(stats, showfliers=False, widths=0.6, medianprops={"color": BLUE})
        panel.set(title=record["method"], xlabel="Subgroup")
    panels[0].set_ylabel("True effect on B (5th to 95th percentile)")
    return figure


def _sweep(records: Sequence[Record], option: str) -> Figure | None:
    datasets = [name for name in NAMES if select(records, name, swept(option, SWEEPS[option][0]))]
    if not datasets:
        return None
    figure = Figure(figsize=(12, 0.6 + 1.8 * len(datasets)), layout="constrained")
    grid = figure.subplots(len(datasets), len(SWEPT_MEASURES), sharex=True, squeeze=False)
    for panels, dataset in zip(grid, datasets, strict=True):
        groups = [select(records, dataset, swept(option, value)) for value in SWEEPS[option]]
        for panel, measure in zip(panels, SWEPT_MEASURES, strict=True):
            _curve(panel, SWEEPS[option], groups, measure)
        panels[0].set_ylabel(dataset, fontweight="bold")
    for top, bottom, measure in zip(grid[0], grid[-1], SWEPT_MEASURES, strict=True):
        top.set_title(MEASURES[measure][0])
        bottom.set_xlabel(SYMBOLS[option])
    return figure


def _curve(panel: Axes, values: Sequence[float], groups: list[list[Record]], measure: str) -> None:
    mean, error = np.array([mean_and_error(group, measure) for group in groups]).T
    panel.plot(values, mean, color=BLUE, marker=".")
    panel.fill_between(values, mean - error, mean + error, color=BLUE, alpha=0.2, linewidth=0)
    if measure == "coverage":
        panel.axhline(TARGET_COVERAGE, color=RED, linestyle=":")
