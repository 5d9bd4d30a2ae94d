"""A page as GitHub-flavoured Markdown."""

import re

from r2p_cli.report.content.page import Block, Bullets, Chart, Page, TableBlock, Tree
from r2p_cli.report.render.layout import branch_text, guides
from r2p_cli.report.render.safe import plain

# Only what could take effect is escaped, so that the source stays readable: not the `<` of
# `age < 65`, nor an underscore inside a word.
_INLINE = re.compile(
    r"[\\`*\[\]|~$]|<(?! )|&(?=#?\w+;)|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|@|#(?=\s*$)"
)
_BLOCK_START = re.compile(r"^(?=[#>+=-])|^\d+(?=[.)](\s|$))")


def markdown_report(page: Page) -> str:
    parts = [f"# {_escaped(page.title)}", f"**{_escaped(page.headline)}**"]
    parts += [_paragraph(page.explanation)] if page.explanation else []
    for alert in page.alerts:
        parts.append(f"> **Warning:** {_escaped(alert.text)}")
        for step in alert.steps:
            # An indented block has no fence for the command's own text to close.
            parts += [_paragraph(step.text), f"    {plain(step.command)}"]
    parts += map(_paragraph, page.overall)
    for section in page.sections:
        parts += [f"## {_escaped(section.title)}", *map(_block, section.blocks)]
    return "\n\n".join(parts) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, TableBlock):
        return _table(block)
    if isinstance(block, Chart):
        return _table(block.table)
    if isinstance(block, Tree):
        # No line can close the fence: each but the fixed first begins with a guide.
        lines = [guides(b, unicode=True)[0] + plain(branch_text(b)) for b in block.branches]
        return "\n".join(["```text", *lines, "```"])
    if isinstance(block, Bullets):
        return "\n".join(f"- {_paragraph(item)}" for item in block.items)
    return _paragraph(block)


def _table(table: TableBlock) -> str:
    def line(label: str, rule: str, cells: list[str]) -> str:
        texts = [label, rule, *cells] if table.has_rules else [label, *cells]
        return f"| {' | '.join(map(_escaped, texts))} |"

    aligns = ["---" if i in table.word_columns else "---:" for i in range(len(table.headers))]
    lines = [line(table.label_header, "Rule", table.headers), line("---", "---", aligns)]
    lines += [line(row.label, row.rule, row.cells) for row in table.rows]
    return "\n".join(lines)


def _paragraph(text: str) -> str:
    return _BLOCK_START.sub(lambda match: match[0] + "\\", _escaped(text.strip()))


def _escaped(text: str) -> str:
    return _INLINE.sub(lambda match: "\\" + match[0], plain(text))
