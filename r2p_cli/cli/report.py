"""r2p report"""

from typing import Annotated

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.common import option
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.options import pick
from r2p_cli.urls import refuse_url

EXAMPLES = """\b
Examples:
  r2p report model.json
  r2p report model.json -o report.html
  r2p report model.json --format sql --dialect spark
  r2p report model.json --min-effect 5 --lower-is-better
  r2p report model.json --budget 0.2 --cost coupon=2.5
"""

OUTPUT = "Output"


# fmt: off
def run(
    context: typer.Context,
    model: common.ModelFile,
    format: Annotated[str | None, option(
        OUTPUT, "NAME", "text, json, csv, markdown, html or sql. Default: by -o's extension.",
    )] = None,
    output: Annotated[str, option(OUTPUT, "FILE", "Where to write.", "--output", "-o")] = "-",
    dialect: Annotated[str, option(
        OUTPUT, "NAME", "For SQL: standard, spark or backtick.")] = "standard",
    min_effect: common.MinEffect = None,
    budget: common.Budget = None,
    cost: common.Cost = None,
    lower_is_better: common.LowerIsBetter = False,
    higher_is_better: common.HigherIsBetter = False,
    details: common.Details = False,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
) -> None:
    # fmt: on
    """Show a saved model as text, a page, a table or SQL."""
    terms = vars(pick(Terms, locals()))
    from r2p_cli.model.store import read_model
    from r2p_cli.report.formats import format_for, render_model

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
    in_report = output == "-" and chosen not in ("csv", "sql")
    streams.finish(common.repeated_flags(context), quiet=quiet, strict=strict)
    streams.finish(fitted.warnings, quiet=quiet, strict=strict, in_report=in_report)
