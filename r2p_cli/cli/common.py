"""Options that several commands share, and what they do with them."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from r2p_cli.errors import InputError, Notice
from r2p_cli.files import refuse_overwriting

READING, RUNNING = "Reading the file (all told from the file unless ambiguous)", "Running"
DECISION, SELECTION = "Whom to treat", "Which rows and columns"
REPEATED = "r2p.repeated"  # a key of the context's `meta`


def option(topic: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=topic)


ABOUT_DATA = (
    "A table (CSV, Parquet and more) on disk or at s3://, gs:// or az://; - is standard input."
)
Data = Annotated[str, typer.Argument(metavar="DATA", help=ABOUT_DATA)]
ModelFile = Annotated[
    str, typer.Argument(metavar="MODEL", help="The JSON that fit wrote, or - for standard input.")
]
Encoding = Annotated[str | None, option(READING, "NAME", "Text encoding, such as cp1252.")]
Delimiter = Annotated[str | None, option(READING, "CHAR", "comma, semicolon, tab or pipe.")]
Decimal = Annotated[str | None, option(READING, ".|,", "The decimal mark.")]
DateOrder = Annotated[str | None, option(READING, "dmy|mdy|ymd", "How to read 01/02/03.")]
HeaderRow = Annotated[int | None, option(READING, "N", "The line with the names; 0 for none.")]
Sheet = Annotated[str | None, option(READING, "NAME", "The sheet of an Excel workbook.")]
Na = Annotated[list[str] | None, option(READING, "TEXT", "One more spelling of missing.")]
Where = Annotated[
    list[str] | None, option(SELECTION, "EXPR", "Keep the rows for which this SQL condition holds.")
]
Join = Annotated[
    str | None, option(SELECTION, "FILE", "Add the columns of a table with one row for each key.")
]
On = Annotated[str | None, option(SELECTION, "COL", "The key that both tables have.")]
Threads = Annotated[
    int | None, option(RUNNING, "N", "The most threads to use. Default: all cores.")
]
Scheduler = Annotated[
    str | None,
    option(RUNNING, "ADDRESS|local", "Share the rows among the workers of this Dask scheduler."),
]
Quiet = Annotated[bool, option(RUNNING, None, "Print only errors.", "--quiet", "-q")]
Strict = Annotated[bool, option(RUNNING, None, "Exit 3 if there is any warning.", "--strict")]
Details = Annotated[bool, option(RUNNING, None, "Print the notes on method too.", "--details")]
AllowPickle = Annotated[
    bool,
    option(RUNNING, None, "Load a custom estimator. A pickle can run any code.", "--allow-pickle"),
]
MinEffect = Annotated[
    float | None, option(DECISION, "X", "The least benefit that makes treating worthwhile.")
]
Budget = Annotated[
    float | None, option(DECISION, "SHARE", "Treat at most this share of rows, such as 0.2.")
]
Cost = Annotated[
    list[str] | None, option(DECISION, "ARM=X", "An arm's cost per row, in the outcome's units.")
]
LowerIsBetter = Annotated[
    bool, option(DECISION, None, "A fall in the outcome is the benefit.", "--lower-is-better")
]
HigherIsBetter = Annotated[
    bool, option(DECISION, None, "A rise is, even in an event's risk.", "--higher-is-better")
]


def typed_flags(given: dict[str, Any]) -> dict[str, Any]:
    """Of a command's arguments, those that were on its command line."""
    source = given["context"].get_parameter_source
    return {n: v for n, v in given.items() if getattr(source(n), "name", "") == "COMMANDLINE"}


def repeated_flags(context: typer.Context) -> list[Notice]:
    return [
        Notice("dropped_flag", f"{flag} was given more than once, and only the last counts.", False)
        for flag in context.meta.get(REPEATED, ())
    ]


def limit_threads(threads: int | None) -> None:
    """Must come before the libraries load: Polars sizes its pool once."""
    if threads is not None:
        if threads < 1:
            raise InputError(f"--threads must be at least 1, not {threads}.")
        os.environ["POLARS_MAX_THREADS"] = os.environ["OMP_NUM_THREADS"] = str(threads)
    # Otherwise OpenBLAS starts threads that spin while the other libraries load.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def check_one_stdin(model: str, data: str) -> None:
    if model == data == "-":
        raise InputError("MODEL and DATA cannot both be standard input. Give one as a file.")


def protect_inputs(
    output: str,
    model: str,
    estimator_file: str | None,
    data: list[Path],
    writes_model: bool = False,
) -> None:
    from r2p_cli.model.store import holds_model

    if output != "-":
        estimator = Path(model).resolve().parent / (estimator_file or "")
        refuse_overwriting(output, [Path(model), estimator, *data])
        if not writes_model and holds_model(Path(output)):
            raise InputError(f"{output} holds a model, which would be lost. Choose another name.")


def import_xgboost_alone() -> None:
    """It imports scikit-learn if it can, for wrappers that only a user's own model would need.

    That takes longer than all other imports together, and most commands have no use for it.
    """
    if "sklearn" in sys.modules:
        return
    sys.modules["sklearn"] = None  # type: ignore[assignment]
    try:
        import xgboost  # noqa: F401
    finally:
        del sys.modules["sklearn"]
