"""A page as GitHub-flavoured Markdown."""

import re

from r2p_cli.report.content.page import Block, Bullets, Chart, Forest, Page, TableBlock, Tree
from r2p_cli.report.render.forest_table import forest_table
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
    if isinstance(block, Forest):
        return f"{_table(forest_table(block))}\n\n{_paragraph(block.caption)}"
    if isinstance(block, Tree):
        # No line can close the fence: each but the fixed first begins with a guide.
        lines = [guides(b, unicode=True)[0] + plain(branch_text(b)) for b in block.branches]
        return "\n".join(["```text", *lines, "```"])
    if isinstance(block, Bullets):
        return "\n".join(f"- {_paragraph(item)}" for item in block.items)
    return _paragraph(block)


def _table(table: TableBlock) -> str:
    def line(label: str, rule: str, cells: list[str], is_strong: bool = False) -> str:
        rule = f"**{_escaped(rule.strip())}**" if is_strong and rule.strip() else _escaped(rule)
        texts = [_escaped(label)] * table.has_labels + [rule] * table.has_rules
        return f"| {' | '.join([*texts, *map(_escaped, cells)])} |"

    aligns = ["---" if i in table.word_columns else "---:" for i in range(len(table.headers))]
    lines = [line(table.label_header, table.rule_header, table.headers), line("---", "---", aligns)]
    lines += [line(row.label, row.rule, row.cells, row.is_strong) for row in table.rows]
    return "\n".join(lines)


def _paragraph(text: str) -> str:
    return _BLOCK_START.sub(lambda match: match[0] + "\\", _escaped(text.strip()))


def _escaped(text: str) -> str:
    return _INLINE.sub(lambda match: "\\" + match[0], plain(text))
