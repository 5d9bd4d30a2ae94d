"""The `r2p` command: its subcommands, and how failures become exit codes."""

import gc
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from r2p_cli.cli import evaluate, fit, init, predict, report, streams
from r2p_cli.cli.help import GroupedHelp
from r2p_cli.errors import InputError
from r2p_cli.urls import without_secrets
from r2p_cli.version import __version__

EXAMPLES = """\b
Examples:
  r2p fit trial.csv --treatment arm --outcome recovered
  r2p report model.json -o report.html
  r2p predict model.json patients.csv -o effects.csv
  r2p evaluate model.json next_month.csv --check

Exit codes: 0 done, 1 unexpected failure, 2 bad usage or input, 3 a check failed.
"""
# New objects. At Python's 700, a fit sweeps its libraries' objects again and again as they load.
SWEEP_EVERY = 50_000

app = typer.Typer(
    help="For whom does the treatment work? Readable subgroups with honest intervals.",
    epilog=EXAMPLES,
    no_args_is_help=True,
    rich_markup_mode=None,  # rich's help takes longer to import than a whole report takes to print
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (init, fit, report, predict, evaluate):
    name = module.__name__.rpartition(".")[2]
    app.command(name, cls=GroupedHelp, epilog=module.EXAMPLES)(module.run)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"r2p {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    streams.stand_in_for_closed()
    signal.signal(signal.SIGTERM, _stop)
    gc.set_threshold(SWEEP_EVERY)
    try:
        # On Windows a pattern would otherwise be expanded into many arguments, even in quotes.
        app(prog_name="r2p", windows_expand_args=False)
    except InputError as error:
        streams.say("Error", str(error))
        sys.exit(2)
    except MemoryError:
        streams.say(
            "Error", "Out of memory. Use fewer columns with --features, or fewer --threads."
        )
        sys.exit(1)
    except Exception as error:
        if os.environ.get("R2P_DEBUG"):
            raise
        what = f"{type(error).__name__}: {without_secrets(error)}"
        streams.say("Unexpected failure", f"{what}\nThis is a bug in r2p. R2P_DEBUG=1 shows where.")
        sys.exit(1)
    finally:
        gc.freeze()  # a last sweep over every library's objects would only delay the exit


def _stop(number: int, frame: FrameType | None) -> None:
    sys.exit(128 + number)  # unwinding removes temporary files, which dying on the spot would not
