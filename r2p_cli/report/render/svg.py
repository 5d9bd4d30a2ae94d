"""The forest plot as a figure for a journal: one column wide, in black and grey, with real text.

Each group takes two lines, or its figures would not fit. The second has its counts, and its
shrunken estimate right under the plain one. Lengths are in points.
"""

import html
import math
import re
from collections.abc import Iterator

from msgspec.structs import replace
from rich.cells import cell_len

from r2p_cli.report.content.page import Forest, ForestLine, Span
from r2p_cli.report.render.drawing import plot_ticks
from r2p_cli.report.render.forest_table import with_short_tests
from r2p_cli.report.render.layout import Axis
from r2p_cli.report.render.safe import plain

COLUMN = 89 / 25.4 * 72  # a single column of most journals
FONT, SMALL, LINE = 6.5, 6.0, 7.6  # journals ask for no type under 5 or 6 points
MARGIN, GAP, INDENT = 2.0, 5.0, 4.0
NARROWEST_LABEL, NARROWEST_PLOT = 56.0, 56.0  # the figure grows sooner than go under these
GREY = "#595959"  # dark enough to survive a photocopier
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")


def forest_svg(forest: Forest) -> str:
    return _Figure(with_short_tests(forest)).document()


class _Figure:
    def __init__(self, forest: Forest) -> None:
        self.forest, self.axis = forest, Axis(forest.axis.low, forest.axis.high)
        self.header = _short_header(forest.header)
        self.lines, lines = forest.lines, [self.header, *forest.lines]
        drawn = max(_width(text) for line in lines for text in (line.drawn, line.shrunken)) + GAP
        other = max(_width(line.other) for line in lines) + GAP * bool(self.header.other)
        label = max(NARROWEST_LABEL, *(_width(_counts(line), SMALL) for line in self.lines))
        self.left = MARGIN + INDENT + label + GAP
        self.width = max(COLUMN, self.left + NARROWEST_PLOT + drawn + other + MARGIN)
        self.drawn_x = self.width - MARGIN - other
        self.right = self.drawn_x - drawn
        self.y, self.marks = MARGIN, list[str]()
        self.open_rows: list[tuple[float, float]] = []  # where no text crosses the plot

    def document(self) -> str:
        self._paragraph(self.forest.title, MARGIN, self.width - MARGIN, FONT + 1, bold=True)
        self._head()
        group = ""
        for line in self.lines:
            group = line.label or group
            self._heading(line) if line.role == "heading" else self._row(line, group)
        self._axis()
        self._paragraph(f"{self.forest.caption} {self._key()}", MARGIN, self.width - MARGIN)
        width, height = self.width, self.y + MARGIN + 1
        size = f'width="{width / 72 * 25.4:.1f}mm" height="{height / 72 * 25.4:.1f}mm"'
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width:.1f} {height:.1f}"'
            ' font-family="Helvetica, Arial, sans-serif" role="img">',
            f"<title>{_escaped(self.forest.title)}</title>",
            '<rect width="100%" height="100%" fill="#fff"/>',
            *self._uprights(),
            *self.marks,
            "</svg>\n",
        ]
        return "\n".join(parts)

    def _head(self) -> None:
        header, interval = self.header, self.forest.header.drawn.removeprefix(self.header.drawn)
        self._rule(self.y + 3)
        self.y += 4 + LINE
        self._text(header.label, MARGIN, bold=True)
        self._figures(header, bold=True)
        self.y += LINE
        self._text(_counts(header) * (len(header.counts) > 1), MARGIN, SMALL, colour=GREY)
        self._figures(ForestLine("", drawn=interval, other=interval * bool(header.other)))
        if header.shrunken:
            self.y += LINE
            self._text(header.shrunken, self.drawn_x, anchor="end", colour=GREY)
        self._rule(self.y + 3)
        self.y += 4

    def _heading(self, line: ForestLine) -> None:
        """Its words may run across the plot, up to its p-values."""
        self.y += 2
        start = self.y + 1
        rows = _wrap(line.label, self.right - MARGIN, FONT, bold=True)
        self._paragraph(line.label, MARGIN, self.right, FONT, bold=True)
        self._figures(line)
        self.y += 1
        if max(_width(row, bold=True) for row in rows) < self.left - MARGIN:
            self.open_rows.append((start - 3, self.y + 1))

    def _row(self, line: ForestLine, group: str) -> None:
        """A long label goes above, across the whole figure, and only once for all arms."""
        is_overall = line.role == "overall"
        label, left = ", ".join(filter(None, (group, line.arm))), MARGIN + INDENT * (not is_overall)
        if len(_wrap(label, self.left - left - 2, FONT, is_overall)) > 2:
            self._paragraph(line.label, left, self.width - MARGIN, FONT, bold=is_overall)
            label = line.arm
        start = self.y
        self._paragraph(label, left, self.left - 2, FONT, bold=is_overall)
        self.y += LINE
        self._text(_counts(line), left, SMALL, colour=GREY)
        end, self.y = self.y, start + LINE
        self._figures(line)
        if line.span:
            self._interval(line.span, "overall" if is_overall else "plain")
            if line.span.second:
                self.y += LINE
                self._text(_signed(line.shrunken), self.drawn_x, anchor="end", colour=GREY)
                self._interval(line.span.second, "shrunken")
        self.y = max(self.y, end) + 1.5
        self.open_rows.append((start + 1, self.y + 1))

    def _figures(self, line: ForestLine, bold: bool = False) -> None:
        self._text(_signed(line.drawn), self.drawn_x, anchor="end", bold=bold)
        self._text(_signed(line.other), self.width - MARGIN, anchor="end", bold=bold)

    def _interval(self, span: Span, kind: str) -> None:
        y, colour = self.y - FONT / 3, GREY if kind == "shrunken" else "#000"
        low, x, high = map(self._x, (span.low, span.middle, span.high))
        path = f"M{low:.1f} {y:.1f}H{high:.1f}"
        for is_cut, end, back in (
            (span.low < self.axis.low, low, 2.2),
            (span.high > self.axis.high, high, -2.2),
        ):
            path += f"M{end + back:.1f} {y - 1.5:.1f}l{-back} 1.5l{back} 1.5" * is_cut
        self.marks.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width=".6"/>')
        if self.axis.low <= span.middle <= self.axis.high:
            shapes = {
                "overall": f'<path d="M{x - 2.6:.1f} {y:.1f}l2.6 -2.6l2.6 2.6l-2.6 2.6z"/>',
                "plain": f'<rect x="{x - 1.5:.1f}" y="{y - 1.5:.1f}" width="3" height="3"/>',
                "shrunken": f'<circle cx="{x:.1f}" cy="{y:.1f}" r="1.4" fill="#fff" '
                f'stroke="{GREY}" stroke-width=".6"/>',
            }
            self.marks.append(shapes[kind])

    def _axis(self) -> None:
        self.open_rows.append((self.y + 1, self.y + 4))
        self.y += 4
        ticks = plot_ticks(self.forest.axis)
        if any(
            self._x(b[0]) - self._x(a[0]) < (_width(a[1]) + _width(b[1])) / 2 + 2
            for a, b in zip(ticks, ticks[1:], strict=False)
        ):
            ticks = ticks[next((at for at, t in enumerate(ticks) if t[0] == 0), 0) % 2 :: 2]
        path = f"M{self.left:.1f} {self.y:.1f}H{self.right:.1f}"
        path += "".join(f"M{self._x(value):.1f} {self.y:.1f}v2" for value, _ in ticks)
        self.marks.append(f'<path d="{path}" stroke="#000" stroke-width=".5"/>')
        self.y += LINE + 1
        for value, label in ticks:
            self._text(_signed(label), self._x(value), SMALL, "middle")
        self.y += LINE
        name = self.header.drawn + " (log scale)" * bool(self.forest.axis.ticks)
        self._text(name, (self.left + self.right) / 2, anchor="middle")
        self.y += 3

    def _uprights(self) -> Iterator[str]:
        """No effect, and the overall effect. They break off for text."""
        stretches: list[list[float]] = []
        for top, bottom in self.open_rows:
            if stretches and top <= stretches[-1][1] + 1:
                stretches[-1][1] = bottom
            else:
                stretches.append([top, bottom])
        axis = self.forest.axis
        for value, dashes in ((axis.null, "none"), (axis.guide, "1 1.5")):
            if value is not None and math.isfinite(value):
                path = "".join(f"M{self._x(value):.1f} {a:.1f}V{b:.1f}" for a, b in stretches)
                yield (
                    f'<path d="{path}" stroke="{GREY}" stroke-width=".4" '
                    f'stroke-dasharray="{dashes}"/>'
                )

    def _key(self) -> str:
        key = "Squares are plain estimates, and circles shrunken. " * bool(self.header.shrunken)
        return key + "The dotted line marks Overall." * (self.forest.axis.guide is not None)

    def _x(self, value: float) -> float:
        return self.left + (self.right - self.left) * self.axis.position(value)

    def _rule(self, y: float) -> None:
        path = f"M{MARGIN} {y:.1f}H{self.width - MARGIN:.1f}"
        self.marks.append(f'<path d="{path}" stroke="#000" stroke-width=".5"/>')

    def _paragraph(
        self, text: str, left: float, right: float, size: float = SMALL, bold: bool = False
    ) -> None:
        for row in filter(None, _wrap(text, right - left, size, bold)):
            self.y += LINE * size / FONT
            self._text(row, left, size, bold=bold)

    def _text(
        self, text: str, x: float, size: float = FONT, anchor: str = "start", bold: bool = False,
        colour: str = "#000",
    ) -> None:  # fmt: skip
        """With attributes and no style sheet, which some drawing programs ignore."""
        style = f'font-size="{size}" text-anchor="{anchor}" fill="{colour}"'
        style += ' font-weight="bold"' * bold
        if text:
            self.marks.append(f'<text x="{x:.1f}" y="{self.y:.1f}" {style}>{_escaped(text)}</text>')


