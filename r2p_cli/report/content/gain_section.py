"""What it gains to treat only some of the rows: by the rules, by `effect`, or at random."""

from r2p_cli.inference.decisions.by_effect import rules_leave_much
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import GainPoint, Gains, Interval
from r2p_cli.report.content.effects import Scale
from r2p_cli.report.content.figures import level, p_value, percent
from r2p_cli.report.content.page import (
    Block,
    Chart,
    ChartPanel,
    Curve,
    Row,
    Section,
    Span,
    TableBlock,
)
from r2p_cli.report.content.wording import Report, assumed_benefit

_TICKS = [(share / 5, percent(share / 5)) for share in range(6)]


def gain_sections(
    report: Report, alpha: float, lower_is_better: bool, is_assumed: bool, remark: str = ""
) -> list[Section]:
    sections, several = [], len(report.gains or ()) > 1
    for gains in report.gains or ():
        if gains.rules_area.high == 0 and len(gains.fifths) < 2:  # nothing sets any row apart
            continue
        blocks = [_summary(report, gains, alpha), *_curves(report, gains, alpha, lower_is_better)]
        blocks += _fifths(report, gains, alpha, lower_is_better)
        title = f"Whom to give {gains.arm} first" if several else "Whom to treat first"
        if is_assumed:
            title += f", if {'lower' if lower_is_better else 'higher'} is better"
            blocks.insert(0, assumed_benefit(report, lower_is_better))
        sections.append(Section(title + remark, blocks, detail=True))
    return sections


def gain_left(report: Report, alpha: float) -> str:
    for gains in report.gains or ():
        if rules_leave_much(gains, alpha) and (ranking := gains.ranking_area):
            part = "most" if gains.rules_area.estimate < ranking.estimate / 2 else "much"
            scale = Scale.of(report, [ranking])
            lead, rules = (scale.estimate(each).lstrip("+") for each in (ranking, gains.rules_area))
            return (
                f"The rules leave {part} of the gain. Over a random order, ranking by predict's "
                f"{_column(report, gains)} gains {lead}{' points' * scale.is_rate} per row, and by "
                f"the rules {rules}."
            )
    return ""


def gain_kept(result: Evaluation) -> list[str]:
    """For each arm whose ranking beat chance, in the fit or now."""
    notes, gains = [], result.gains or []
    for old, new in zip(result.promised or (), gains, strict=False):
        is_clear = any(
            each.p_value is not None and each.p_value <= result.alpha for each in (old, new)
        )
        if is_clear and old.ranking_area and (area := new.ranking_area):
            scale = Scale.of(result, [area])
            notes.append(
                f"Ranking by {_column(result, new)} leads a random order by an area of "
                f"{scale.estimate(area)}{' points' * scale.is_rate} ({scale.interval(area)}). "
                f"The fit promised {scale.estimate(old.ranking_area)}."
            )
    return notes


def _column(report: Report, gains: Gains) -> str:
    """As `predict` names it."""
    return f'"effect_{gains.arm}"' if len(report.gains or ()) > 1 else '"effect"'


def _summary(report: Report, gains: Gains, alpha: float) -> Block:
    rules, ranking = gains.rules_area, gains.ranking_area
    scale = Scale.of(report, [rules, *([ranking] if ranking else [])])
    unit = " percentage points" if scale.is_rate else ""

    def shown(area: Interval) -> str:
        return f"{scale.estimate(area)}{unit} ({level(alpha)} CI {scale.interval(area)})"

    parts = [f"{shown(ranking)} by effect"] if ranking else []
    parts.append(f"{shown(rules)} by the rules" if rules.high else "0 by the rules")
    text = f"The area between each curve and that of a random order is {' and '.join(parts)}."
    if gains.p_value is None:
        return text
    column = f"the column {_column(report, gains)}"
    if gains.p_value > alpha:
        verdict = f"There is no evidence that ranking by {column} beats a random order"
    else:
        verdict = f"Ranking by {column} beats a random order"
    return f"{verdict} ({p_value(gains.p_value)}). {text}"


def _curves(report: Report, gains: Gains, alpha: float, lower_is_better: bool) -> list[Block]:
    points = gains.curve(lower_is_better)
    named = {"By effect": [each.ranking for each in points if each.ranking]}
    named = {
        k: own for k, own in (named | {"By the rules": [p.rules for p in points]}).items() if own
    }
    scale, x = Scale.of(report, [points[-1].rules]), [0, *(each.share for each in points)]
    curves = []
    for label, own in named.items():
        scaled = [Interval(0, 0, 0), *map(scale.scaled, own)]
        curves.append(
            Curve(label, x, [e.estimate for e in scaled], [(e.low, e.high) for e in scaled])
        )
    curves.append(Curve("At random", [0, 1], [0, curves[0].y[-1]]))
    for old in report.promised or () if isinstance(report, Evaluation) else ():
        if old.arm == gains.arm and len(named) > 1:
            own = [each.ranking for each in old.curve(lower_is_better) if each.ranking]
            y = [0, *(scale.scaled(each).estimate for each in own)]
            curves += [Curve("By effect, as the fit promised", x, y)] * (len(y) == len(x))
    rows = [
        Row(
            percent(point.share),
            [
                *(f(own[at]) for own in named.values() for f in (scale.estimate, scale.interval)),
                scale.estimate(_at_random(point, points[-1])),
            ],
        )
        for at, point in enumerate(points)
    ]
    headers = [text for label in named for text in (label, f"{level(alpha)} CI")]
    table = TableBlock([*headers, "Random"], rows, "Treated")
    change, first = ("fall", "lowest") if lower_is_better else ("rise", "highest")
    unit = ", in percentage points," if scale.is_rate else ""
    text = (
        f"The gain is the {change} in the whole table's mean outcome{unit} from treating a share "
        f"of the rows, {first} effects first, over treating no one."
    )
    legend = "The bands are confidence intervals. Luck in the search is not counted as gain."
    return [
        text,
        Chart([ChartPanel("Gain, by the share treated", curves, _TICKS)], table, legend, True),
    ]


def _at_random(point: GainPoint, everyone: GainPoint) -> Interval:
    return Interval(*[point.share * everyone.rules.estimate] * 3)


def _fifths(report: Report, gains: Gains, alpha: float, lower_is_better: bool) -> list[Block]:
    if len(gains.fifths) < 2:
        return []
    scale, rows, start = Scale.of(report, [each.measured for each in gains.fifths]), [], 0.0
    for each in gains.fifths[:: -1 if lower_is_better else 1]:
        own, label = (
            scale.scaled(each.measured),
            f"{100 * start:.0f}-{100 * (start + each.share):.0f}%",
        )
        cells = [scale.estimate(Interval(*[each.predicted] * 3)), scale.estimate(each.measured)]
        span = Span(own.low, own.estimate, own.high, own.low * own.high > 0)
        rows.append(Row("", [label, *cells, scale.interval(each.measured)], span=span))
        start += each.share
    text = (
        "The effect in each fifth of the rows, in that order: as predicted, and as "
        "measured. No row's own outcome had a say in its prediction."
    )
    headers = ["Rows", "Predicted", "Measured", f"{level(alpha)} CI"]
    legend = "Each dot is the measured effect, its line the confidence interval (CI)."
    return [text, TableBlock(headers, rows, "", word_columns=(0,), legend=legend)]
