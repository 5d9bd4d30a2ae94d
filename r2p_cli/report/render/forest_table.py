"""A forest plot as a table, for the formats that have tables of their own."""

from msgspec.structs import replace

from r2p_cli.report.content.page import Forest, ForestLine, Row, TableBlock


def with_short_tests(forest: Forest) -> Forest:
    """For print, where a note can say once what each p-value is of."""

    def short(line: ForestLine) -> ForestLine:
        drawn, other = (text.removeprefix("interaction ") for text in (line.drawn, line.other))
        return replace(line, drawn=drawn, other=other)

    lines = list(map(short, forest.lines))
    note = ["Each p is for interaction, on its column's scale."] * (lines != forest.lines)
    return replace(forest, lines=lines, detail_notes=[*forest.detail_notes, *note])


def forest_table(forest: Forest) -> TableBlock:
    header = forest.header

    def cells(line: ForestLine) -> list[str]:
        counts = line.counts or [""] * len(header.counts)
        return [line.arm, *counts, line.drawn, line.shrunken, line.other]

    kept = [at for at, name in enumerate(cells(header)) if name]
    rows = [
        Row("", [cells(line)[at] for at in kept], line.label, line.span, line.role != "group")
        for line in forest.lines
    ]
    headers = [cells(header)[at] for at in kept]
    # A terminal has room for two figures with their intervals, and the plot.
    crowded = [*header.counts, header.shrunken] if header.other else header.counts
    legend = f"The plot shows the column {header.drawn}"
    legend += ", on a log scale" * bool(forest.axis.ticks)
    legend += ", and under it in grey the shrunken estimate" * bool(header.shrunken)
    return TableBlock(
        headers,
        rows,
        label_header="",
        rule_header=header.label,
        word_columns=(0,) if header.arm else (),
        reference=forest.axis.null,
        reference_label="1" if forest.axis.ticks else "0" if forest.axis.null == 0 else "overall",
        detail_columns=tuple(at for at, name in enumerate(headers) if name in crowded),
        legend=f"{legend}.",
        key=f"The plot shows the column {header.drawn}.",
        axis=forest.axis,
    )
