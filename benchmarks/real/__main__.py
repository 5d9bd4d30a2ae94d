"""python -m benchmarks.real

An answer is right if its interval holds the reference, and is not much narrower than that of an
analyst who knows which columns came before the treatment, or else than the plain difference's.
Every printed command line whose premise is true is followed, and so are the lines that it prints.
"""

import argparse
import shlex
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.markdown import table
from benchmarks.real.studies import DEVELOPMENT, FILES, FRESH, Study
from r2p_cli import InputError
from r2p_cli.cli.main import app
from r2p_cli.model.records import Answer, FittedModel
from r2p_cli.model.store import read_model
from r2p_cli.report.content.answer import declines
from r2p_cli.report.content.figures import rough

LEAST_WIDTH = 0.7  # of the careful analyst's interval
MOST_WIDTH = 2  # of the plain difference's interval
MOST_ROUNDS = 6
MOST_GAP = 0.25
HEADER = ["study", "reference", "bare command", "after each true line", "with the true `--design`",
          "grave with the right columns"]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real")
    groups = {"development": DEVELOPMENT, "fresh": FRESH, "files": FILES}
    parser.add_argument("--groups", nargs="+", choices=list(groups), default=list(groups)[:2])
    parser.add_argument("--files", type=Path, help="the folder that holds the group `files`")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of studies' names")
    parser.add_argument("--threads", default="2")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for group in given.groups:
            studies = [s for s in groups[group] if any(part in s.name for part in given.only)]
            trials = [Trial(s, s.load(given.files), Path(folder), given.threads) for s in studies]
            print(f"### {group}\n\n{table(HEADER, (each.row() for each in trials))}\n")
            print(_summary([run for each in trials for run in each.runs]), end="\n\n", flush=True)


@dataclass(frozen=True)
class Run:
    is_right: bool
    is_warned: bool
    has_later_rule: bool
    gap: float  # between the subgroups' average and the overall effect, in its standard errors


