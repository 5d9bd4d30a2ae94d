"""What the report of `r2p evaluate` says."""

from r2p_cli.errors import InputError
from r2p_cli.model.evaluation import CoverageCheck, EffectCheck, Evaluation, ShareCheck, Truth
from r2p_cli.model.records import RowCounts
from r2p_cli.report.content import wording
from r2p_cli.report.content.also_section import also_sections
from r2p_cli.report.content.attrition import bounds_note, missing_note
from r2p_cli.report.content.effects import ABSENT, Scale
from r2p_cli.report.content.figures import count, level, percent, rough
from r2p_cli.report.content.gain_section import gain_kept, gain_left, gain_sections
from r2p_cli.report.content.page import Alert, Bullets, Page, Row, Section, TableBlock
from r2p_cli.report.content.sentences import effect_text, overall_sentences

_LEGEND = "Each dot is the effect on the new rows, and its line the confidence interval (CI)."
_TOO_FEW = [ABSENT, ABSENT, "too few"]
_TRUTH = {
    "v_across": "Variance across subgroups",
    "v_in": "Variance within subgroups",
    "v_in_normalized": "The same, as a share of all variance",
    "overlap": "Overlap between subgroups",
    "root_pehe": "Root mean squared error",
    "width": "Mean width of individual intervals",
    "coverage": "Coverage of individual intervals",
}


def evaluation_page(result: Evaluation) -> Page:
    sections = [_truth(result.truth)] if result.truth else []
    if result.overall is None or result.overall.new is None or result.rows is None:
        return _truth_page(result, sections)
    effects, found = [each.effect.new for each in result.subgroups], result.also or []
    also = also_sections(result, result.alpha, found, effects, before=[each.old for each in found])
    compared = _effects(result)
    compared.blocks += wording.on_time_lost(result)
    sections = [compared, _shares_and_coverage(result), *also, *sections]
    sections += gain_sections(
        result, result.alpha, bool(result.lower_is_better), not result.direction_was_given
    )
    labels = result.estimand.design.labels
    now = overall_sentences(result, result.overall.new, result.alpha)
    before = [effect_text(result, each, result.alpha) for each in result.overall.old.by_arm(labels)]
    return Page(
        title=f"{wording.subject(result)}: check on new rows",
        headline=_headline(result),
        affirmed=bool(
            result.holds and _checked(result) and not wording.warnings_of(result, grave=True)
        ),
        explanation=_explanation(result, result.overall),
        alerts=list(map(Alert, wording.warnings_of(result, grave=True))),
        overall=[f"{text} Before, it was {old}." for text, old in zip(now, before, strict=True)],
        sections=[*sections, Section("Notes", [Bullets(_notes(result, result.rows))])],
    )


def _truth_page(result: Evaluation, sections: list[Section]) -> Page:
    """For simulated rows that have true values and no experiment."""
    notes = [f"Warning: {warning.message}" for warning in result.warnings]
    return Page(
        title=f"{wording.subject(result)}: against the true values",
        headline="The model was compared with the true values only.",
        affirmed=False,
        explanation="",
        alerts=[],
        overall=["The new rows have no outcome column, so nothing was measured again."],
        sections=[*sections, Section("Notes", [Bullets(notes)])] if notes else sections,
    )


def _checked(result: Evaluation) -> list[int]:
    return [each.id for each in result.subgroups if each.effect.new]


def _headline(result: Evaluation) -> str:
    if not result.holds:
        return "The result no longer holds on the new rows."
    if any(each.code == "same_rows" for each in result.warnings):
        return "No answer yet: a check takes rows that the model has not seen."
    if wording.warnings_of(result, grave=True):
        return "No answer yet: no change shows, but a fault in the new rows may hide one."
    if not _checked(result):
        return f"There are too few new rows to check any subgroup's {wording.quantity(result)}."
    return "The result holds on the new rows: no change is larger than chance explains."


def _explanation(result: Evaluation, overall: EffectCheck) -> str:
    subgroups, quantity = result.subgroups, wording.quantity(result)
    changes = {
        "effect": f"The {quantity} has changed",
        "share": "The share of rows has moved",
        "coverage": "The individual intervals no longer cover as stated",
    }
    sentences = [f"The overall {quantity} has changed."] if overall.changed else []
    for test, words in changes.items():
        if ids := [each.id for each in subgroups if test in each.changes]:
            sentences.append(f"{words} in {wording.subgroups_named(ids)}.")
    unchecked = [each.id for each in subgroups if not each.effect.new]
    if unchecked and _checked(result):
        where = wording.subgroups_named(unchecked)
        sentences.append(f"There are too few new rows to check the {quantity} in {where}.")
    return " ".join(sentences)


