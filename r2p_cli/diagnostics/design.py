"""Where a randomized and an observational reading of the table differ: ask, and never choose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from r2p_cli.diagnostics.arms.question import ArmQuestion
from r2p_cli.errors import named
from r2p_cli.estimators.base import Sample
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study.assignment.expected import as_selected
from r2p_cli.study.assignment.propensities import LEVEL
from r2p_cli.study.covariates import facts
from r2p_cli.study.covariates.attribution import Attribution
from r2p_cli.study.covariates.departure import Departure
from r2p_cli.study.study import Study


@dataclass(frozen=True)
class Suspicion:
    """Columns that the user did not name, the worst first."""

    imbalanced: list[str]
    uptake: list[str]
    restating: list[str]  # the outcome
    moving: list[str]  # adjusting for them moves the effect further than honest covariates do


def suspect(as_read: Study, study: Study, departure: Departure, lossy: Sequence[str]) -> Suspicion:
    """Uneven losses of rows unbalance the `lossy` columns, which are not themselves at fault."""
    imbalanced = [name for name in facts.imbalanced(as_read) if name not in lossy]
    found = Suspicion(imbalanced, facts.uptake(as_read), facts.copies(as_read), [])
    hints, vouched = study.hints, facts.places(study, study.covariates.vouched)
    late = facts.places(study, hints.late | hints.trailing) - vouched
    if len(vouched) == len(study.columns) or not (departure.is_suspect or late):
        return found
    attribution, trusted = (
        Attribution(_worst_pair(as_selected(study))),
        facts.places(study, study.presumed_early),
    )
    restating = [*facts.places(study, found.restating), *attribution.restating(trusted, late)]
    moving = []
    if study.design == "auto" and departure.is_suspect:
        moving = attribution.culprits(vouched, late, restating, is_known=not restating)
    elif departure.is_restated and not restating:
        # The quick model missed what the estimator saw, so its best guess is all there is.
        moving = attribution.culprits(trusted, late, is_known=True)
    if study.design == "auto" and late:
        moving += attribution.late_that_matter(late)
    restated = list(dict.fromkeys(found.restating + facts.unnamed(study, restating)))
    return replace(found, restating=restated, moving=facts.unnamed(study, moving))


def later_columns(study: Study, found: Suspicion, departure: Departure) -> Iterator[Finding]:
    """No design makes these honest covariates, unless the user says that they came first."""
    if found.restating or (departure.is_restated and not study.covariates.vouched):
        yield Finding(
            "copies_outcome",
            f"The outcome {study.roles.outcome!r} can be all but read from "
            f"{named(found.restating or found.moving) or 'the covariates'}. Adjusting for a later "
            "measurement erases the effect, and makes it look precise.",
            True,
            before_or_after(found.restating or found.moving),
        )
    if uptake := [name for name in found.uptake if name not in found.restating]:
        yield Finding(
            "possible_post_treatment",
            f"Only among the treated does {named(uptake)} vary, as take-up or a dose would. The "
            "rows that it marks have no match among the controls.",
            True,
            before_or_after(uptake),
        )


def differing_arms(
    study: Study, found: Suspicion, departure: Departure, has_unnamed_rule: bool
) -> Iterator[Finding]:
    """With no design given."""
    known = found.restating + found.uptake
    others = [name for name in found.imbalanced + found.moving if name not in known]
    if set(found.imbalanced) - set(known) or _differ_only_jointly(study):
        is_slight = departure.is_slight and not (study.overlap or has_unnamed_rule or found.moving)
        advice = " The overall effect hardly depends on which: say so with --design."
        yield Finding(
            "possible_post_treatment",
            f"The arms differ in {named(found.imbalanced) or 'the covariates taken together'}. In "
            "a randomized study that marks later measurements, which must not be adjusted for. In "
            f"any other it marks confounders, which must.{advice if is_slight else ''}",
            not is_slight,
        )
    elif others or (departure.is_shifted and not known and not study.covariates.vouched):
        yield Finding(
            "adjustment_departs",
            f"Adjusting for {named(others) or 'the covariates'} changes the answer, as a "
            "measurement from after the treatment would.",
            grave=True,
        )


def ask(
    study: Study, findings: list[Finding], later: Sequence[str], arms: ArmQuestion | None
) -> list[Finding]:
    """Grave findings that all hang on the design get that one question, with the first of them."""
    grave = [replace(each, readings=()) for each in findings if each.grave]
    lesser = [each for each in findings if not each.grave]
    if not grave:
        return lesser
    readings = [*(arms.steered() if arms else ()), *_if_chosen(study, later, arms)]
    if (differing := arms.later if arms else ()) is not None:
        also = f", and {named(differing)} came after it" if differing else ""
        fix = Fix(design="randomized", exclude=differing)
        readings.insert(0, Reading(f"If it was randomized{also}", fix, "plain"))
    question = f"Was {study.roles.assigned} assigned at random? The table cannot tell."
    first = replace(grave[0], message=f"{grave[0].message} {question}", readings=tuple(readings))
    return [first, *grave[1:], *lesser]


def _if_chosen(study: Study, later: Sequence[str], arms: ArmQuestion | None) -> Iterator[Reading]:
    """A column that is asked about must then be a covariate, or the question would come back."""
    names = {column.name for column in study.columns} | set(later)
    added = tuple(each.name for each in arms.asked if each.name not in names) if arms else ()
    timing = f"only {named(later)} came after it" if later else "every covariate came before it"
    timing += f", {named(added)} came before it" if added else ""
    if study.left_out_as("determines_treatment"):
        timing = f"it was settled at the start, {timing}"
    yield Reading(
        f"If it was not, {timing}, and nothing outside the table steered it",
        Fix(design="observational", exclude=tuple(later), keep=added),
        "refitted" if later or added else "fitted",
    )


def before_or_after(names: Sequence[str]) -> tuple[Reading, ...]:
    if not names:
        return ()
    subject = "it" if len(names) == 1 else "they all"
    return (
        Reading(f"If {subject} came after the treatment", Fix(exclude=tuple(names))),
        Reading(f"If {subject} came before it", Fix(keep=tuple(names))),
    )


def _differ_only_jointly(study: Study) -> bool:
    """Or in columns that the user did not name, with no single one to blame."""
    p_value = study.assignment.record.p_value if study.assignment else None
    has_culprit = (study.balance * len(study.balance) <= LEVEL).any()
    is_open = any(column.name not in study.covariates.vouched for column in study.columns)
    is_open &= study.coding.kind.outcome.selection(study.units) is None
    return p_value is not None and p_value <= LEVEL and is_open and not has_culprit


def _worst_pair(sample: Sample) -> Sample:
    """The arm with the largest effect shows most clearly what carries it."""
    pairs = [pair for _, pair in sample.pairs()]
    return max(pairs, key=lambda pair: abs(pair.outcome @ (pair.arm - pair.arm.mean())))
