"""Coordinates for the HTML page's charts."""

from r2p_cli.report.content.page import Chart, ChartPanel, Curve
from r2p_cli.report.render.drawing import round_ticks
from r2p_cli.report.render.layout import Axis

WIDTH, HEIGHT = 340, 215
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 14, 8, 150
_CHARACTER, _LONGEST_LABEL = 6.2, 14
_LINE = 15


class Canvas:
    """All of a chart's panels share one vertical scale, which takes in zero."""

    width, left, right, bottom = WIDTH, _LEFT, WIDTH - _RIGHT, _BOTTOM

    def __init__(self, chart: Chart) -> None:
        curves = [curve for panel in chart.panels for curve in panel.curves]
        values = [
            0,
            *(y for c in curves for y in c.y),
            *(end for c in curves for ends in c.band for end in ends),
        ]
        self._axis = Axis(min(values), max(values))

    def x(self, place: float) -> float:
        return round(_LEFT + place * (WIDTH - _LEFT - _RIGHT), 1)

    def y(self, value: float) -> float:
        return round(_BOTTOM - self._axis.position(value) * (_BOTTOM - _TOP), 1)

    def ticks(self) -> list[tuple[float, str]]:
        return [(self.y(value), label) for value, label in round_ticks(self._axis)]

    def line(self, curve: Curve) -> str:
        return self._points(list(zip(curve.x, curve.y, strict=True)))

    def band(self, curve: Curve) -> str:
        lows, highs = (
            list(zip(curve.x, ends, strict=True)) for ends in zip(*curve.band, strict=True)
        )
        return self._points(lows + highs[::-1])

    def labels(self, panel: ChartPanel) -> list[tuple[float, str]]:
        return [
            (
                self.x(place),
                text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…",
            )
            for place, text in panel.ticks
        ]

    def at_risk_y(self, line: int) -> int:
        """Line 0 is the heading, under the ticks."""
        return _BOTTOM + 36 + _LINE * line

    def height_of(self, panel: ChartPanel) -> int:
        if panel.curves[0].at_risk:
            return self.at_risk_y(len(panel.curves)) + 6
        return HEIGHT if self.is_crowded(panel) else _BOTTOM + 24

    def is_crowded(self, panel: ChartPanel) -> bool:
        longest = max((len(text) for _, text in self.labels(panel)), default=0)
        return longest * _CHARACTER * len(panel.ticks) > WIDTH - _LEFT

    def _points(self, points: list[tuple[float, float]]) -> str:
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in points)
