"""Geometry that the drawn reports share: wrapped lines, a plot's axis, the tree's guides."""

import re

from msgspec import Struct
from rich.cells import cell_len, chop_cells

from r2p_cli.report.content.page import Branch, TableBlock

# A short comparison such as `age < 65` reads best on one line.
_WORD = re.compile(r"\S{1,24}(?: (?:[<>!]?=|[<>]) \S{1,20}){1,2}(?= |$)|\S+")


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most `width` columns. Nothing is cut off: a long word is folded."""
    lines, end = [""], 0
    for match in _WORD.finditer(text):
        joined, end = lines[-1] + text[end : match.start()] + match[0], match.end()
        if cell_len(joined) <= width:
            lines[-1] = joined
        else:
            lines += chop_cells(match[0], max(width, 2))
    return [line for line in lines if line] or [""]


class Axis(Struct):
    low: float
    high: float

    @classmethod
    def of(cls, table: TableBlock) -> "Axis":
        if table.axis:
            return cls(table.axis.low, table.axis.high)
        spans = [row.span for row in table.rows if row.span]
        values = [table.reference, *(end for span in spans for end in (span.low, span.high))]
        return cls(min(values), max(values))

    def position(self, value: float) -> float:
        """From 0 at the left end to 1 at the right."""
        if self.high == self.low:
            return 0.5
        return min(max((value - self.low) / (self.high - self.low), 0), 1)


def guides(branch: Branch, *, unicode: bool) -> tuple[str, str]:
    """What goes before a branch's first line, and before its wrapped lines."""
    if not branch.continues:
        return "", ""
    pipe, fork, corner = ("│  ", "├─ ", "└─ ") if unicode else ("|  ", "|- ", "`- ")
    rails = [pipe if more else "   " for more in branch.continues]
    return "".join(rails[:-1]) + (fork if branch.continues[-1] else corner), "".join(rails)


def branch_text(branch: Branch) -> str:
    tag = "" if branch.subgroup is None else f"#{branch.subgroup} "
    return tag + branch.text + (f"  ({branch.remark})" if branch.remark else "")
