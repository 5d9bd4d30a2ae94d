"""r2p evaluate"""

from typing import Annotated, Any

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.signature import takes
from r2p_cli.files import check_writable
from r2p_cli.flags import CHECKS, OUTPUT, Flag
from r2p_cli.options import EvaluateOptions, pick
from r2p_cli.tables.options import ReadOptions
from r2p_cli.urls import refuse_url

EXAMPLES = """\b
Examples:
  r2p evaluate model.json next_month.csv
  r2p evaluate model.json next_month.csv --check --quiet -o status.json
  r2p evaluate model.json simulated.csv --true-effect tau
"""

Format = Annotated[
    str | None,
    Flag(OUTPUT, "NAME", "text, json, csv, markdown or html. Default: by -o's extension."),
]


@takes(EvaluateOptions, ReadOptions)
def run(
    context: typer.Context,
    model: common.ModelFile,
    data: common.Data,
    check: Annotated[bool, Flag(CHECKS, None, "Exit 3 if the result no longer holds.")] = False,
    format: Format = None,
    output: common.Output = "-",
    allow_pickle: common.AllowPickle = False,
    scheduler: common.Scheduler = None,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
    **given: Any,
) -> None:
    """Test the saved subgroups on new rows."""
    threads, join = given["threads"], given["join"]
    common.check_one_stdin(model, data)
    common.limit_threads(threads)
    refuse_url(output, "a report")
    if not allow_pickle:
        common.import_xgboost_alone()
    from r2p_cli.report.content.evaluation_page import failures
    from r2p_cli.report.formats import format_for, render_evaluation
    from r2p_cli.report.render.terminal import print_evaluation
    from r2p_cli.tables.reading import open_table, source_files
    from r2p_cli.workflow.evaluate import evaluate_table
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
