"""r2p fit"""

from pathlib import Path
from typing import Annotated

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.common import RUNNING, option
from r2p_cli.command import Command
from r2p_cli.errors import InputError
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

QUESTION, DESIGN = "The question", "Design of the experiment"
COVARIATES = "Covariates (a list takes ranges such as age:bmi, and patterns such as 'post_*')"
KIND, METHOD, TREE = "Other kinds of outcome", "Method", "Size of the tree"
Text = str | None
Names = list[str] | None
Number = float | None
Count = int | None


# fmt: off
def run(
    context: typer.Context,
    data: Annotated[Text, typer.Argument(metavar="DATA", help=common.ABOUT_DATA)] = None,
    outcome: Annotated[Names, option(QUESTION, "COL", "The outcome: numbers, or labels.")] = None,
    treatment: Annotated[Names, option(
        QUESTION, "COL", "The column with each row's arm. A,B: every combination of two.")] = None,
    study: Annotated[Text, option(
        QUESTION, "FILE", "The plan that `r2p init` wrote. Flags override it.")] = None,
    treated: Annotated[Text, option(QUESTION, "VALUE", "The treated arm, if not obvious.")] = None,
    control: Annotated[Text, option(
        QUESTION, "VALUE", "The arm to compare it with. Alone: compare every other arm.")] = None,
    event: Annotated[Text, option(
        QUESTION, "VALUE", "The value of the outcome, or of --status, to count.")] = None,
    no_treatment: Annotated[bool, option(
        QUESTION, None, "Find subgroups of the outcome itself.", "--no-treatment")] = False,
    by: Annotated[Names, option(
        QUESTION, "A,B", "Also show the effect by these columns. age=50:65 sets the cuts.")] = None,
    also: Annotated[Names, option(
        QUESTION, "A,B", "Measure these outcomes too, in the same subgroups.")] = None,
    scale: Annotated[str, option(
        QUESTION, "absolute|relative", "Look for differences in the effect, or in its ratio.",
    )] = "absolute",
    lower_is_better: Annotated[bool, option(
        QUESTION, None, "A negative effect is the benefit.", "--lower-is-better")] = False,
    higher_is_better: Annotated[bool, option(
        QUESTION, None, "A positive one is. Either is saved.", "--higher-is-better")] = False,
    output: Annotated[str, option(
        QUESTION, "FILE", "Where the model goes; - prints the JSON alone.", "--output", "-o",
    )] = "model.json",
    features: Annotated[Names, option(
        COVARIATES, "A,B", "Use only these. Default: every other column.")] = None,
    exclude: Annotated[Names, option(
        COVARIATES, "A,B", "Leave these out, as anything measured after treatment must be.",
    )] = None,
    keep: Annotated[Names, option(
        COVARIATES, "A,B", "These were measured before treatment: use them, with no warning.",
    )] = None,
    categorical: Annotated[Names, option(
        COVARIATES, "A,B", "These numbers are codes with no order.")] = None,
    adjust: Annotated[Names, option(
        COVARIATES, "A,B", "Adjust for these, and never split on them.")] = None,
    status: Annotated[Text, option(
        KIND, "COL", "The outcome is a censored time; this says if it ended in the event.")] = None,
    horizon: Annotated[Number, option(
        KIND, "T", "Compare up to this time. Default: one that the follow-up supports.")] = None,
    measure: Annotated[str, option(
        KIND, "rmst|risk", "Time without the event, or its risk, up to the horizon.")] = "rmst",
    competing: Annotated[Names, option(
        KIND, "A,B", "Values of --status that rule the event out, as death does, or none.")] = None,
    entry: Annotated[Text, option(KIND, "COL", "The time of coming under observation.")] = None,
    weights: Annotated[Text, option(KIND, "COL", "Sampling weights.")] = None,
    count: Annotated[Text, option(KIND, "COL", "Each row stands for this many units.")] = None,
    per: Annotated[Text, option(
        KIND, "COL", "Compare the outcome's sum over this column's, as clicks per view.")] = None,
    cap: Annotated[Text, option(
        KIND, "X", "Cap the outcome at a value, or at a percentile such as 99.9%.")] = None,
    fill: Annotated[Text, option(KIND, "X", "A blank outcome counts as this, such as 0.")] = None,
    design: Annotated[str, option(
        DESIGN, "WHICH",
        "randomized, observational, or did (difference in differences). auto asks if it matters.",
    )] = "auto",
    propensity: Annotated[str, option(
        DESIGN, "HOW",
        "The chance of treatment: a number, a column, estimate, or auto to estimate it only if "
        "the treatment does not look random.",
    )] = "auto",
    cluster: Annotated[Text, option(
        DESIGN, "COL", "Rows that share this value are not independent.")] = None,
    block: Annotated[Names, option(
        DESIGN, "A,B", "The arms were drawn within these: strata, pairs, or subjects.")] = None,
    dose: Annotated[bool, option(DESIGN, None, "The treatment is an amount.", "--dose")] = False,
    unit: Annotated[Text, option(DESIGN, "COL", "With did: whose row it is.")] = None,
    time: Annotated[Text, option(DESIGN, "COL", "With did: the row's period.")] = None,
    baseline: Annotated[Text, option(
        DESIGN, "COL", "With did and one row a unit: the outcome before.")] = None,
    instrument: Annotated[Text, option(
        DESIGN, "COL", "The arm that was assigned; --treatment is then what was taken.")] = None,
    estimator: Annotated[str, option(
        METHOD, "NAME|PATH", "auto, xgboost, boosted, forest, gp, or a pickled model.")] = "auto",
    prefit: Annotated[bool, option(
        METHOD, None, "The pickled model is already fitted, on other rows.", "--prefit")] = False,
    criterion: Annotated[str, option(METHOD, "auto|paper", "How splits are chosen.")] = "auto",
    interval: Annotated[str, option(
        METHOD, "conformal|tight", "Individual intervals: guaranteed, or narrower.")] = "conformal",
    alpha: Annotated[float, option(METHOD, "P", "The error rate of intervals and tests.")] = 0.05,
    holdout: Annotated[Number, option(
        METHOD, "SHARE", "Test on this share of rows, search the rest. Default: none.")] = None,
    lambda_: Annotated[Number, option(
        METHOD, "X", "The weight of interval width in the criterion (paper: 0.5).", "--lambda",
    )] = None,
    beta: Annotated[Number, option(
        METHOD, "X", "The miss rate of the criterion's band (paper: 0.8).")] = None,
    stability: Annotated[int, option(
        METHOD, "N", "Repeat the search on N draws of the rows; report what recurs.")] = 0,
    splits: Annotated[str, option(
        TREE, "confirmed|useful", "useful: also make untested splits that are likely to pay.",
    )] = "confirmed",
    max_subgroups: Annotated[Count, option(TREE, "N", "Default: 8 (--holdout: 6).")] = None,
    max_depth: Annotated[int, option(TREE, "N", "The most splits behind one rule.")] = 4,
    min_size: Annotated[Count, option(
        TREE, "N", "The fewest discovery rows of each arm in a subgroup.")] = None,
    gamma: Annotated[Number, option(
        TREE, "SHARE", "The least gain of a split. Default: 0.002 (paper: 0.05).")] = None,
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
    seed: Annotated[int, option(RUNNING, "N", "The same seed gives the same model.")] = 0,
    scheduler: common.Scheduler = None,
    threads: common.Threads = None,
    details: common.Details = False,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
) -> None:
    # fmt: on
    """Find subgroups, save the model and print a report."""
    given = dict(locals())
    flags = common.typed_flags(given)
    command = Command(data, output, common.repeated_flags(context))
    if study is not None:
        from r2p_cli.workflow.study_reading import with_study

        plan, given = with_study(study, flags, data)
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
