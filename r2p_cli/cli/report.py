"""r2p report"""

from typing import Annotated, Any

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.signature import takes
from r2p_cli.flags import OUTPUT, Flag
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.urls import refuse_url

EXAMPLES = """\b
Examples:
  r2p report model.json
  r2p report model.json -o report.html
  r2p report model.json -o forest.svg
  r2p report model.json --format sql --dialect spark
  r2p report model.json --min-effect 5 --lower-is-better
  r2p report model.json --budget 0.2 --cost coupon=2.5
"""

Format = Annotated[
    str | None,
    Flag(OUTPUT, "NAME", "text, json, csv, markdown, html, svg, latex or sql. Default: by -o."),
]
Dialect = Annotated[str, Flag(OUTPUT, "NAME", "For SQL: standard, postgresql, spark or backtick.")]


@takes(Terms)
def run(
    context: typer.Context,
    model: common.ModelFile,
    format: Format = None,
    output: common.Output = "-",
    dialect: Dialect = "standard",
    details: common.Details = False,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
    **terms: Any,
) -> None:
    """Show a saved model as text, a page, a figure, a table or SQL."""
    from r2p_cli.model.store import read_model
    from r2p_cli.report.formats import WITHOUT_WARNINGS, format_for, render_model

    refuse_url(output, "a report")
    chosen, fitted = format_for(format, output), read_model(model)
    common.protect_inputs(output, model, fitted.estimator.file, [], writes_model=chosen == "json")
    if chosen == "text" and output == "-":
        from r2p_cli.report.render.terminal import print_model

        with streams.to_stdout():
            print_model(fitted, details=details, **terms)
    else:
        text = render_model(fitted, chosen, dialect=dialect, details=details, **terms)
        streams.write_text(text, output)
    in_report = output == "-" and chosen not in WITHOUT_WARNINGS
    streams.finish(common.repeated_flags(context), quiet=quiet, strict=strict)
    streams.finish(fitted.warnings, quiet=quiet, strict=strict, in_report=in_report)
