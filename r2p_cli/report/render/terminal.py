"""Print a report to standard output, in whatever way that stream can show."""

import io
import os
import sys
from typing import Any

from rich.console import Console

from r2p_cli.inference.decisions.policy import decide
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import FittedModel
from r2p_cli.report.content.model_page import model_page
from r2p_cli.report.content.page import Page
from r2p_cli.report.render.text import TextLayout

_NARROWEST, _DEFAULT_WIDTH, _WIDEST = 40, 80, 100


def print_model(model: FittedModel, *, details: bool = False, **given: Any) -> None:
    """`given` are the fields of `Terms`."""
    terms = Terms(**given)
    _print(model_page(model, decide(model, terms, has_curve=bool(model.gains)), terms), details)


def print_evaluation(result: Evaluation) -> None:
    from r2p_cli.report.content.evaluation_page import evaluation_page

    _print(evaluation_page(result))


def _print(page: Page, details: bool = False) -> None:
    screen, on_terminal = Console(), sys.stdout.isatty()
    width = min(max(screen.width, _NARROWEST), _WIDEST) if on_terminal else _DEFAULT_WIDTH
    unicode = screen.encoding.startswith("utf") and not _in_c_locale()
    styled = on_terminal and not (screen.no_color or screen.legacy_windows)
    # Left to write to the stream itself, rich would turn a closed pipe into exit code 1.
    buffer = io.StringIO()
    console = Console(file=buffer, force_terminal=styled, color_system="auto" if styled else None)
    for line in TextLayout(width, unicode, screen.encoding, details).page(page):
        console.print(line, soft_wrap=True)
    sys.stdout.write(buffer.getvalue())
    sys.stdout.flush()


def _in_c_locale() -> bool:
    # Python writes UTF-8 in this locale, though whatever reads it may expect ASCII.
    return (os.environ.get("LC_ALL") or os.environ.get("LANG")) in ("C", "POSIX")
