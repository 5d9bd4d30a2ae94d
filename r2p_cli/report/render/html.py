"""A page as one HTML file that needs no script and no network."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from r2p_cli.report.content.page import Page
from r2p_cli.report.render.curves import Canvas
from r2p_cli.report.render.drawing import Plot, tree_diagram
from r2p_cli.report.render.forest_table import forest_table
from r2p_cli.report.render.safe import plain


def html_report(page: Page) -> str:
    return _environment().get_template("page.html").render(page=page)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        Canvas=Canvas,
        Plot=Plot,
        forest_table=forest_table,
        tree_diagram=tree_diagram,
        kind_of=lambda block: type(block).__name__,
    )
    return environment


def _shown(value: Any) -> Any:
    """Escaping stops markup, but not a direction override that reverses the figures after it."""
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value
