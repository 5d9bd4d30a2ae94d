"""Options that several commands share, and what they do with them."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from r2p_cli.errors import InputError, Notice
from r2p_cli.files import refuse_overwriting
from r2p_cli.flags import OUTPUT, RUNNING, Flag

REPEATED = "r2p.repeated"  # a key of the context's `meta`
ABOUT_DATA = (
    "A table (CSV, Parquet and more) on disk or at s3://, gs:// or az://; - is standard input."
)
Data = Annotated[str, typer.Argument(metavar="DATA", help=ABOUT_DATA)]
ModelFile = Annotated[
    str, typer.Argument(metavar="MODEL", help="The JSON that fit wrote, or - for standard input.")
]
Output = Annotated[str, Flag(OUTPUT, "FILE", "Where to write.", short="-o")]
Scheduler = Annotated[
    str | None,
    Flag(RUNNING, "ADDRESS|local", "Share the rows among the workers of this Dask scheduler."),
]
Quiet = Annotated[bool, Flag(RUNNING, None, "Print only errors.", short="-q")]
Strict = Annotated[bool, Flag(RUNNING, None, "Exit 3 if there is any warning.")]
Details = Annotated[bool, Flag(RUNNING, None, "Print the notes on method too.")]
AllowPickle = Annotated[
    bool, Flag(RUNNING, None, "Load a custom estimator. A pickle can run any code.")
]


def typed_flags(context: typer.Context, given: dict[str, Any]) -> dict[str, Any]:
    """Of a command's arguments, those that were on its command line."""
    source = context.get_parameter_source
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
