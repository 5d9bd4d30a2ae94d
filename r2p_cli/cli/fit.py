"""r2p fit"""

from pathlib import Path
from typing import Annotated, Any

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.signature import takes
from r2p_cli.command import Command
from r2p_cli.errors import InputError
from r2p_cli.flags import QUESTION, Flag
from r2p_cli.options import FitOptions, pick
from r2p_cli.tables.options import ReadOptions
from r2p_cli.urls import refuse_url

EXAMPLES = """\b
Examples:
  r2p fit trial.csv --treatment arm --outcome recovered
  r2p fit test.parquet --treatment variant --treated B --control A \\
      --outcome bought --exclude basket_value -o test.json
  r2p fit trial.csv --treatment arm --outcome days --status died --horizon 365
  r2p fit schools.csv --treatment small --outcome score --cluster school
  r2p fit --study study.toml
  cat trial.csv | r2p fit - --treatment t --outcome y -o - | r2p report -
"""

StudyPath = Annotated[
    str | None, Flag(QUESTION, "FILE", "The plan that `r2p init` wrote. Flags override it.")
]
Output = Annotated[
    str, Flag(QUESTION, "FILE", "Where the model goes; - prints the JSON alone.", short="-o")
]


@takes(FitOptions, ReadOptions)
def run(
    context: typer.Context,
    data: Annotated[str | None, typer.Argument(metavar="DATA", help=common.ABOUT_DATA)] = None,
    study: StudyPath = None,
    output: Output = "model.json",
    scheduler: common.Scheduler = None,
    details: common.Details = False,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
    **given: Any,
) -> None:
    """Find subgroups, save the model and print a report."""
    command = Command(data, output, common.repeated_flags(context))
    if study is not None:
        from r2p_cli.workflow.study_reading import with_study

        plan, given = with_study(study, common.typed_flags(context, given), data)
        data = data or plan.data
    if data is None:
        raise InputError("Name the table: r2p fit DATA, or data = ... in the file of --study.")
    options, reading = pick(FitOptions, given), pick(ReadOptions, given)
    threads = options.threads
    common.limit_threads(threads)
    with streams.progress(quiet) as progress:
        from r2p_cli.model import store
        from r2p_cli.model.document import dumps, to_document
        from r2p_cli.tables.reading import open_table, source_files

        if output != "-":
            refuse_url(output, "a model")
            store.check_model_destination(Path(output), source_files(data, reading.join))
        with open_table(data, reading, progress, scheduler, threads) as table:
            if options.is_built_in:
                common.import_xgboost_alone()
            from r2p_cli.workflow.fit import fit_table

            fitted, _, payload = fit_table(table, options, progress, command)
    shown = not quiet and output not in ("-", "/dev/stdout")
    if output == "-":
        streams.write_text(dumps(to_document(fitted)), output)
    else:
        store.save(fitted, payload, Path(output))
    if shown:
        from r2p_cli.report.render.terminal import print_model

        with streams.to_stdout():
            print_model(fitted, details=details)
        streams.say("Saved", f"{output}, with its estimator in {fitted.estimator.file}")
    streams.finish(fitted.warnings, quiet=quiet, strict=strict, in_report=shown)
