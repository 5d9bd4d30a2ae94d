"""Choose a format and render in it. Each renderer is imported only when it is asked for."""

from pathlib import Path
from typing import Any

from msgspec import to_builtins

from r2p_cli.errors import InputError
from r2p_cli.inference.decisions.policy import compare_arms, decide
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.document import dumps, seal, to_document
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import FittedModel
from r2p_cli.report.content.page import Page

FORMATS = ("text", "json", "csv", "markdown", "html", "sql", "svg", "latex")
_OF_FOREST = ("svg", "latex")
WITHOUT_WARNINGS = ("csv", "sql", *_OF_FOREST)  # which go to the terminal instead

_EXTENSIONS = {
    ".txt": "text",
    ".json": "json",
    ".csv": "csv",
    ".md": "markdown",
    ".markdown": "markdown",
    ".html": "html",
    ".htm": "html",
    ".sql": "sql",
    ".svg": "svg",
    ".tex": "latex",
}


def format_for(format: str | None, output: str | None) -> str:
    """The format that was named, or else the one that the output's extension implies."""
    if format is not None:
        return _known(format)
    extension = Path(output or "").suffix.lower()
    if extension and extension not in _EXTENSIONS:
        raise InputError(
            f"The extension of {output} names no report format. Use one of "
            f"{', '.join(_EXTENSIONS)}, or say which with --format."
        )
    return _EXTENSIONS.get(extension, "text")


def render_model(
    model: FittedModel,
    format: str,
    *,
    dialect: str = "standard",
    details: bool = False,
    **given: Any,
) -> str:
    """`given` are the fields of `Terms`."""
    format, terms = _known(format), Terms(**given)
    if format in _OF_FOREST:
        return _render_forest(model, format, terms)
    policy = decide(model, terms, has_curve=bool(model.gains) and format not in ("sql", "csv"))
    if format == "sql":
        from r2p_cli.report.render.sql import case_expression

        return case_expression(model, dialect, policy, not terms.stated_sign(model))
    if format == "json":
        document, several = to_document(model), len(model.labels) > 2
        chosen = policy or (compare_arms(model, terms) if several else None)
        if model.gains:
            curve = model.gains[0].curve(terms.sign(model) < 0)
            document = seal(document | {"gain_curve": to_builtins(curve)})
        return dumps(seal(document | {"policy": to_builtins(chosen)}) if chosen else document)
    if format == "csv":
        from r2p_cli.report.render.spreadsheet import model_csv

        return model_csv(model, policy, terms)
    from r2p_cli.report.content.model_page import model_page

    return _render_page(model_page(model, policy, terms), format, details)


def render_evaluation(result: Evaluation, format: str) -> str:
    format = _known(format)
    if format == "sql":
        raise InputError("An evaluation has no SQL form. For the rules, use `r2p report`.")
    if format in _OF_FOREST:
        raise InputError("An evaluation has no forest plot. For a model's, use `r2p report`.")
    if format == "json":
        return dumps(result)
    if format == "csv":
        from r2p_cli.report.render.spreadsheet import evaluation_csv

        return evaluation_csv(result)
    from r2p_cli.report.content.evaluation_page import evaluation_page

    return _render_page(evaluation_page(result), format)


def _known(format: str) -> str:
    if format.lower() not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}.")
    return format.lower()


def _render_forest(model: FittedModel, format: str, terms: Terms) -> str:
    from r2p_cli.report.content.answer import declines
    from r2p_cli.report.content.forest import forest
    from r2p_cli.report.render.latex import forest_latex
    from r2p_cli.report.render.svg import forest_svg

    if terms.plan_flag:
        raise InputError(
            f"--format {format} has the effects alone, and cannot say whom to treat. Drop "
            f"{terms.plan_flag}, or choose another format."
        )
    if declines(model):
        raise InputError(
            "This model has no effects to show, since its arms hardly overlap. Its text report "
            "says what to do."
        )
    return (forest_svg if format == "svg" else forest_latex)(forest(model))


def _render_page(page: Page, format: str, details: bool = False) -> str:
    if format == "html":
        from r2p_cli.report.render.html import html_report

        return html_report(page)
    if format == "markdown":
        from r2p_cli.report.render.markdown import markdown_report

        return markdown_report(page)
    from r2p_cli.report.render.text import text_report

    return text_report(page, details)
