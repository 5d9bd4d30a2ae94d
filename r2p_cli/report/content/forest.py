"""The forest plot: the overall effect, the groups named in advance, then those that were found."""

import math
from collections.abc import Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from r2p_cli.model.records import By, Effect, FittedModel, Group, Interval, RatioInterval
from r2p_cli.model.rules import rule_text, without_name
from r2p_cli.report.content import answer, wording
from r2p_cli.report.content.effects import ABSENT, Scale
from r2p_cli.report.content.figures import level, p_value
from r2p_cli.report.content.forest_axis import forest_axis
from r2p_cli.report.content.forest_notes import arm_marks, detail_notes, forest_notes
from r2p_cli.report.content.page import Forest, ForestLine, Section, Span
from r2p_cli.report.content.ratios import ratio_text

_RATIO_NAMES = {"hazard": "Hazard ratio", "odds": "Odds ratio"}
_SEARCHED = "Found by a search (exploratory)"


def forest_section(model: FittedModel) -> list[Section]:
    if not model.by:
        return []
    title = "Subgroups named in advance" + " (in doubt)" * bool(answer.doubts(model))
    return [Section(title, [forest(model)])]


def forest(model: FittedModel) -> Forest:
    writer = _Writer.of(model)
    overall = model.overall
    lines = [*writer.lines("Overall", model.rows.used, overall, overall)]
    if answer.withholds_overall(model):
        lines = [ForestLine(x.label, arm=x.arm, counts=x.counts, drawn="not given") for x in lines]
    lines = [replace(line, role="overall") for line in lines]
    for by in model.by or ():
        lines += writer.named(by)
    lines += writer.searched()
    header, spans = writer.header(lines), [line.span for line in lines if line.span]
    axis = forest_axis(spans, writer.is_ratio, has_null=bool(model.treatment))
    if len(model.labels) <= 2 and lines[0].span:
        axis.guide = lines[0].span.middle
    return Forest(
        title=wording.subject(model),
        header=header,
        lines=lines,
        axis=axis,
        notes=forest_notes(model),
        detail_notes=detail_notes(model, header),
    )


