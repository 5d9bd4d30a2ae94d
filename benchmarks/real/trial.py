"""One study, as a newcomer and as a careful analyst would run it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit

from benchmarks.real.references import reference
from benchmarks.real.studies import Study
from r2p_cli.cli.main import app
from r2p_cli.model.records import Answer, FittedModel
from r2p_cli.model.store import read_model
from r2p_cli.report.content.answer import declines
from r2p_cli.report.content.figures import rough

LEAST_WIDTH = 0.7  # of the careful analyst's interval
MOST_WIDTH = 2  # of the plain difference's interval
MOST_RUNS = 6
INIT_RUNS = 2  # `init`, and then the fit


@dataclass(frozen=True)
class Run:
    model: FittedModel
    is_right: bool
    has_later_rule: bool
    text: str

    @property
    def is_clean(self) -> bool:
        return not any(each.grave for each in self.model.warnings)


class Trial:
    def __init__(self, study: Study, frame: Any, folder: Path, threads: str) -> None:
        self.study, self.frame, self.folder, self.threads = study, frame, folder, threads
        folder.mkdir()
        frame.to_csv(folder / "study.csv", index=False)
        question = ["--treatment", study.treatment, "--outcome", study.outcome]
        self.start = [str(folder / "study.csv"), *question, *shlex.split(study.labels)]
        self.informed = [*self.start, *shlex.split(study.careful)]
        self.informed += ["--design", study.design] * ("--design" not in study.careful)
        self.runs: dict[str, Run] = {}

    @cached_property
    def careful(self) -> FittedModel:
        return self._fit(self.informed)

    @cached_property
    def reference(self) -> float:
        return reference(self.study, self.frame, self.careful)

    @cached_property
    def later(self) -> set[str]:
        assert self.careful.scope
        return {each.column for each in self.careful.scope.not_offered}

    @cached_property
    def bare(self) -> Run:
        return self._run(self.start)

    @cached_property
    def paths(self) -> list[tuple[int, Run]]:
        """Where each path of true lines ends, and after how many runs."""
        return list(self._followed(self.bare, 1))

    @cached_property
    def planned(self) -> Run:
        """From the file that `init` drafts, with every question answered."""
        path = self.folder / "study.toml"
        app(["init", *self.informed, "-o", str(path), "--quiet"], standalone_mode=False)
        plan: Any = tomlkit.parse(path.read_text())
        for name, mark in plan["columns"].items():
            if name in self.later or mark == "unsure":
                plan["columns"][name] = "after" if name in self.later else "before"
        path.write_text(tomlkit.dumps(plan))
        return self._run(["--study", str(path)])

    @cached_property
    def named(self) -> Run:
        """With the baseline in --features, and no word of the later columns."""
        flags = _flags(self.informed[1:])
        doubted = [x.column for x in self.careful.left_out if x.reason == "post_treatment"]
        flags["--features"] = ",".join([*(each.name for each in self.careful.columns), *doubted])
        flags.pop("--exclude", None)
        return self._run([self.start[0], *_words(flags)])

    @property
    def runs_to_answer(self) -> float:
        """By the best of the true lines, or else by `init`."""
        ends = [(runs, run) for runs, run in self.paths if run.is_clean and run.is_right]
        if not ends and self.planned.is_clean and self.planned.is_right:
            return min(runs for runs, _ in self.paths) + INIT_RUNS
        return min((runs for runs, _ in ends), default=float("inf"))

    def _fit(self, arguments: list[str]) -> FittedModel:
        output = str(self.folder / "model.json")
        app(
            ["fit", *arguments, "-o", output, "-q", "--threads", self.threads],
            standalone_mode=False,
        )
        return read_model(output)

    def _run(self, arguments: list[str]) -> Run:
        if (key := shlex.join(arguments)) not in self.runs:
            self.runs[key] = self._judged(self._fit(arguments))
        return self.runs[key]

    def _followed(self, run: Run, runs: int) -> Iterator[tuple[int, Run]]:
        """A report shows the lines of its first warning alone."""
        model = run.model
        is_asked = model.questions and model.questions[0].code == model.warnings[0].code
        answers = model.questions[0].answers if model.questions and is_asked else []
        answers = [] if self.study.shape or runs == MOST_RUNS else answers
        true = [each for each in answers if self._is_true(each, model)]
        for answer in true:
            data, *words = shlex.split(answer.command)[2:]
            flags = {flag: value for flag, value in _flags(words).items() if flag != "-o"}
            yield from self._followed(self._run([data, *_words(flags)]), runs + 1)
        if not true:
            yield runs, run

    def _is_true(self, answer: Answer, asked: FittedModel) -> bool:
        """Whether its flags say only what the careful analyst knows to be so."""
        flags, known = _flags(shlex.split(answer.command)[3:]), _flags(self.informed[1:])

        def listed(own: dict[str, str], *names: str) -> set[str]:
            return {each for name in names for each in own.get(name, "").split(",")} - {""}

        excluded, restating = listed(flags, "--exclude"), {x.column for x in asked.left_out}
        steering, steered = (listed(each, "--block", "--adjust") for each in (flags, known))
        # The observational answer says that no other covariate came later.
        is_whole = flags.get("--design") != "observational" or asked.settings.design != "auto"
        is_whole |= not (self.later - excluded) & {column.name for column in asked.columns}
        lists = ("--exclude", "--keep", "--adjust", "--block", "-o")
        earlier = {column.name for column in self.careful.columns} | steered
        return (
            all(known.get(flag) == value for flag, value in flags.items() if flag not in lists)
            and excluded <= self.later | (restating - earlier)
            and not listed(flags, "--keep") & self.later
            and steering <= steered | listed(known, "--cluster")
            and is_whole
        )

    def _judged(self, model: FittedModel) -> Run:
        codes = dict.fromkeys(each.code for each in model.warnings if each.grave)
        grave = ", ".join(f"`{code}`" for code in codes)
        if self.study.shape:
            is_right = next(iter(codes), None) == self.study.shape
            return Run(model, is_right, False, f"{_verdict(is_right, grave)} {grave}".strip())
        if declines(model):
            return Run(model, False, False, f"no effect given {grave}")
        effect, plain = model.overall, model.unadjusted or model.overall
        is_right = (
            bool(model.outcome.survival) == bool(self.careful.outcome.survival)
            and effect.std_error
            >= LEAST_WIDTH * min(self.careful.overall.std_error, plain.std_error)
            and effect.low <= self.reference <= effect.high
        )
        is_vague = effect.std_error > MOST_WIDTH * plain.std_error
        is_vague |= self.study.reference == "nsw" and effect.low <= 0
        word = "too wide to tell" if is_right and is_vague else _verdict(is_right, grave)
        is_later = any(each.column in self.later for rule in model.rules for each in rule)
        text = f"{word}: {rough(effect.estimate)} ({rough(effect.std_error, 2)})"
        text += ", a rule on a later column" * is_later
        return Run(model, is_right, is_later, f"{text} {grave}".strip())


def _verdict(is_right: bool, grave: str) -> str:
    return "right" if is_right else "wrong" if grave else "**silently wrong**"


def _flags(words: list[str]) -> dict[str, str]:
    """A switch has an empty value."""
    pairs = zip(words, [*words[1:], "--"], strict=True)
    return {
        flag: "" if value.startswith("--") or value == "-o" else value
        for flag, value in pairs
        if flag.startswith("--") or flag == "-o"
    }


def _words(flags: dict[str, str]) -> list[str]:
    return [word for pair in flags.items() if pair != ("--features", "") for word in pair if word]
