"""Results go to standard output. Progress, warnings and errors go to standard error."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import typer

from r2p_cli.errors import InputError, Notice
from r2p_cli.files import atomic_write
from r2p_cli.progress import SILENT, Progress
from r2p_cli.report.render.safe import plain

CHECK_FAILED = 3


def stand_in_for_closed() -> None:
    """Python has None for a stream that was closed, and prints what is meant for it to stdout.

    The stand-ins are empty to read. That for stdout refuses writes, or results would be lost.
    """
    for name, mode, access in (
        ("stdin", "r", os.O_RDONLY),
        ("stdout", "w", os.O_RDONLY),
        ("stderr", "w", os.O_WRONLY),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), mode, encoding="utf-8"))


def say(kind: str, message: str) -> None:
    with suppress(OSError):  # with standard error gone, the exit code still tells
        print(f"{kind}: {plain(message, keep_newlines=True)}", file=sys.stderr, flush=True)


def write_text(text: str, output: str) -> None:
    if output != "-":
        with suppress(BrokenPipeError), atomic_write(output) as file:
            file.write(text.encode())
        return
    with to_stdout():
        sys.stdout.buffer.write(text.encode())


@contextmanager
def to_stdout() -> Iterator[None]:
    """A reader that leaves early, as `head` does, is no failure, and no check is skipped."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


def finish(
    warnings: Iterable[Notice], *, quiet: bool, strict: bool, in_report: bool = False
) -> None:
    """Print the warnings and apply --strict. `in_report`: standard output has shown them."""
    messages = [warning.message for warning in warnings]
    if (strict or not quiet) and not (in_report and _streams_are_one()):
        for message in messages:
            say("Warning", message)
    if strict and messages:
        count = "a warning" if len(messages) == 1 else f"{len(messages)} warnings"
        fail_check(f"--strict was given and there {'is' if len(messages) == 1 else 'are'} {count}.")


def fail_check(message: str) -> None:
    say("Check failed", message)
    raise typer.Exit(CHECK_FAILED)


@contextmanager
def progress(quiet: bool) -> Iterator[Progress]:
    if quiet or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield SILENT
        return
    from r2p_cli.cli.progress_bar import ProgressBar

    bar = ProgressBar()
    with bar.display:
        yield bar


def _streams_are_one() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False
