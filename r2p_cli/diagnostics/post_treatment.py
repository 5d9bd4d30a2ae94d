"""Columns that may have been measured after the treatment, and what follows for the design."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from r2p_cli.diagnostics.attribution import Attribution
from r2p_cli.diagnostics.copies import copies_outcome
from r2p_cli.diagnostics.departure import Departure
from r2p_cli.diagnostics.findings import Finding, Fix, named
from r2p_cli.estimators.base import Sample
from r2p_cli.study.assignment import LEVEL
from r2p_cli.study.overlap import one_arm_strata
from r2p_cli.study.study import Study
from r2p_cli.study.timing import is_trait

USUAL_SHARES = (0.1, 0.2, 0.25, 1 / 3, 0.4, 0.5)  # of the smaller arm, in a planned experiment
UPTAKE_SHARE = 0.1  # of the treated


@dataclass(frozen=True)
class Suspicion:
    """Columns by name, the worst first. None of them was vouched for."""

    imbalanced: list[str]
    restating: list[str]
    carrying: list[str]  # the effect
    late: list[str]  # by name or place, and they change the answer

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.restating + self.carrying + self.late + self.imbalanced))


def leave_out(study: Study) -> list[str]:
    """In a randomized experiment: what to leave out before the fit. That costs only precision."""
    columns = _Columns(study)
    protected = columns.vouched | columns.early
    gone = [at for at in columns.imbalanced() + columns.copies() if at not in protected]
    gone += [each.column for each in one_arm_strata(study.sample) if each.column not in protected]
    for _, pair in study.sample.pairs() if len(columns.vouched) < len(study.columns) else ():
        attribution = Attribution(pair)
        gone += attribution.late_that_matter(columns.late, gone) if columns.late else []
        gone += attribution.culprits(
            protected, columns.late, [*gone, *(columns.late if gone else ())]
        )
    return columns.names([*gone, *sorted(columns.late)] if gone else [])


def suspect(study: Study, departure: Departure) -> Suspicion:
    """After the fit. The search for culprits runs only if there is a sign of any."""
    columns = _Columns(study)
    imbalanced, restating = columns.imbalanced(), columns.copies()
    carrying: list[int] = []
    late: list[int] = []
    if len(columns.vouched) < len(study.columns) and (departure.is_suspect or columns.late):
        attribution = Attribution(_worst_pair(study.sample))
        restating += attribution.restating(columns.vouched | columns.early, columns.late)
        if departure.is_restated and not restating and study.design == "observational":
            # The quick model missed what the estimator saw: name its best guess, and drop nothing.
            carrying = attribution.culprits(columns.vouched | columns.early, columns.late, (), True)
        if study.design == "auto":
            late = attribution.late_that_matter(columns.late) if columns.late else []
            if departure.is_suspect:
                is_known = not restating
                carrying = attribution.culprits(columns.vouched, columns.late, restating, is_known)
    return Suspicion(*map(columns.names, (imbalanced, restating, carrying, late)))


def likelier_design(study: Study, suspicion: Suspicion) -> str:
    """Only the user knows. This picks the reading that a warning's command line takes."""
    if study.design != "auto":
        return study.design
    imbalanced, timing, places = set(suspicion.imbalanced), study.timing, study.table_columns
    if imbalanced and is_trait(str(study.roles.treatment)):
        return "observational"
    if not _is_imbalanced(study) or (not imbalanced and suspicion.restating + suspicion.late):
        return "randomized"
    if not imbalanced or imbalanced & timing.early:
        return "observational"
    if imbalanced & {*timing.late, *suspicion.restating}:
        return "randomized"
    # Those who choose a treatment nearly always differ in age, sex and the like.
    traits = [study.balance[at] for at in _Columns(study).early]
    are_alike = len(traits) >= 2 and min(traits) > LEVEL
    follows = max(map(places.index, imbalanced)) > places.index(str(study.roles.treatment))
    return "randomized" if _is_usual_split(study) and (are_alike or follows) else "observational"


def _is_usual_split(study: Study) -> bool:
    counts = np.array([study.tally.arms[key].rows for key in study.coding.keys[:2]])
    gap = np.abs(counts.min() / counts.sum() - np.array(USUAL_SHARES)).min()
    return bool(gap <= max(1.5 / np.sqrt(counts.sum()), 0.005))