def _short_header(header: ForestLine) -> ForestLine:
    """Without the level of the intervals, which goes on a line of its own."""
    drawn, shrunken, other = (
        text.partition(" (")[0] for text in (header.drawn, header.shrunken, header.other)
    )
    return replace(header, drawn=drawn, shrunken=shrunken, other=other)


def _counts(line: ForestLine) -> str:
    is_total = len(line.counts) == 1 and line.counts[0][:1].isdigit()
    return "n = " * is_total + " v ".join(line.counts)


def _signed(figures: str) -> str:
    return _MINUS.sub("\N{MINUS SIGN}", figures)


def _width(text: str, size: float = FONT, bold: bool = False) -> float:
    """Roughly, in Helvetica, and rather too wide than too narrow."""

    def of(character: str) -> float:
        if not character.isascii():
            return cell_len(character) * 0.75
        if character in " .,:;!|/\\'()[]{}Ifijlrt":
            return 0.3
        if character in "MWmw@%":
            return 0.95
        return 0.72 if character.isupper() or character == "&" else 0.565

    return sum(map(of, plain(text))) * size * (1.08 if bold else 1)


def _wrap(text: str, room: float, size: float, bold: bool = False) -> list[str]:
    """Nothing is cut off: a word that is too long is folded."""
    rows = [""]
    for word in plain(text).split(" "):
        if rows[-1] and _width(f"{rows[-1]} {word}", size, bold) <= room:
            rows[-1] += f" {word}"
            continue
        rows += [""] * bool(rows[-1])
        for character in word:
            rows += [""] * (_width(rows[-1] + character, size, bold) > room)
            rows[-1] += character
    return rows


def _escaped(text: str) -> str:
    """In ASCII, so that no stream's encoding can spoil it. XML bars two more code points."""
    text = re.sub("[\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", plain(text))
    text = text.replace(">=", "\N{GREATER-THAN OR EQUAL TO}")
    text = text.replace("<=", "\N{LESS-THAN OR EQUAL TO}")
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()
