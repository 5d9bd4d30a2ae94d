"""Tables that are not one row for each independent unit, told from their rows and not their names.

No design makes these go away. Columns that are no covariates count too, where they were read.
"""

from itertools import chain, islice

from r2p_cli.diagnostics import follow_up
from r2p_cli.diagnostics.shapes import blocks, exposure, panels, runs, take_up
from r2p_cli.diagnostics.shapes.columns import Columns
from r2p_cli.findings import Finding
from r2p_cli.study.study import Study


def find_shapes(study: Study, columns: Columns | None = None) -> list[Finding]:
    """`study` still has all of its rows and columns."""
    columns = columns or Columns(study)
    found = follow_up.shapes(columns)
    if study.coding.treatment and not study.roles.count and study.coding.kind.supports.chances:
        # Each of these would also pass for a later one, so only the first that fits is said.
        layouts = chain(
            panels.panel(columns),
            panels.cross_sections(columns),
            blocks.blocks(columns),
            runs.runs_of_time(columns),
            take_up.assigned_arm(columns),
        )
        found += [*islice(layouts, 1), *exposure.unequal_exposure(columns)]
    return found
