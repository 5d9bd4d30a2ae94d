"""What was done with a randomized experiment's doubtful columns, and what that leaves to ask."""

from collections.abc import Collection, Iterator

from r2p_cli.diagnostics.design import before_or_after
from r2p_cli.errors import named
from r2p_cli.findings import Finding
from r2p_cli.study.covariates.departure import Departure
from r2p_cli.study.covariates.facts import RESTATES
from r2p_cli.study.study import Study

# In standard errors of the plain difference. Under one, each figure lies in the other's interval.
READINGS_DIFFER = 1.0


def rule_on_unnamed(study: Study, split_on: list[str]) -> Iterator[Finding]:
    """No test can clear a later column that is balanced, so the user is asked about these few."""
    doubted = study.not_adjusted
    names = [
        name
        for name in split_on
        if name in doubted or (study.shows_later_columns and name not in study.covariates.vouched)
    ]
    if names:
        why = "holds" if study.shows_later_columns else "may hold"
        yield Finding(
            "rule_on_unnamed_column",
            f"The rules use {named(names)}, and this table {why} columns from after the treatment. "
            "A rule on such a column compares unlike people, and cannot be applied beforehand. "
            "When was it measured? `r2p init` asks that of all columns at once.",
            True,
            before_or_after(names),
        )


def left_out(study: Study, asked: Collection[str]) -> Iterator[Finding]:
    sentences = []
    if names := [name for name in study.left_out_as("post_treatment") if name not in asked]:
        sentences.append(
            f"Left out {named(names)}, which may have come after the treatment (if the chance of "
            "treatment depended on one, name it with --adjust)."
        )
    if doubted := [each.name for each in study.columns if each.name in study.not_adjusted]:
        sentences.append(f"Did not adjust for {named(doubted)}, in case they came later.")
    if sentences:
        advice = "Name the earlier columns with --features or --keep, or run `r2p init`."
        yield Finding("post_treatment_left_out", " ".join([*sentences, advice]))


def presumed_baselines(study: Study, departure: Departure) -> Iterator[Finding]:
    """Their names keep these in the adjustment, and a name must not settle the answer."""
    if not (names := study.readings):
        return
    matters = abs(departure.plain - departure.adjusted) >= READINGS_DIFFER
    yield Finding(
        "presumed_strata",
        f"Adjusted for {named(names)}, but did not search there: {RESTATES}, which "
        "in a randomized study may mark a later measurement, though its name suggests an earlier "
        "one. If it is earlier, confirm with --keep.",
        matters,
        before_or_after(names) if matters else (),
    )