class Trial:
    """One study, as a newcomer and as a careful analyst would run it."""

    def __init__(self, study: Study, frame: Any, folder: Path, threads: str) -> None:
        self.study, self.frame, self.folder, self.threads = study, frame, folder, threads
        question = ["--treatment", study.treatment, "--outcome", study.outcome]
        self.start = ["fit", str(folder / "study.csv"), "-o", str(folder / "model.json")]
        self.start += [*question, *shlex.split(study.labels)]
        self.runs: list[Run] = []
        self._fitted: dict[str, FittedModel] = {}

    def row(self) -> list[object]:
        self.frame.to_csv(self.folder / "study.csv", index=False)
        bare, told = self._fit(self.start), self._fit([*self.start, "--design", self.study.design])
        return [
            self.study.name,
            "" if self.study.shape else rough(self._reference(self.careful)),
            self._judged(bare),
            "; ".join(dict.fromkeys(self._followed(bare))),
            self._judged(told),
            "" if self.study.shape else _grave(self.careful),
        ]

    @cached_property
    def careful(self) -> FittedModel:
        return self._fit(self.start + shlex.split(self.study.careful))

    @cached_property
    def later(self) -> set[str]:
        assert self.careful.scope
        return {each.column for each in self.careful.scope.not_offered}

    def _fit(self, arguments: list[str]) -> FittedModel:
        if (key := shlex.join(arguments)) not in self._fitted:
            app([*arguments, "--quiet", "--threads", self.threads], standalone_mode=False)
            self._fitted[key] = read_model(str(self.folder / "model.json"))
        return self._fitted[key]

    def _followed(self, model: FittedModel, rounds: int = MOST_ROUNDS) -> Iterator[str]:
        """Where each path of true answers ends."""
        for answer in self._true_answers(model):
            try:
                after = self._fit(shlex.split(answer.command)[1:])
            except InputError:
                yield "**refused**"
                continue
            further = list(self._followed(after, rounds - 1)) if rounds else ["**loops**"]
            yield from further or [self._judged(after)]

    def _true_answers(self, model: FittedModel) -> list[Answer]:
        answers = (each for question in model.questions or () for each in question.answers)
        return [each for each in answers if self._is_true(each, model)]

    def _is_true(self, answer: Answer, asked: FittedModel) -> bool:
        """Whether its flags say only what the careful analyst knows to be so."""
        words = shlex.split(answer.command)
        flags = dict(zip(words[3::2], words[4::2], strict=True))
        lists = (flags.get(flag, "") for flag in ("--exclude", "--keep", "--adjust"))
        excluded, kept, adjusted = (set(each.split(",")) - {""} for each in lists)
        careful, restating = self.careful, {each.column for each in asked.left_out}
        status = careful.outcome.survival and careful.outcome.survival.status
        parts = {
            "--design": self.study.design,
            "--treatment": self.study.treatment,
            "--cluster": careful.cluster and careful.cluster.column,
            "--status": status,
            **dict.fromkeys(("--weights", "--count", "--per")),
        }
        # The observational answer says that no other covariate came later.
        is_whole = flags.get("--design") != "observational" or asked.settings.design != "auto"
        is_whole |= not (self.later - excluded) & {column.name for column in asked.columns}
        return (
            all(flags[flag] == value for flag, value in parts.items() if flag in flags)
            and excluded <= self.later | restating
            and not (kept | adjusted) & self.later
            and is_whole
        )

    def _judged(self, model: FittedModel) -> str:
        effect, careful, grave = model.overall, self.careful, _grave(model)
        in_rules = {each.column for rule in model.rules for each in rule if not declines(model)}
        average = sum(
            share * each.effect.estimate
            for share, each in zip(model.shares, model.subgroups, strict=True)
        )
        is_comparable = bool(model.outcome.survival) == bool(careful.outcome.survival)
        least = min(careful.overall.std_error, (model.unadjusted or effect).std_error)
        is_wide = effect.std_error >= LEAST_WIDTH * least
        if self.study.shape:
            is_right = self.study.shape in grave
        else:
            is_right = (
                is_comparable and is_wide and effect.low <= self._reference(careful) <= effect.high
            )
        gap = 0.0 if declines(model) else abs(average - effect.estimate) / (effect.std_error or 1)
        self.runs.append(run := Run(is_right, bool(grave), bool(in_rules & self.later), gap))
        is_vague = self.study.reference == "nsw" and effect.low <= 0
        is_vague |= effect.std_error > MOST_WIDTH * (model.unadjusted or effect).std_error
        is_vague &= not self.study.shape
        word = (
            "too wide to tell"
            if is_right and is_vague
            else "right"
            if is_right
            else "wrong"
            if grave
            else "**silently wrong**"
        )
        figure = (
            "" if self.study.shape else f": {rough(effect.estimate)} ({rough(effect.std_error, 2)})"
        )
        if declines(model) and not self.study.shape:
            return f"no effect given {grave}"
        figure += f", subgroups {gap:.2f} standard errors away" if gap > MOST_GAP else ""
        later = ", a rule on a later column" if run.has_later_rule else ""
        return f"{word}{figure}{later} {grave}".strip()

    def _reference(self, model: FittedModel) -> float:
        study, frame = self.study, self.frame
        if not isinstance(study.reference, str):
            return study.reference
        if study.reference == "nsw":  # what the experiment on the same treated men found
            trial = Study("causaldata/nsw_mixtape", "treat", "re78").load()
            return float(trial.groupby("treat").re78.mean().diff().iloc[-1])
        arms = (frame[_is(frame[study.treatment], label)] for label in model.labels)
        control, treated = (_mean(rows, model) for rows in arms)
        return treated - control


def _summary(runs: list[Run]) -> str:
    silent = [run for run in runs if not run.is_warned]
    warned = [run for run in runs if run.is_warned]
    return (
        f"{len(runs)} fits, {len(silent)} without a grave warning. Of those, "
        f"{sum(not run.is_right for run in silent)} are wrong and "
        f"{sum(run.has_later_rule for run in silent)} have a rule on a later column, and "
        f"their subgroups average to within {max(run.gap for run in silent):.2f} standard errors "
        f"of the overall effect. Under a warning, {sum(run.has_later_rule for run in warned)} "
        f"have such a rule, and the gap reaches {max([0, *(run.gap for run in warned)]):.2f}."
    )


def _grave(model: FittedModel) -> str:
    return ", ".join(dict.fromkeys(f"`{each.code}`" for each in model.warnings if each.grave))


def _mean(rows: Any, model: FittedModel) -> float:
    outcome = model.outcome
    values = rows[outcome.column].dropna()
    if survival := outcome.survival:
        from lifelines import KaplanMeierFitter
        from lifelines.utils import restricted_mean_survival_time

        curve = KaplanMeierFitter().fit(values, _is(rows[survival.status], survival.event))
        return float(restricted_mean_survival_time(curve, survival.horizon))
    if outcome.event is not None:
        values = _is(values, outcome.event)
    return float(values.mean())


def _is(cells: Any, label: str) -> Any:
    return cells.astype(str).str.strip().str.removesuffix(".0").str.lower() == label.lower()


if __name__ == "__main__":
    main()