def _effects(result: Evaluation) -> Section:
    labels = result.estimand.design.labels
    both = [e for each in result.subgroups for e in (each.effect.old, each.effect.new) if e]
    scale, several, rows = Scale.of(result, both), len(labels) > 2, []
    for subgroup in result.subgroups:
        test = subgroup.effect
        for at, (arm, old) in enumerate(test.old.named(labels).items()):
            new = test.new.named(labels)[arm] if test.new else None
            cells = [f"{subgroup.n:,}", *([arm] if several else []), scale.estimate(old)]
            now = [scale.estimate(new), scale.interval(new), _result(test)] if new else _TOO_FEW
            span = scale.span(new) if new and labels else None
            rows.append(Row(str(subgroup.id), cells + now, "" if at else subgroup.rule, span))
    headers = ["Rows", "Arm"] if several else ["Rows"]
    headers += ["Before", "Now", f"{level(result.alpha)} CI now", "Check"]
    unit = ", in percentage points" if scale.is_rate and labels else ""
    title = f"{wording.quantity(result).capitalize()} in each subgroup{unit}"
    return Section(
        title, [TableBlock(headers, rows, word_columns=(len(headers) - 1,), legend=_LEGEND)]
    )


def _shares_and_coverage(result: Evaluation) -> Section:
    covered = any(each.coverage for each in result.subgroups)
    rows = []
    for subgroup in result.subgroups:
        cells = _compared(subgroup.share, "old", "new")
        cells += _compared(subgroup.coverage, "expected", "observed") if covered else []
        rows.append(Row(str(subgroup.id), cells))
    headers = ["Share before", "Share now", "Check"]
    if not covered:
        return Section("Share of rows", [TableBlock(headers, rows, word_columns=(2,))])
    table = TableBlock([*headers, "Should cover", "Covers", "Check"], rows, word_columns=(2, 5))
    return Section("Share of rows, and outcomes inside their predicted intervals", [table])


def _compared(test: ShareCheck | CoverageCheck | None, before: str, now: str) -> list[str]:
    if not test:
        return _TOO_FEW.copy()
    return [*(percent(getattr(test, key), 1) for key in (before, now)), _result(test)]


def _result(test: EffectCheck | ShareCheck | CoverageCheck) -> str:
    return "CHANGED" if test.changed else "holds"


def _truth(truth: Truth) -> Section:
    def shown(key: str, source: object) -> str:
        if (value := getattr(source, key)) is None:
            return ABSENT
        return percent(value, 1) if key == "coverage" else rough(value)

    metrics = [Row(words, [shown(key, truth)]) for key, words in _TRUTH.items()]
    keys = ("mean", "variance", "coverage")
    rows = [
        Row(str(each.id), [f"{each.n:,}", *(shown(key, each) for key in keys)])
        for each in truth.subgroups
    ]
    return Section(
        f"Against the true values in {truth.column}",
        [
            TableBlock(["Value"], metrics, label_header="Measure"),
            TableBlock(["Rows", "True mean", "Variance", "Coverage"], rows),
        ],
    )


def _notes(result: Evaluation, rows: RowCounts) -> list[str]:
    notes = [
        *gain_kept(result),
        *filter(None, [gain_left(result, result.alpha)]),
        wording.selection_note(result.selection)
        + f"{count(rows.used, 'new row')} used."
        + wording.rows_not_used(rows),
        f"Together the checks raise a false alarm at most {100 * result.alpha:g}% of the "
        "time. With few new rows they can miss a real change.",
    ]
    if result.overall and (now := result.overall.new):
        notes += filter(None, [missing_note(result, now), bounds_note(result, now, result.alpha)])
    if not result.estimand.has_individual_intervals:
        notes.append("This kind of study has no individual intervals to check.")
    elif not any(each.coverage for each in result.subgroups):
        notes.append("Individual intervals were not checked: no estimator file, or too few rows.")
    elif result.treatment:
        notes.append("An individual's interval is made of one per arm, so each should cover more.")
    return notes + [f"Warning: {text}" for text in wording.warnings_of(result, grave=False)]


def failures(result: Evaluation) -> str:
    """What --check says on standard error; empty if the result holds."""
    if result.overall is None:
        raise InputError("--check needs the treatment and outcome columns in the new rows.")
    changes = ["The overall effect has changed."] if result.overall.changed else []
    changes += [
        f"Subgroup {subgroup.id} ({subgroup.rule}): its {test} has changed."
        for subgroup in result.subgroups
        for test in subgroup.changes
    ]
    return " ".join(changes)
