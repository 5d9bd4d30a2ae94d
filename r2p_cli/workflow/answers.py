"""Turn each reading of a warning into an answer: a command line that runs, and its figure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from r2p_cli.command import Command
from r2p_cli.diagnostics.assignment import poor_overlap
from r2p_cli.errors import InputError, Notice
from r2p_cli.findings import Finding, Reading
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Answer, Effect, Question
from r2p_cli.options import FitOptions, flag_of, pick
from r2p_cli.roles import ROLES
from r2p_cli.search.plan import check_arms, plan_search
from r2p_cli.study.naming import find_covariates
from r2p_cli.study.study import Study
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.table import Table
from r2p_cli.tables.where import filtered
from r2p_cli.workflow import rerun
from r2p_cli.workflow.readiness import make_ready
from r2p_cli.workflow.rerun import Given
from r2p_cli.workflow.results import measure_of
from r2p_cli.workflow.stages.read import find_parts, read_study
from r2p_cli.workflow.stages.score import score_in_memory

# A line may do without these, and says so. The others say what is compared, and on which rows.
OPTIONAL = (
    "propensity", "cap", "fill", "also", "scale", "estimator", "prefit", "criterion", "lambda_",
    "beta", "splits",
)  # fmt: skip
# These are settled by the one question of the design, so its figures hold in spite of them.
_OF_DESIGN = {
    "copies_outcome", "possible_post_treatment", "adjustment_departs", "determines_treatment",
    "presumed_strata", "rule_on_unnamed_column", "poor_overlap", "limited_search",
}  # fmt: skip
_RESHAPING = (*ROLES, "design", "where", "na", "fill", "event", "competing", "anticipation")


@dataclass(frozen=True)
class Answering:
    table: Table
    options: FitOptions
    study: Study
    command: Command | None
    plain: Effect | None
    fitted: Effect | None

    @property
    def given(self) -> Given:
        return rerun.as_given(self.options, self.table.options)

    @property
    def _is_cheap(self) -> bool:
        """To read again."""
        return self.study.drawn.is_whole

    def answer(self, findings: Sequence[Finding]) -> tuple[list[Notice], list[Question]]:
        """Only the first grave warning has figures, and only if no other fault would spoil them."""
        findings, notices, questions = sorted(findings, key=lambda each: not each.grave), [], []
        is_alone = all(each.code in _OF_DESIGN for each in findings[1:] if each.grave)
        for at, finding in enumerate(findings):
            answers = list(self._answers(finding, is_alone and not at))
            lines = [f"{each.premise}:\n{each.command}" for each in answers]
            notices.append(
                Notice(finding.code, "\n".join([finding.message, *lines]), finding.grave)
            )
            if answers:
                questions.append(Question(finding.code, answers))
        return notices, questions

    def init_line(self, findings: Sequence[Finding]) -> str | None:
        """Where one run cannot settle all, or no line may fit what the user knows."""
        grave = [each.code for each in findings if each.grave]
        if len(grave) > 1 or set(grave) & (_OF_DESIGN - {"limited_search"} | {"moving_share"}):
            return rerun.init_line(self.command, self.given)
        return None

    def _answers(self, finding: Finding, with_figures: bool) -> Iterator[Answer]:
        for reading in finding.readings:
            wanted = rerun.mended(self.given, reading.fix)
            given = self._without_conflicts(wanted, reading)
            if given is None or rerun.fit_line(None, given) == rerun.fit_line(None, self.given):
                continue
            if (line := rerun.fit_line(self.command, given)) and self._runs(given):
                flags = ", ".join(flag_of(name) for name in wanted if name not in given)
                premise = reading.premise + f" (without {flags}, which would not apply)" * bool(
                    flags
                )
                yield Answer(premise, line, self._figure(reading, given) if with_figures else None)

    def _without_conflicts(self, wanted: Given, reading: Reading) -> Given | None:
        """A fit's own checks decide, so that they are not written twice."""
        optional = [name for name in OPTIONAL if name in wanted and not vars(reading.fix).get(name)]
        kept = {name for name in wanted if name not in optional}

        def agree(names: set[str]) -> bool:
            arms = 2 if reading.fix.treatment else self.study.coding.arms
            try:
                check_arms(pick(FitOptions, {name: wanted[name] for name in names}), arms)
            except InputError:
                return False
            return True

        if not agree(kept):
            return None
        for name in optional:
            kept |= {name} if agree(kept | {name}) else set()
        return {name: value for name, value in wanted.items() if name in kept}

    def _runs(self, given: Given) -> bool:
        """As far as the search. A large table is not read again for that."""
        options, before = pick(FitOptions, given), self.given
        is_reshaped = any(given.get(name) != before.get(name) for name in _RESHAPING)
        is_reshaped &= "did" in (options.design, self.options.design) or any(
            given.get(name) != before.get(name) for name in _RESHAPING if name != "design"
        )
        try:
            find_covariates(self.table, find_parts(self.table, options), options)
            if is_reshaped and self._is_cheap:
                plan_search(options, read_study(self._table(given), options), "constant")
        except InputError:
            return False
        return True

    def _table(self, given: Given) -> Table:
        before = self.given
        if all(given.get(name) == before.get(name) for name in ("where", "na", "fill", "event")):
            return self.table
        table = self.table.afresh(pick(ReadOptions, given))
        return (
            table if given.get("where") == before.get("where") else filtered(table, given["where"])
        )

    def _figure(self, reading: Reading, given: Given) -> Effect | None:
        # Where the chances are known to differ, no premise makes the plain difference hold.
        assignment = self.study.assignment
        differ = given.get("adjust") or self.study.roles.propensity
        differ = differ or (assignment and assignment.record.by_cluster)
        if reading.figure == "refitted" or (reading.figure == "plain" and differ):
            return self._refitted(given) if self._is_cheap else None
        return {"plain": self.plain, "fitted": self.fitted}.get(str(reading.figure))

    def _refitted(self, given: Given) -> Effect | None:
        """The overall effect that an answer's command would give, if it gives one."""
        other = pick(FitOptions, given | {"max_depth": 0, "holdout": None, "splits": "confirmed"})
        try:
            study = make_ready(table := self._table(given), read_study(table, other))
            rows = score_in_memory(study, other).rows
        except InputError:
            return None
        overall = measure_of(study, rows.scores, other.alpha).effect(Sums.of(rows.scores))
        return None if is_hopeless(poor_overlap(study)) else overall


def is_hopeless(findings: Iterable[Finding]) -> bool:
    return any(each.code == "poor_overlap" and each.grave for each in findings)
