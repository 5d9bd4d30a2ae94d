"""Lay a page out in columns of characters."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import replace
from rich.cells import cell_len
from rich.text import Text

from r2p_cli.report.content.page import Block, Bullets, Chart, Forest, Page, Row, TableBlock, Tree
from r2p_cli.report.render.forest_table import forest_table
from r2p_cli.report.render.layout import Axis, branch_text, guides, wrap
from r2p_cli.report.render.safe import plain

_GAP = "  "
_NARROWEST_PLOT, _COMFORTABLE_PLOT, _WIDEST_PLOT = 9, 18, 36
_NARROWEST_TEXT = 20
_SCREEN = 40  # lines


class TextLayout(Struct):
    """Users' text goes only into `Text` objects, which rich never reads as markup."""

    width: int = 80
    unicode: bool = False
    encoding: str = "utf-8"
    details: bool = False
    is_tight: bool = False

    def page(self, page: Page) -> list[Text]:
        """Without the plot's key and the spare notes, if that is what it takes to fit a screen."""
        lines = list(self._lines(page))
        if self.details or len(lines) <= _SCREEN:
            return lines
        fewer = list(replace(self, is_tight=True)._lines(page))
        return fewer if len(fewer) <= _SCREEN else lines

    def _lines(self, page: Page) -> Iterator[Text]:
        yield from self._paragraph(page.headline, style="bold")
        if page.explanation:
            yield from self._paragraph(page.explanation)
        for alert in page.alerts:
            yield Text()
            yield from self._paragraph(f"WARNING: {alert.text}", "!! ", "!! ", style="bold red")
            for step in alert.steps:
                yield Text()
                yield from self._paragraph(step.text)
                yield Text(self._shown(step.command), "bold")
        yield from [Text()] if page.overall else []
        for sentence in page.overall:
            yield from self._paragraph(sentence)
        for section in page.sections:
            if section.detail and not self.details:
                continue
            yield Text()
            yield from self._paragraph(section.title, style="bold")
            for index, block in enumerate(section.blocks):
                yield from [Text()] if index else []
                yield from self._block(block)

    def _block(self, block: Block) -> Iterator[Text]:
        if isinstance(block, TableBlock | Chart):
            yield from self._table(
                self._fitted(block if isinstance(block, TableBlock) else block.table)
            )
        elif isinstance(block, Forest):
            yield from self._forest(block)
        elif isinstance(block, Tree):
            for branch in block.branches:
                first, rest = guides(branch, unicode=self.unicode)
                for line in self._paragraph(branch_text(branch), first, rest):
                    line.highlight_words([f"({branch.remark})"], "dim")
                    yield line
        elif isinstance(block, Bullets):
            for item in block.items:
                if not (self.is_tight and item in block.spare):
                    yield from self._paragraph(item, "- ", "  ")
        else:
            yield from self._paragraph(block)

    def _forest(self, forest: Forest) -> Iterator[Text]:
        """With --details, a second table has the columns for which the first has no room."""
        table = forest_table(forest)
        indented = [
            row if row.is_strong or not row.rule else replace(row, rule=f" {row.rule}")
            for row in table.rows
        ]
        yield from self._table(self._fitted(table := replace(table, rows=indented)))
        if self.details:
            rest = set(range(len(table.headers))) - {*table.detail_columns, *table.word_columns}
            rows = [replace(row, span=None) for row in table.rows]
            yield Text()
            yield from self._table(
                self._fitted(replace(table, rows=rows, detail_columns=tuple(rest)))
            )
        is_hidden = bool(forest.header.other and forest.header.shrunken)
        more = f"--details adds the counts{' and shrunken estimates' * is_hidden}."
        yield from self._paragraph(
            forest.caption if self.details else " ".join([*forest.notes, more])
        )

    def _paragraph(
        self, text: str, first: str = "", rest: str = "", style: str = ""
    ) -> Iterator[Text]:
        room = max(self.width - len(first), _NARROWEST_TEXT)
        for index, line in enumerate(wrap(self._shown(text), room)):
            yield Text((rest if index else first) + line, style)

    def _shown(self, text: str) -> str:
        return plain(text).encode(self.encoding, "backslashreplace").decode(self.encoding)

    def _fitted(self, table: TableBlock) -> TableBlock:
        """Without the columns that need a wider page, and with users' text made harmless."""
        kept = [at for at in range(len(table.headers)) if at not in table.detail_columns]

        def shown(cells: list[str]) -> list[str]:
            return [self._shown(cells[at]) for at in kept]

        rows = [
            replace(row, label=self._shown(row.label), cells=shown(row.cells)) for row in table.rows
        ]
        words = tuple(place for place, at in enumerate(kept) if at in table.word_columns)
        headers, key = shown(table.headers), "" if self.is_tight else table.key
        return replace(table, headers=headers, rows=rows, word_columns=words, key=key)

    def _table(self, table: TableBlock) -> Iterator[Text]:
        """Rules share a line with their numbers when all are short, and go above them if not."""
        rows = [Row(table.label_header, table.headers, table.rule_header), *table.rows]
        widths = [
            max(map(cell_len, cells)) for cells in zip(*(row.cells for row in rows), strict=True)
        ]
        label_width = max(cell_len(row.label) for row in rows) + len(_GAP) * table.has_labels
        room = self.width - label_width - sum(width + len(_GAP) for width in widths)
        rule_width = max(cell_len(self._shown(row.rule)) for row in rows) + len(_GAP)
        inline = table.has_rules and room - rule_width >= _COMFORTABLE_PLOT * table.has_plot
        if table.axis and not inline:  # a forest plot is long, so only its long rules go above
            lengths = [cell_len(self._shown(row.rule)) + len(_GAP) for row in rows]
            rule_width = max((n for n in lengths if n <= room - _NARROWEST_PLOT), default=0)
            inline = True
        plot_width = min(room - rule_width * inline, _WIDEST_PLOT)
        for index, row in enumerate(rows):
            start = row.label + " " * (label_width - cell_len(row.label))
            if inline:
                if cell_len(rule := self._shown(row.rule)) + len(_GAP) > rule_width:
                    indent, rule = " " * rule.startswith(" "), ""
                    yield from self._paragraph(row.rule.strip(), indent, indent) if index else ()
                start += rule + " " * (rule_width - cell_len(rule))
            elif index and row.rule:
                yield from self._paragraph(row.rule, start, " " * label_width)
                start = " " * label_width
            line = Text(start + _aligned(table, row, widths) + _GAP, "" if index else "dim")
            if table.has_plot and plot_width >= _NARROWEST_PLOT:
                line += self._plot(table, row, plot_width) if index else _mark(table, plot_width)
            line.rstrip()
            yield from [line] if line or not table.axis else []
        if table.key and table.has_plot and plot_width >= _NARROWEST_PLOT:
            yield from self._paragraph(table.key, style="dim")

    def _plot(self, table: TableBlock, row: Row, width: int) -> Text:
        if not (span := row.span):
            return Text()
        line, upright, crossing, solid, hollow = "─│┼●○" if self.unicode else "-|+*o"
        low, middle, high, reference = (
            _column(table, value, width)
            for value in (span.low, span.middle, span.high, table.reference)
        )
        cells = [line if low <= column <= high else " " for column in range(width)]
        cells[reference] = crossing if span.low <= table.reference <= span.high else upright
        if table.axis:  # which an interval may run past
            cells[0] = "<" if span.low < table.axis.low else cells[0]
            cells[-1] = ">" if span.high > table.axis.high else cells[-1]
        if not table.axis or table.axis.low <= span.middle <= table.axis.high:
            cells[middle] = solid if span.clear else hollow
        # One colour for both directions: which of them is good is not ours to say.
        return Text("".join(cells), "cyan" if span.clear else "")


def _aligned(table: TableBlock, row: Row, widths: list[int]) -> str:
    return _GAP.join(
        cell + " " * (width - cell_len(cell))
        if index in table.word_columns
        else " " * (width - cell_len(cell)) + cell
        for index, (cell, width) in enumerate(zip(row.cells, widths, strict=True))
    )


def _column(table: TableBlock, value: float, width: int) -> int:
    return round(Axis.of(table).position(value) * (width - 1))


def _mark(table: TableBlock, width: int) -> Text:
    """The label over the plot's reference line."""
    label = table.reference_label
    start = _column(table, table.reference, width) - len(label) // 2
    return Text(" " * min(max(start, 0), width - len(label)) + label)


def text_report(page: Page, details: bool = False) -> str:
    """The page for a file: 80 columns, no colour, drawn in ASCII."""
    return "".join(f"{line.plain}\n" for line in TextLayout(details=details).page(page))
