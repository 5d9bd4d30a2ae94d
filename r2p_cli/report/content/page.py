"""What a report says, apart from how it looks. The terminal, Markdown and HTML all draw this."""

from msgspec import Struct


class Span(Struct):
    """One row of a plot. `clear` is false for a result that could be chance."""

    low: float
    middle: float
    high: float
    clear: bool = True
    box: tuple[float, float] | None = None


class Row(Struct):
    label: str
    cells: list[str]
    rule: str = ""
    span: Span | None = None


class Table(Struct):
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


Block = str | Table | Tree | Bullets


class Section(Struct):
    """`detail` sections are left out of the terminal report, to keep it to a screen."""

    title: str
    blocks: list[Block]
    detail: bool = False


class Page(Struct):
    title: str
    headline: str
    affirmed: bool
    explanation: str
    alerts: list[str]
    overall: str
    sections: list[Section]
