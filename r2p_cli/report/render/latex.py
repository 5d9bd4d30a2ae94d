"""The forest plot's figures as a LaTeX table, to \\input. It needs no package."""

import re
import unicodedata

from r2p_cli.report.content.page import Forest, Row
from r2p_cli.report.render.forest_table import forest_table, with_short_tests
from r2p_cli.report.render.safe import plain

# Besides TeX's own signs: those that the default font lacks, and those that form ligatures.
_SIGNS = {sign: f"\\{sign}" for sign in "#$%&{}"} | {
    "_": r"\_\allowbreak{}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": "{}`{}",
    "'": "{}'{}",
    "-": "-{}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "æ": r"\ae{}",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{GREEK SMALL LETTER MU}": r"$\mu$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{EN DASH}": "--{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
MOST_ROWS = 36  # of the 55 lines on a page, since labels wrap and the notes follow
LABEL_SHARE, COUNT_SHARE = 0.2, 0.06  # of the line: the rest is for the figures


def forest_latex(forest: Forest) -> str:
    """A float cannot break across pages, so a long table goes on in another with its number."""
    table, lines = forest_table(forest := with_short_tests(forest)), []
    words = len(table.word_columns)
    columns = _paragraph(LABEL_SHARE) + "l" * words + "r" * (len(table.headers) - words)
    for at, rows in enumerate(pages := _pages(table.rows)):
        lines += [
            r"\begin{table}[htbp]" + r"\addtocounter{table}{-1}" * bool(at),
            rf"\caption{{{escaped(forest.title)}{' (continued)' * bool(at)}}}",
            r"\smallskip\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.25}",
            r"\makebox[\linewidth]{%",  # wide numbers then reach into both margins alike
            rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
            r"\hline",
            " & ".join(map(_header, [table.rule_header, *table.headers])) + r" \\",
            r"\hline",
            *(_line(row, words, 1 + words + len(forest.header.counts)) for row in rows),
            r"\hline",
            r"\end{tabular}}",
            r"\par\smallskip\raggedright{}" + escaped(forest.caption) * (at == len(pages) - 1),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _pages(rows: list[Row]) -> list[list[Row]]:
    """They break before a heading, unless one column fills a page."""
    pages = []
    while len(rows) > MOST_ROWS:
        end = max((at for at in range(2, MOST_ROWS + 1) if rows[at].is_strong), default=MOST_ROWS)
        pages.append(rows[:end])
        rows = rows[end:]
    return [*pages, rows]


def _paragraph(share: float) -> str:
    return rf"p{{{share:g}\linewidth}}"


def _header(text: str) -> str:
    name, _, interval = text.partition(" (")
    return (
        rf"\shortstack[r]{{\strut {escaped(name)}\\({escaped(interval)}}}"
        if interval
        else escaped(text)
    )


def _line(row: Row, words: int, spanned: int) -> str:
    """A heading runs across the counts. No line starts with a [ or a *, which \\\\ would take."""
    label = rf"\textbf{{{escaped(row.rule)}}}" if row.is_strong else escaped(row.rule)
    cells = [rf"\raggedright\leftskip={0 if row.is_strong else 1}em\relax {label}"]
    cells += [escaped(cell) for cell in row.cells[:words]] + [*map(_figures, row.cells[words:])]
    if row.is_strong and not any(row.cells[: spanned - 1]):
        width = _paragraph(LABEL_SHARE + COUNT_SHARE * (spanned - 1))
        cells[:spanned] = [rf"\multicolumn{{{spanned}}}{{@{{}}{width}}}{{\raggedright {label}}}"]
    return " & ".join(cells) + r" \\"


def _figures(text: str) -> str:
    return re.sub(r"-\{\}(?=\d)", "$-$", escaped(text))


def escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", plain(text))
    return "".join(map(_character, text)).replace("$<$=", r"$\leq$").replace("$>$=", r"$\geq$")


def _character(character: str) -> str:
    if character.isascii() or character in _SIGNS:
        return _SIGNS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    # XeTeX and LuaTeX take any letter. In pdfTeX an unknown one is an error, so it gets its number.
    return rf"\ifdefined\Umathchar {character}\else[U+{ord(character):04X}]\fi{{}}"
