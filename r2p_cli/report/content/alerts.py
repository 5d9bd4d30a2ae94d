"""The grave warnings: the first with the answers to its question, and then one next step."""

import re

from r2p_cli.model.phrases import plain_name
from r2p_cli.model.records import Answer, FittedModel
from r2p_cli.report.content.answer import for_each_arm
from r2p_cli.report.content.page import Alert, Bullets, Section, Step
from r2p_cli.report.content.wording import is_grave, split_lines, warnings_of

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z'-])")


def alerts(model: FittedModel) -> list[Alert]:
    """The others may go away once the first is settled, so each gets a line."""
    grave = [split_lines(each) for each in model.warnings if is_grave(each)]
    if not grave:
        return []
    (text, lines), *others = grave
    steps = (
        [_step(model, each) for each in model.questions[0].answers]
        if lines and model.questions
        else []
    )
    if not model.questions and (lines := lines or next((own for _, own in others if own), "")):
        steps = [Step("r2p suggested this, which holds only if its flags are true:", lines)]
    if model.questions and not lines and not model.init_command:
        # A model from Python, or an older one, has no other next step.
        return _in_full(model, grave)
    found = [Alert(text, steps), *(Alert(_SENTENCE_END.split(own)[0]) for own, _ in others)]
    if model.init_command:
        start = "Or say" if steps else "Say"
        ask = f"{start} once how the arms were chosen, and which columns came first:"
        found[-1].steps.append(Step(ask, model.init_command))
    return found


def other_alerts_section(model: FittedModel) -> list[Section]:
    others = warnings_of(model, grave=True)[1:]
    return [Section("The other warnings in full", [Bullets(others)], detail=True)] if others else []


def _in_full(model: FittedModel, grave: list[tuple[str, str]]) -> list[Alert]:
    questions = iter(model.questions or ())
    asked = [(text, next(questions, None) if lines else None) for text, lines in grave]
    return [
        Alert(text, [_step(model, a) for a in own.answers] if own else []) for text, own in asked
    ]


def _step(model: FittedModel, answer: Answer) -> Step:
    if answer.effect is None:
        return Step(f"{answer.premise}:", answer.command)
    assert model.treatment
    what = plain_name(model.treatment) if answer.effect == model.unadjusted else "adjusted effect"
    figure = for_each_arm(model, answer.effect, with_means=False)
    return Step(f"{answer.premise}, the {what} holds: {figure}.", answer.command)
