"""r2p predict"""

import sys
from typing import Annotated, Any

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.signature import takes
from r2p_cli.flags import OUTPUT, Flag
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.options import Threads, pick
from r2p_cli.tables.options import ReadOptions

EXAMPLES = """\b
Examples:
  r2p predict model.json patients.csv | head
  r2p predict model.json 'logs/*.parquet' -o effects.parquet
  r2p predict model.json customers.csv --budget 0.2 -o plan.csv
  r2p predict model.json s3://logs/june/ -o s3://logs/effects/ --scheduler local
"""

Output = Annotated[
    str, Flag(OUTPUT, "FILE", "Its extension picks the format; - is CSV.", short="-o")
]
RulesOnly = Annotated[bool, Flag(OUTPUT, None, "Only the subgroup and its effect: no estimator.")]


@takes(Terms, ReadOptions)
def run(
    context: typer.Context,
    model: common.ModelFile,
    data: common.Data,
    output: Output = "-",
    rules_only: RulesOnly = False,
    allow_pickle: common.AllowPickle = False,
    scheduler: common.Scheduler = None,
    threads: Threads = None,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
    **given: Any,
) -> None:
    """Add each row's subgroup and effect to a table, and the arm to give it."""
    common.check_one_stdin(model, data)
    common.limit_threads(threads)
    from r2p_cli.cli.destination import check_destination_of
    from r2p_cli.tables.locate.paths import locate
    from r2p_cli.tables.reading import open_table
    from r2p_cli.workflow.loading import load_model
    from r2p_cli.workflow.predict import Prediction

    if not (allow_pickle or rules_only):
        common.import_xgboost_alone()
    fitted, predictor, _ = load_model(model, allow_pickle, rules_only)
    found, in_parts = locate(data), scheduler is not None
    check_destination_of(output, model, fitted.estimator.file, found, in_parts)
    if (join := given["join"]) is not None:
        check_destination_of(output, model, fitted.estimator.file, locate(join), in_parts)
    reading = pick(ReadOptions, given).with_na(fitted.na)
    rows_on_screen = output == "-" and sys.stdout.isatty()
    with (
        streams.progress(quiet or rows_on_screen) as progress,
        open_table(found, reading, progress, scheduler, threads) as table,
    ):
        prediction = Prediction(fitted, predictor, table, pick(Terms, given), rules_only)
        progress("Predicting")
        with streams.to_stdout():
            notices = prediction.write(table, output)
    streams.finish(notices + common.repeated_flags(context), quiet=quiet, strict=strict)
