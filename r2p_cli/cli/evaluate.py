"""r2p evaluate"""

from typing import Annotated

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.common import option
from r2p_cli.files import check_writable
from r2p_cli.options import pick
from r2p_cli.tables.options import ReadOptions
from r2p_cli.urls import refuse_url

EXAMPLES = """\b
Examples:
  r2p evaluate model.json next_month.csv
  r2p evaluate model.json next_month.csv --check --quiet -o status.json
  r2p evaluate model.json simulated.csv --true-effect tau
"""

CHECKS, ROWS, OUTPUT = "Checks", "The new rows (default: as in the model)", "Output"
Text = str | None


# fmt: off
def run(
    context: typer.Context,
    model: common.ModelFile,
    data: common.Data,
    check: Annotated[bool, option(
        CHECKS, None, "Exit 3 if the result no longer holds.", "--check")] = False,
    true_effect: Annotated[Text, option(
        CHECKS, "COL", "Score against this column of true effects, for simulated rows.")] = None,
    format: Annotated[Text, option(
        OUTPUT, "NAME", "text, json, csv, markdown or html. Default: by -o's extension.")] = None,
    output: Annotated[str, option(OUTPUT, "FILE", "Where to write.", "--output", "-o")] = "-",
    lower_is_better: Annotated[bool, option(
        OUTPUT, None, "For the gain curve: a fall is the benefit.", "--lower-is-better")] = False,
    higher_is_better: Annotated[bool, option(
        OUTPUT, None, "A rise is, even in an event's risk.", "--higher-is-better")] = False,
    treated: Annotated[Text, option(ROWS, "VALUE", "The treated arm.")] = None,
    control: Annotated[Text, option(ROWS, "VALUE", "The control arm.")] = None,
    propensity: Annotated[Text, option(ROWS, "HOW", "The chance of treatment.")] = None,
    where: common.Where = None,
    join: common.Join = None,
    on: common.On = None,
    encoding: common.Encoding = None,
    delimiter: common.Delimiter = None,
    decimal: common.Decimal = None,
    date_order: common.DateOrder = None,
    header_row: common.HeaderRow = None,
    sheet: common.Sheet = None,
    na: common.Na = None,
    allow_pickle: common.AllowPickle = False,
    scheduler: common.Scheduler = None,
    threads: common.Threads = None,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
) -> None:
    # fmt: on
    """Test the saved subgroups on new rows."""
    given = dict(locals())
    common.check_one_stdin(model, data)
    common.limit_threads(threads)
    refuse_url(output, "a report")
    if not allow_pickle:
        common.import_xgboost_alone()
    from r2p_cli.report.content.evaluation_page import failures
    from r2p_cli.report.formats import format_for, render_evaluation
    from r2p_cli.report.render.terminal import print_evaluation
    from r2p_cli.tables.reading import open_table, source_files
    from r2p_cli.workflow.evaluate import EvaluateOptions, evaluate_table
    from r2p_cli.workflow.loading import load_model

    chosen, options = format_for(format, output), pick(EvaluateOptions, given)
    fitted, predictor, _ = load_model(model, allow_pickle)
    common.protect_inputs(output, model, fitted.estimator.file, source_files(data, join))
    if output != "-":
        check_writable(output)
    reading = pick(ReadOptions, given).with_na(fitted.na)
    with (
        streams.progress(quiet) as progress,
        open_table(data, reading, progress, scheduler, threads) as table,
    ):
        result = evaluate_table(fitted, predictor, table, options, progress)
    result.warnings += common.repeated_flags(context)
    on_screen = chosen == "text" and output == "-"
    if not on_screen:
        streams.write_text(render_evaluation(result, chosen), output)
    elif not quiet:
        with streams.to_stdout():
            print_evaluation(result)
    failed = check and failures(result)
    # The warnings may say why the check failed, so --quiet does not hide them then.
    silent, shown = quiet and not failed, on_screen and not quiet
    streams.finish(result.warnings, quiet=silent, strict=strict and not failed, in_report=shown)
    if failed:
        streams.fail_check(f"The result no longer holds. {failed}")