def warnings(
    study: Study, suspicion: Suspicion, departure: Departure, split_on: set[str]
) -> Iterator[Finding]:
    """`split_on` are the columns in the rules."""
    design, outcome = likelier_design(study, suspicion), study.roles.outcome
    fix = Fix(design if study.design == "auto" else None)
    if study.design == "randomized":
        yield from _left_out(study, departure)
        return
    if suspicion.restating or (departure.is_restated and not study.covariates.vouched):
        yield Finding(
            "copies_outcome",
            f"The outcome {outcome!r} can be all but read from "
            f"{named(suspicion.restating or suspicion.carrying) or 'the covariates'}. "
            "Adjusting for a later measurement erases the effect, and makes it look precise. Use "
            "--exclude for what came after the treatment, and --keep for what came before.",
            True,
            fix | Fix(exclude=tuple(suspicion.restating) * (design == "observational")),
        )
    if design == "observational" and (uptake := _Columns(study).uptake()):
        yield Finding(
            "possible_post_treatment",
            f"Only among the treated does {named(uptake)} vary, as take-up or a dose would. The "
            "rows that it marks have no match among the controls, and were set aside. If it came "
            "before the treatment, confirm with --keep.",
            True,
            fix | Fix(exclude=tuple(uptake)),
        )
    others = [name for name in suspicion.columns if name not in suspicion.restating]
    if study.design == "observational":
        return
    matters = not departure.is_slight or bool(study.overlap or split_on & set(others))
    if suspicion.imbalanced or (_is_imbalanced(study) and not _is_explained(study)):
        yield Finding(
            "possible_post_treatment",
            "The arms differ in "
            f"{named(others or suspicion.imbalanced) or 'the covariates taken together'}. "
            "If the treatment was randomized, that marks later measurements, which bias the "
            "effect: pass --design randomized. If they steered who was treated, pass --design "
            "observational.",
            matters or suspicion.columns != suspicion.imbalanced,
            fix,
        )
    elif others or (
        departure.is_shifted and not suspicion.restating and not study.covariates.vouched
    ):
        yield Finding(
            "adjustment_departs",
            f"Adjusting for {named(others) or 'the covariates'} changes the answer as a "
            "measurement from after the treatment would. If the treatment was randomized, pass "
            "--design randomized. If not, --exclude the later columns and pass --design "
            "observational.",
            True,
            fix,
        )


def is_in_doubt(study: Study, departure: Departure) -> bool:
    """Whether a randomized experiment is better off with the plain difference."""
    is_open = any(column.name not in study.covariates.vouched for column in study.columns)
    suspicious = bool(study.left_out_as("post_treatment")) or (is_open and departure.is_suspect)
    return study.design == "randomized" and suspicious


def _left_out(study: Study, departure: Departure) -> Iterator[Finding]:
    if is_in_doubt(study, departure):
        names = study.left_out_as("post_treatment")
        what = f"Left out {named(names)}, which" if names else "Some covariates"
        yield Finding(
            "post_treatment_left_out",
            f"{what} may have come after the treatment, so the overall effect uses no model of "
            "the outcome. Name those from before it with --features or --keep.",
        )


def _is_imbalanced(study: Study) -> bool:
    p_value = study.assignment.record.p_value if study.assignment else None
    return (p_value is not None and p_value <= LEVEL) or bool(_Columns(study).imbalanced())


def _is_explained(study: Study) -> bool:
    """By columns that the user vouched for, or by the rows that were lost."""
    columns = _Columns(study)
    alone = (study.balance * len(study.balance) <= LEVEL).any()
    return bool(alone) or len(columns.vouched) == len(study.columns)


def _worst_pair(sample: Sample) -> Sample:
    """The arm with the largest effect shows most clearly what carries it."""
    pairs = [pair for _, pair in sample.pairs()]
    return max(pairs, key=lambda pair: abs(pair.outcome @ (pair.arm - pair.arm.mean())))


class _Columns:
    """The covariates by their numbers."""

    def __init__(self, study: Study) -> None:
        self.study, self.all = study, [column.name for column in study.columns]
        self.vouched = self._among(study.covariates.vouched)
        self.early = self._among(study.timing.early)
        self.late = self._among(study.timing.late) - self.vouched

    def _among(self, names: set[str] | frozenset[str]) -> set[int]:
        return {at for at, name in enumerate(self.all) if name in names}

    def names(self, numbers: list[int]) -> list[str]:
        return [self.all[at] for at in dict.fromkeys(numbers)]

    def imbalanced(self) -> list[int]:
        balance = self.study.balance
        found = (
            int(at)
            for at in np.argsort(balance, kind="stable")
            if balance[at] * len(balance) <= LEVEL
        )
        return [at for at in found if at not in self.vouched]

    def uptake(self) -> list[str]:
        """Constant among the controls, and not among many of the treated. Names, this time."""
        study, found = self.study, []
        parts = (study.rows, study.outside) if study.outside else ()
        for at, name in enumerate(self.all) if parts else ():
            cells = pl.concat(part.frame[name] for part in parts)
            is_control = np.concatenate([part.units.arm for part in parts]) == 0
            usual = cells.filter(is_control).unique()
            if len(usual) == 1 and at not in self.vouched | self.early:
                marked = cells.filter(~is_control).ne_missing(usual).to_numpy().mean()
                found += [name] * bool(marked >= UPTAKE_SHARE)
        return found

    def copies(self) -> list[int]:
        sample, is_binary = self.study.sample, self.study.coding.outcome.binary
        columns = enumerate(zip(sample.features.values.T, sample.features.levels, strict=True))
        return [
            at
            for at, (values, levels) in columns
            if at not in self.vouched | self.early
            and copies_outcome(values, levels, sample.outcome, sample.arm, is_binary)
        ]
