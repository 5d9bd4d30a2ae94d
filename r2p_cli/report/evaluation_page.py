"""What the report of `r2p evaluate` says."""

from typing import Any

from r2p_cli.model.document import Document
from r2p_cli.report import wording
from r2p_cli.report.figures import Precision, count, level, percent, rough
from r2p_cli.report.page import Bullets, Page, Row, Section, Table

_ABSENT = "-"
_LEGEND = "Each dot is the effect on the new rows, and its line the confidence interval (CI)."
_TRUTH = {
    "v_across": "Variance across subgroups",
    "v_in": "Variance within subgroups",
    "v_in_normalized": "The same, as a share of all variance",
    "overlap": "Overlap between subgroups",
    "root_pehe": "Root mean squared error",
    "width": "Mean width of individual intervals",
    "coverage": "Coverage of individual intervals",
}


def evaluation_page(document: Document) -> Page:
    if document["holds"] is None:
        return _truth_page(document)
    sections = [_effects(document), _shares_and_coverage(document)]
    if document["truth"]:
        sections.append(_truth(document["truth"]))
    return Page(
        title=f"{wording.subject(document)}: check on new rows",
        verdict=_verdict(document),
        affirmed=document["holds"] and bool(_checked(document)),
        explanation=_explanation(document),
        alerts=wording.warnings_of(document, grave=True),
        overall=_overall(document),
        sections=[*sections, Section("Notes", [Bullets(_notes(document))])],
    )


def _truth_page(document: Document) -> Page:
    """For simulated rows that have true values and no experiment."""
    notes = [f"Warning: {warning['message']}" for warning in document["warnings"]]
    return Page(
        title=f"{wording.subject(document)}: against the true values",
        verdict="The model was compared with the true values only.",
        affirmed=False,
        explanation="",
        alerts=[],
        overall="The new rows have no outcome column, so nothing was measured again.",
        sections=[_truth(document["truth"])] + [Section("Notes", [Bullets(notes)])] * bool(notes),
    )


def _checked(document: Document) -> list[int]:
    return [each["id"] for each in document["subgroups"] if each["effect"]["new"]]


def _verdict(document: Document) -> str:
    if not document["holds"]:
        return "The result no longer holds on the new rows."
    if not _checked(document):
        return f"There are too few new rows to check any subgroup's {wording.quantity(document)}."
    return "The result holds on the new rows: no change is larger than chance explains."


def _explanation(document: Document) -> str:
    subgroups, quantity = document["subgroups"], wording.quantity(document)
    changes = {
        "effect": f"The {quantity} has changed",
        "share": "The share of rows has moved",
        "coverage": "The individual intervals no longer cover as stated",
    }
    sentences = [f"The overall {quantity} has changed."] * document["overall"]["changed"]
    for test, words in changes.items():
        if ids := [each["id"] for each in subgroups if each[test] and each[test]["changed"]]:
            sentences.append(f"{words} in {wording.subgroups_named(ids)}.")
    unchecked = [each["id"] for each in subgroups if not each["effect"]["new"]]
    if unchecked and _checked(document):
        where = wording.subgroups_named(unchecked)
        sentences.append(f"There are too few new rows to check the {quantity} in {where}.")
    return " ".join(sentences)


def _overall(document: Document) -> str:
    old, new, alpha = document["overall"]["old"], document["overall"]["new"], document["alpha"]
    before = f"it was {wording.estimate_text(document, old, alpha)}."
    return f"{wording.overall_sentence(document, new, alpha)} Before, {before}"


def _effects(document: Document) -> Section:
    subgroups, signed = document["subgroups"], bool(document["treatment"])
    both = [each["effect"][when] for each in subgroups for when in ("old", "new")]
    precision = Precision.of_intervals(filter(None, both))
    rows = []
    for subgroup in subgroups:
        test, new = subgroup["effect"], subgroup["effect"]["new"]
        cells = [f"{subgroup['n']:,}", precision.number(test["old"]["estimate"], signed)]
        if new:
            cells += [precision.number(new["estimate"], signed), precision.interval(new)]
        cells += [_result(test)] if new else [_ABSENT, _ABSENT, "too few"]
        span = wording.span_of(new) if new and signed else None
        rows.append(Row(str(subgroup["id"]), cells, subgroup["rule"], span))
    headers = ["Rows", "Before", "Now", f"{level(document['alpha'])} CI now", "Check"]
    title = f"{wording.quantity(document).capitalize()} in each subgroup"
    return Section(title, [Table(headers, rows, word_columns=(4,), legend=_LEGEND)])


def _shares_and_coverage(document: Document) -> Section:
    covered = any(each["coverage"] for each in document["subgroups"])
    rows = []
    for subgroup in document["subgroups"]:
        cells = _compared(subgroup["share"], "old", "new")
        cells += _compared(subgroup["coverage"], "expected", "observed") if covered else []
        rows.append(Row(str(subgroup["id"]), cells))
    headers = ["Share before", "Share now", "Check"]
    if not covered:
        return Section("Share of rows", [Table(headers, rows, word_columns=(2,))])
    table = Table([*headers, "Should cover", "Covers", "Check"], rows, word_columns=(2, 5))
    return Section("Share of rows, and outcomes inside their predicted intervals", [table])


def _compared(test: dict[str, Any] | None, before: str, now: str) -> list[str]:
    if not test:
        return [_ABSENT, _ABSENT, "too few"]
    return [percent(test[before], 1), percent(test[now], 1), _result(test)]


def _result(test: dict[str, Any]) -> str:
    return "CHANGED" if test["changed"] else "holds"


def _truth(truth: dict[str, Any]) -> Section:
    def shown(key: str, value: float | None) -> str:
        if value is None:
            return _ABSENT
        return percent(value, 1) if key == "coverage" else rough(value)

    metrics = [Row(words, [shown(key, truth[key])]) for key, words in _TRUTH.items()]
    keys = ("mean", "variance", "coverage")
    rows = [
        Row(str(each["id"]), [f"{each['n']:,}", *(shown(key, each[key]) for key in keys)])
        for each in truth["subgroups"]
    ]
    return Section(
        f"Against the true values in {truth['column']}",
        [
            Table(["Value"], metrics, label_header="Measure"),
            Table(["Rows", "True mean", "Variance", "Coverage"], rows),
        ],
    )


def _notes(document: Document) -> list[str]:
    notes = [
        f"{count(document['rows']['used'], 'new row')} used."
        + wording.rows_not_used(document["rows"]),
        f"Together the checks raise a false alarm at most {100 * document['alpha']:g}% of the "
        "time. With few new rows they can miss a real change.",
    ]
    if not any(each["coverage"] for each in document["subgroups"]):
        notes.append("Individual intervals were not checked: no estimator file, or too few rows.")
    elif document["treatment"]:
        notes.append("An individual's interval is made of one per arm, so each should cover more.")
    return notes + [f"Warning: {text}" for text in wording.warnings_of(document, grave=False)]
