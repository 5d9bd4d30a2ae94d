"""Coordinates for the HTML page's SVG: the ticks of a plot and the boxes of the tree."""

import math

from msgspec import Struct
from rich.cells import cell_len

from r2p_cli.report.content.figures import Precision
from r2p_cli.report.content.page import Branch, PlotAxis, TableBlock, Tree
from r2p_cli.report.render.layout import Axis, wrap
from r2p_cli.report.render.safe import plain

# In pixels, for the 13px monospace font that the style sheet gives the tree.
_CHARACTER, _LINE, _PADDING, _GAP, _INDENT = 7.85, 18, 7, 7, 20
_FEWEST_CHARACTERS = 20
_PLOT_MARGIN = 7  # Percent of the width, to leave room for the outer labels.


class Plot:
    """Positions are percentages, so a plot stretches to fit while its text stays legible."""

    def __init__(self, table: TableBlock) -> None:
        self._axis, self._own = Axis.of(table), table.axis

    def x(self, value: float) -> str:
        return f"{_PLOT_MARGIN + (100 - 2 * _PLOT_MARGIN) * self._axis.position(value):.2f}%"

    def ticks(self) -> list[tuple[str, str]]:
        ticks = plot_ticks(self._own) if self._own else round_ticks(self._axis)
        return [(self.x(value), label) for value, label in ticks]

    def holds(self, value: float) -> bool:
        return self._axis.low <= value <= self._axis.high


def plot_ticks(axis: PlotAxis) -> list[tuple[float, str]]:
    return axis.ticks or round_ticks(Axis(axis.low, axis.high))


def round_ticks(axis: Axis) -> list[tuple[float, str]]:
    """Two to five round numbers, with their labels."""
    low, high = axis.low, axis.high
    if high - low <= max(abs(low), abs(high), 1e-200) * 1e-9:
        return []
    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * m for m in (1, 2, 5, 10, 20) if unit * m > (high - low) / 5)
    values = [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]
    exponent = Precision.of(values).exponent
    precision = Precision(max(exponent - math.floor(math.log10(step) + 1e-9), 0), exponent)
    return [(value, precision.number(value) if value else "0") for value in values]


class Line(Struct):
    y: int
    text: str
    is_remark: bool


class Box(Struct):
    x: int
    y: int
    width: int
    height: int
    text_x: int
    lines: list[Line]
    is_subgroup: bool
    link: str  # The SVG path from its parent.


class Diagram(Struct):
    width: int
    height: int
    boxes: list[Box]


def tree_diagram(tree: Tree, width: int) -> Diagram:
    """An indented tree: unlike one that fans out, it stays legible with many long rules."""
    boxes: list[Box] = []
    last_at_depth: dict[int, Box] = {}
    for branch in tree.branches:
        depth = len(branch.continues)
        top = boxes[-1].y + boxes[-1].height + _GAP if boxes else 1
        last_at_depth[depth] = _box(branch, top, width, last_at_depth.get(depth - 1))
        boxes.append(last_at_depth[depth])
    right = max(width, *(box.x + box.width + 1 for box in boxes))
    return Diagram(right, boxes[-1].y + boxes[-1].height + 1, boxes)


def _box(branch: Branch, top: int, page_width: int, parent: Box | None) -> Box:
    left = parent.x + _INDENT if parent else 1
    room = max(int((page_width - left - 2 * _PADDING - 2) / _CHARACTER), _FEWEST_CHARACTERS)
    tag = "" if branch.subgroup is None else f"#{branch.subgroup} "
    texts = [(text, False) for text in wrap(tag + plain(branch.text), room)]
    texts += [(text, True) for text in wrap(branch.remark, room) if text]
    lines = [Line(top + _LINE * (i + 1), *text) for i, text in enumerate(texts)]
    width = math.ceil(max(cell_len(line.text) for line in lines) * _CHARACTER) + 2 * _PADDING
    link = f"M{parent.x + 9} {parent.y + parent.height}V{top + 14}H{left}" if parent else ""
    height = _LINE * len(lines) + 9
    return Box(left, top, width, height, left + _PADDING, lines, bool(tag), link)
