"""The grave warnings, each with the answers to its question."""

from r2p_cli.model.phrases import plain_name
from r2p_cli.model.records import Answer, FittedModel
from r2p_cli.report.content.answer import for_each_arm
from r2p_cli.report.content.page import Alert, Step
from r2p_cli.report.content.wording import is_grave, split_lines


def alerts(model: FittedModel) -> list[Alert]:
    questions, found, shown = iter(model.questions or ()), [], set()
    for warning in filter(is_grave, model.warnings):
        text, lines = split_lines(warning)
        question = next(questions, None) if lines else None
        steps = [_step(model, each) for each in question.answers] if question else []
        if lines and not question and lines not in shown:  # an older model has one line for all
            steps = [Step("r2p suggested this, which holds only if its flags are true:", lines)]
            shown.add(lines)
        found.append(Alert(text, steps))
    return found


def _step(model: FittedModel, answer: Answer) -> Step:
    if answer.effect is None:
        return Step(f"{answer.premise}:", answer.command)
    assert model.treatment
    what = plain_name(model.treatment) if answer.effect == model.unadjusted else "adjusted effect"
    figure = for_each_arm(model, answer.effect, with_means=False)
    return Step(f"{answer.premise}, the {what} holds: {figure}.", answer.command)
