"""What a report says, apart from how it looks. The terminal, Markdown and HTML all draw this."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """One row of a plot. `clear` is false for a result that could be chance."""

    low: float
    middle: float
    high: float
    clear: bool = True
    box: tuple[float, float] | None = None


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[str]
    rule: str = ""
    span: Span | None = None


@dataclass(frozen=True)
class Table:
    """Rows under `headers`; a plot of their spans has a line at `reference`."""

    headers: list[str]
    rows: list[Row]
    label_header: str = "#"
    word_columns: tuple[int, ...] = ()  # Aligned left; the others hold numbers.
    reference: float = 0.0
    reference_label: str = "0"
    legend: str = ""  # How to read the plot, for formats with room to say.

    @property
    def has_rules(self) -> bool:
        return any(row.rule for row in self.rows)

    @property
    def has_plot(self) -> bool:
        return any(row.span for row in self.rows)


@dataclass(frozen=True)
class Branch:
    """A node of the tree. `continues` says, per level down to it, if a sibling follows."""

    text: str
    continues: tuple[bool, ...]
    subgroup: int | None
    remark: str


@dataclass(frozen=True)
class Tree:
    branches: list[Branch]


@dataclass(frozen=True)
class Bullets:
    items: list[str]


Block = str | Table | Tree | Bullets


@dataclass(frozen=True)
class Section:
    """`detail` sections are left out of the terminal report, to keep it to a screen."""

    title: str
    blocks: list[Block]
    detail: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    affirmed: bool
    explanation: str
    alerts: list[str]
    overall: str
    sections: list[Section]