class _Writer(Struct):
    """Writes all lines alike. `drawn` is the ratio if the outcome has one, and `other` the rest."""

    model: FittedModel
    scale: Scale
    is_ratio: bool
    has_relative: bool  # the ratio of means stands in for a hazard or odds ratio, as text only
    has_arms: bool  # whether rows are counted by arm

    @classmethod
    def of(cls, model: FittedModel) -> "_Writer":
        is_ratio = model.forest_scale != "absolute"
        # To the overall effect's digits, a group's wide interval would be mostly noise.
        named = [g.effect for by in model.by or () for g in by.groups if g.effect]
        effects = [own for each in named or [model.overall] for own in each.by_arm(model.labels)]
        has_relative = bool(model.overall.relative) and not is_ratio
        has_arms = model.estimand.design.type == "arms" and bool(model.overall.rows)
        return cls(model, Scale.of(model, effects), is_ratio, has_relative, has_arms)

    def header(self, lines: Sequence[ForestLine]) -> ForestLine:
        model, interval = self.model, f" ({level(self.model.settings.alpha)} CI)"
        name = "Difference" if model.estimand.design.type == "arms" else "Effect"
        name = self.scale.header if self.scale.is_rate or not model.treatment else name
        relative = "Risk ratio" if self.scale.is_rate else "Ratio of means"
        ratio = _RATIO_NAMES.get(model.forest_scale, relative * self.has_relative)
        return self._placed(
            ForestLine(
                "Subgroup",
                arm="Arm" * (len(model.labels) > 2),
                counts=["Treated", "Control"] if self.has_arms else ["Rows"],
                shrunken=f"Shrunken{interval}" * any(line.shrunken for line in lines),
            ),
            ratio and ratio + interval,
            name + interval,
        )

    def named(self, by: By) -> Iterator[ForestLine]:
        heading = ForestLine(self.model.label_of(by.column), "heading")
        on_ratio, on_difference = _test(by.ratio_p_value), _test(by.p_value) or "too little data"
        if self.model.settings.scale == "relative":
            on_ratio, on_difference = self._on_relative(by.p_value, on_ratio)
        yield self._placed(heading, on_ratio, on_difference)
        for group in by.groups:
            label = without_name(group.rule, by.column) + " !" * bool(group.stands_out)
            yield from self.lines(label, group.n, group.effect, group)

    def searched(self) -> Iterator[ForestLine]:
        model, p = self.model, self.model.heterogeneity.p_value
        found = model.subgroups if len(model.subgroups) > 1 else []
        if not found and p is None:  # nothing was sought
            return
        tests = _test(p), ""
        if model.settings.scale == "relative":
            tests = self._on_relative(p, "")
        elif model.settings.scale not in _RATIO_NAMES:
            tests = _test(model.heterogeneity.corrected_ratio_p_value), _test(p)
        yield self._placed(ForestLine(_SEARCHED + ": none" * (not found), "heading"), *tests)
        for each in found:
            words = [replace(own, column=model.label_of(own.column)) for own in each.conditions]
            label = f"#{wording.marked(model, each.id)} {rule_text(words)}"
            yield from self.lines(label, each.n, each.effect, each.effect)

    def lines(
        self, label: str, n: int, effect: Effect | None, counted: Effect | Group
    ) -> Iterator[ForestLine]:
        """One for each treated arm. `counted` has the `rows` and `events` of all arms."""
        labels = self.model.labels
        for arm, name in enumerate(arm_marks(labels), 1):
            counts = [f"{n:,}" if arm == 1 else ""]
            if self.has_arms:
                counts = [_count(counted.rows or (), counted.events or (), at) for at in (arm, 0)]
            line = ForestLine(label * (arm == 1), arm=name, counts=counts)
            if effect:
                yield self._measured(line, effect.by_arm(labels)[arm - 1])
            else:
                yield replace(line, drawn="too little data")

    def _measured(self, line: ForestLine, effect: Effect) -> ForestLine:
        ratio = effect.ratio if self.is_ratio else effect.relative or None
        line = self._placed(line, ratio_text(ratio), self._difference(effect))
        line.span = _log_span(ratio) if self.is_ratio else self._span(effect)
        if line.span and (own := effect.shrunken) and own.scale == self.model.forest_scale:
            line.shrunken = ratio_text(own) if self.is_ratio else self._difference(own)
            line.span.second = _log_span(own) if self.is_ratio else self._span(own)
        return line

    def _difference(self, effect: Interval) -> str:
        return f"{self.scale.estimate(effect)} ({self.scale.interval(effect)})"

    def _span(self, effect: Interval) -> Span:
        own = self.scale.scaled(effect)
        return Span(own.low, own.estimate, own.high)

    def _placed(self, line: ForestLine, ratio: str, difference: str) -> ForestLine:
        if self.is_ratio:
            return replace(line, drawn=ratio, other=difference)
        return replace(line, drawn=difference, other=ratio * self.has_relative)

    def _on_relative(self, p: float | None, on_ratio: str) -> tuple[str, str]:
        """A test of the ratios of means, which have no column beside an odds or hazard ratio."""
        if self.has_relative:
            return _test(p), ""
        return on_ratio, "" if p is None else f"relative: {p_value(p)}"


def _log_span(ratio: RatioInterval | Interval | None) -> Span | None:
    if not ratio:
        return None
    low, middle, high = (
        math.inf if end is None else math.log(end) if end > 0 else -math.inf
        for end in (ratio.low, ratio.estimate, ratio.high)
    )
    return Span(low, middle, high)


def _test(p: object) -> str:
    return f"interaction {p_value(p)}" if isinstance(p, float) else ""


def _count(rows: Sequence[int], events: Sequence[int], arm: int) -> str:
    if len(rows) <= arm:
        return ABSENT
    return f"{events[arm]:,}/{rows[arm]:,}" if len(events) > arm else f"{rows[arm]:,}"
