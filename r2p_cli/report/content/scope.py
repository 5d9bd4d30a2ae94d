"""Which of the table's columns the answer rests on, and on what premise."""

from r2p_cli.model.records import FittedModel, LeftOut
from r2p_cli.model.rules import columns_of
from r2p_cli.report.content.answer import doubts
from r2p_cli.report.content.figures import count
from r2p_cli.report.content.page import Bullets, Section
from r2p_cli.report.content.wording import listed

MOST_NAMED = 8  # under the headline

_REASONS = {
    "id": "an identifier",
    "free_text": "free text",
    "determines_treatment": "gives away the treatment",
    "sequence": "the order of the treatments",
    "unsupported_type": "unsupported type",
    "post_treatment": "perhaps from after the treatment",
    "infinite": "infinite values",
    "excluded": "excluded",
    "not_named": "not named as a covariate",
}


def scope(model: FittedModel) -> str:
    if not model.scope or doubts(model):
        return ""
    searched = _searched(model)
    text = f"Searched {len(searched):,} of the table's {count(model.scope.columns, 'column')}"
    text += f"{_which(model, searched)}."
    in_rules = columns_of(model.rules)
    if model.treatment and (unnamed := [n for n in in_rules if n not in model.scope.named]):
        verb = "was" if len(unnamed) == 1 else "were"
        text += f" The rules hold only if {listed(unnamed)} {verb} fixed before the treatment."
    if model.selection and model.selection.where:
        text = f"This is of the rows where {model.selection.where}. {text}"
    if differing := [each.column for each in model.scope.not_offered if each.evidence]:
        one = "it" if len(differing) == 1 else "one"
        text += (
            f" The arms differ in {some(differing)}, which you did not name. If the chance of "
            f"treatment depended on {one}, this answer may be wrong: name it with --adjust."
        )
    return text


def some(names: list[str], most: int = 6, why: str = "") -> str:
    """The sections on columns have them all."""
    if len(names) <= most:
        return listed(names) + f" ({why})" * bool(why)
    aside = f"{why}; " * bool(why) + "the details list them all"
    rest = f"{len(names) - most + 1} more ({aside})"
    return listed([*names[: most - 1], rest])


def _searched(model: FittedModel) -> list[str]:
    return [column.name for column in model.columns if column.name not in (model.adjust or ())]


def _which(model: FittedModel, searched: list[str]) -> str:
    """By the shorter list: those, or the others."""
    assert model.scope
    factors = [each.column for each in (model.treatment and model.treatment.factors) or ()]
    roles = [
        name
        for part, name in model.roles.items()
        if not (factors and part == "treatment") and part != "block"
    ]
    roles += model.blocks.columns if model.blocks else []
    unused = [each.column for each in [*model.left_out, *model.scope.not_offered]]
    others = list(dict.fromkeys([*factors, *roles, *(model.adjust or ()), *unused]))
    if len(others) < len(searched) == model.scope.columns - len(others):
        return f": all but {some(others, MOST_NAMED)}"
    return f": {some(searched, MOST_NAMED)}" if searched else ""


def reason(left_out: LeftOut) -> str:
    return _REASONS.get(left_out.reason, left_out.reason)


def columns_section(model: FittedModel) -> list[Section]:
    """Every name, however many."""
    by_reason: dict[str, list[str]] = {}
    outcomes = {each.outcome for each in model.also or ()}
    for each in [*model.left_out, *(model.scope.not_offered if model.scope else ())]:
        why = f"Left out, {reason(each)}" + (f" ({each.evidence})" if each.evidence else "")
        why = "Measured as another outcome" if each.column in outcomes else why
        by_reason.setdefault(why, []).append(each.column)
    by_reason["Adjusted for, and not searched"] = model.adjust or []
    if model.scope:
        why = "Searched, and not adjusted for (perhaps from after the treatment)"
        by_reason[why] = model.scope.not_adjusted
    items = [f"{why}: {', '.join(names)}." for why, names in by_reason.items() if names]
    sections = [Section("Columns not used in full", [Bullets(items)], detail=True)] if items else []
    if len(searched := _searched(model)) > MOST_NAMED:
        sections.insert(0, Section("Columns searched", [f"{listed(searched)}."], detail=True))
    return sections
