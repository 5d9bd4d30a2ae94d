"""What a reader needs beside the forest plot, which may be printed far from its report."""

from collections.abc import Iterator
from string import ascii_uppercase

from r2p_cli.model.records import FittedModel
from r2p_cli.report.content import answer, wording
from r2p_cli.report.content.page import ForestLine

LONGEST_MARK = 6  # characters: a longer name on each line would crowd out the plot


def arm_marks(labels: tuple[str, ...]) -> list[str]:
    """What stands for each treated arm, where there are several: its name, or else a letter."""
    if len(treated := list(labels[1:])) < 2:
        return [""]
    is_long = max(map(len, treated)) > LONGEST_MARK and len(treated) <= len(ascii_uppercase)
    return list(ascii_uppercase[: len(treated)]) if is_long else treated


def forest_notes(model: FittedModel) -> list[str]:
    notes = []
    if doubts := answer.doubts(model):
        notes.append(f"In doubt: the report warns of {wording.listed(sorted(doubts))}.")
    notes += _on_columns(model)
    if model.by:
        notes += _on_named(model)
    if len(model.subgroups) > 1:
        notes += _on_searched(model)
    return notes


def detail_notes(model: FittedModel, header: ForestLine) -> list[str]:
    notes = []
    if len(header.counts) > 1:
        notes.append(f"Counts are {'events/' * bool(model.overall.events)}rows.")
    if header.shrunken:
        notes.append("A shrunken estimate is pulled towards the other groups of its variable.")
    return notes


def _on_columns(model: FittedModel) -> Iterator[str]:
    outcome, design = model.estimand.outcome, model.estimand.design
    if not model.treatment:
        yield f"Each figure is of {outcome.name}."
        return
    if design.type == "arms":
        treated = design.cause(model.labels[1]) if len(model.labels) == 2 else "Each treated arm"
        yield f"{treated} is compared with {design.control}."
        yield (
            f"Points are percentage points of difference in {outcome.name}."
            if outcome.is_rate
            else f"The difference is in {outcome.name}."
        )
    else:
        unit = ", in percentage points" * outcome.is_rate
        cause = design.cause(model.labels[1])
        yield f"The effect is that of {cause} on {outcome.name}{design.population}{unit}."
    if model.forest_scale == "hazard":
        which = "Cause-specific hazard" if outcome.has_competing else "Hazard"
        yield f"{which} ratios and events are of the whole follow-up."
        if any(each.hazard_change for each in model.overall.by_arm(model.labels)):
            yield "The hazards are not proportional, so their ratios are averages over time."
    if len(model.labels) > 2:
        marks = zip(arm_marks(model.labels), model.labels[1:], strict=True)
        if key := [f"{mark} is {design.cause(label)}" for mark, label in marks if mark != label]:
            yield f"{wording.listed(key)}."
        yield "The intervals of a group's arms hold together."


def _on_named(model: FittedModel) -> Iterator[str]:
    if model.treatment and model.overall_is_adjusted and _are_plain(model):
        yield "The overall difference is adjusted for covariates; the named groups' are not."
    if len(model.by or ()) > 1:
        yield "The p-values do not allow for the number of variables."
    if any(group.stands_out for by in model.by or () for group in by.groups):
        yield (
            "A ! marks a category that stands out from the others, allowing for their number. It "
            "was picked for that, so its effect may be overstated."
        )


def _are_plain(model: FittedModel) -> bool:
    """Groups are adjusted only where the chance of treatment differs between rows."""
    own = model.assignment
    return bool(own and own.method in ("random", "known") and not own.by_cluster)


def _on_searched(model: FittedModel) -> Iterator[str]:
    if not model.used_all_rows:
        yield f"The found subgroups' {wording.quantity(model)}s come from held-out rows."
    elif model.forest_scale == "absolute":
        yield "The found subgroups' figures allow for the search."
    else:
        yield "The found subgroups' p and differences allow for the search, but not their ratios."
    if model.untested:
        yield "A * marks a rule that no test backs."
