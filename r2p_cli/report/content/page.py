"""What a report says, apart from how it looks. The terminal, Markdown and HTML all draw this."""

from typing import Literal

from msgspec import Struct


class Span(Struct):
    """One row of a plot. `clear` is false for a result that could be chance."""

    low: float
    middle: float
    high: float
    clear: bool = True
    box: tuple[float, float] | None = None
    second: "Span | None" = None  # another estimate of the same, drawn under it


class PlotAxis(Struct):
    """An axis that spans may run past. One of ratios holds their logarithms, and has `ticks`."""

    low: float
    high: float
    null: float
    ticks: list[tuple[float, str]] = []
    guide: float | None = None  # the overall estimate


class Row(Struct):
    label: str
    cells: list[str]
    rule: str = ""
    span: Span | None = None
    is_strong: bool = False  # A heading, or a total.


class TableBlock(Struct):
    """Rows under `headers`; a plot of their spans has a line at `reference`."""

    headers: list[str]
    rows: list[Row]
    label_header: str = "#"
    word_columns: tuple[int, ...] = ()  # Aligned left; the others hold numbers.
    reference: float = 0.0
    reference_label: str = "0"
    detail_columns: tuple[int, ...] = ()  # Left out of the terminal report, which has no room.
    legend: str = ""  # How to read the plot, for formats with room to say.
    key: str = ""  # The same in one line, for the terminal.
    rule_header: str = "Rule"
    axis: PlotAxis | None = None  # Without one, the plot is as wide as its spans.

    @property
    def has_labels(self) -> bool:
        return bool(self.label_header) or any(row.label for row in self.rows)

    @property
    def has_rules(self) -> bool:
        return any(row.rule for row in self.rows)

    @property
    def has_plot(self) -> bool:
        return any(row.span for row in self.rows)


class Branch(Struct):
    """A node of the tree. `continues` says, per level down to it, if a sibling follows."""

    text: str
    continues: tuple[bool, ...]
    subgroup: int | None
    remark: str


class Tree(Struct):
    branches: list[Branch]


class Bullets(Struct):
    items: list[str]
    spare: list[str] = []  # Those that the terminal may leave out, to keep to a screen.


class Curve(Struct):
    """Points from 0 to 1 along the panel, with their values and perhaps a band."""

    label: str
    x: list[float]
    y: list[float]
    band: list[tuple[float, float]] = []
    at_risk: list[str] = []  # At each of the panel's ticks.


class ChartPanel(Struct):
    title: str
    curves: list[Curve]
    ticks: list[tuple[float, str]]


class Chart(Struct):
    """Panels on one scale. A format that cannot draw shows the table instead."""

    panels: list[ChartPanel]
    table: TableBlock
    legend: str
    with_table: bool = False  # Whether a page shows the table too, beside a single panel.


class ForestLine(Struct):
    """A heading has the tests of its groups where they have their figures."""

    label: str
    role: Literal["overall", "heading", "group"] = "group"
    arm: str = ""  # Where there are several.
    counts: list[str] = []
    drawn: str = ""  # The figure that the plot shows.
    shrunken: str = ""
    other: str = ""  # The same effect on the other scale.
    span: Span | None = None


class Forest(Struct):
    """A column that the `header` does not name is left out."""

    title: str
    header: ForestLine
    lines: list[ForestLine]
    axis: PlotAxis
    notes: list[str]
    detail_notes: list[str]  # On the columns that the terminal keeps for --details.

    @property
    def caption(self) -> str:
        return " ".join([*self.notes, *self.detail_notes])


Block = str | TableBlock | Tree | Bullets | Chart | Forest


class Section(Struct):
    """`detail` sections reach the terminal only with --details, to keep it to a screen."""

    title: str
    blocks: list[Block]
    detail: bool = False


class Step(Struct):
    """An answer to an alert's question, and the command that follows from it."""

    text: str
    command: str


class Alert(Struct):
    text: str
    steps: list[Step] = []


class Page(Struct):
    title: str
    headline: str
    affirmed: bool
    explanation: str
    alerts: list[Alert]
    overall: list[str]
    sections: list[Section]
