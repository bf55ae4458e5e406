"""The plot of one recording as SVG. Matplotlib would take longer over it than the staging takes.

All lengths are in points, and y is counted downward.
"""

from dataclasses import dataclass
from html import escape

import numpy as np

from somnoflow.report.night_panels import Area, Bars, Line, Mark, NightPanels, Panel
from somnoflow.report.page import GREY, WIDTH_IN
from somnoflow.signals.quality import spans_of
from somnoflow.support.arrays import FloatArray

_PT_PER_IN = 72
_WIDTH = WIDTH_IN * _PT_PER_IN
_FONT_SIZE = 9
# The browser chooses the font, so this is a generous guess.
_CHARACTER_WIDTH = 5.4
_TICK_LENGTH = 3.5
_GAP = 3.5
# A panel's title, with the ticks of the panel above it.
_TITLE_HEIGHT = 21
_TIME_AXIS_HEIGHT = 32
_RIGHT_MARGIN = 16


@dataclass(frozen=True)
class _Frame:
    """Where a panel lies on the picture."""

    panel: Panel
    duration_s: float
    left: float
    top: float
    height: float

    @property
    def right(self) -> float:
        return _WIDTH - _RIGHT_MARGIN

    @property
    def bottom(self) -> float:
        return self.top + self.height

    def x(self, times_s: FloatArray | float) -> FloatArray:
        shares = np.clip(np.divide(times_s, self.duration_s), 0, 1)
        return self.left + shares * (self.right - self.left)

    def y(self, values: FloatArray | float) -> FloatArray:
        shares = np.subtract(values, self.panel.top) / (self.panel.bottom - self.panel.top)
        return self.top + shares * self.height


def night_svg(night: NightPanels) -> str:
    height = night.height_in * _PT_PER_IN
    frames = _frames(night, height)
    elements = []
    for frame in frames:
        elements += [_mark(frame, mark) for mark in frame.panel.marks]
        elements.append(_axes(frame, night))
        elements += _labels(frame)
        elements += _legend(frame)
    elements += _time_labels(frames[-1], night)
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH:g}pt" height="{height:g}pt" '
        f'viewBox="0 0 {_WIDTH:g} {height:g}" font-family="sans-serif" font-size="{_FONT_SIZE}" '
        'stroke-linejoin="round"><rect width="100%" height="100%" fill="#fff"/>'
    )
    return "\n".join([opening, *elements, "</svg>"])


def _frames(night: NightPanels, height: float) -> list[_Frame]:
    """The panels share the height that titles and the time axis leave, and one left edge."""
    labels = [label for panel in night.panels for label in panel.tick_labels.values()]
    left = max(map(len, labels)) * _CHARACTER_WIDTH + _TICK_LENGTH + 2 * _GAP
    free_height = height - _TIME_AXIS_HEIGHT - _TITLE_HEIGHT * len(night.panels)
    scale = free_height / sum(panel.height_in for panel in night.panels)
    frames = []
    top: float = _TITLE_HEIGHT
    for panel in night.panels:
        frames.append(_Frame(panel, night.duration_s, left, top, scale * panel.height_in))
        top = frames[-1].bottom + _TITLE_HEIGHT
    return frames


def _mark(frame: _Frame, mark: Mark) -> str:
    if isinstance(mark, Bars):
        return _bars(frame, mark)
    if isinstance(mark, Line):
        return _line(frame, mark)
    return _area(frame, mark)


def _bars(frame: _Frame, bars: Bars) -> str:
    low = frame.y(bars.low)
    high = frame.y(bars.high)
    path = "".join(
        f"M{start:.2f} {low:.2f}H{stop:.2f}V{high:.2f}H{start:.2f}z"
        for start, stop in frame.x(bars.spans_s).tolist()
    )
    outline = f'stroke="{bars.colour}" stroke-width="{bars.outline_pt:g}"'
    return f'<path d="{path}" fill="{bars.colour}" {outline}/>'


def _line(frame: _Frame, line: Line) -> str:
    path = ""
    for start, stop in spans_of(np.isfinite(line.values)).astype(int):
        path += "M" + _points(frame, line.times_s[start:stop], line.values[start:stop])
        if stop - start == 1:  # A point between two holes would draw nothing.
            path += f"m{-line.width_pt / 2:g} 0h{line.width_pt:g}"
    stroke = f'stroke="{line.colour}" stroke-width="{line.width_pt:g}"'
    if line.dashed:
        stroke += ' stroke-dasharray="3 1.3"'
    return f'<path d="{path}" fill="none" {stroke}/>'


def _area(frame: _Frame, area: Area) -> str:
    times_s = np.r_[area.times_s, area.times_s[::-1]]
    outline = _points(frame, times_s, np.r_[area.highs, area.lows[::-1]])
    return f'<path d="M{outline}z" fill="{area.colour}"/>'


def _points(frame: _Frame, times_s: FloatArray, values: FloatArray) -> str:
    points = zip(frame.x(times_s).tolist(), frame.y(values).tolist(), strict=True)
    return " ".join(f"{x:.2f},{y:.2f}" for x, y in points)


def _axes(frame: _Frame, night: NightPanels) -> str:
    """The left and the bottom edge, with their ticks."""
    path = f"M{frame.left:.2f} {frame.top:.2f}V{frame.bottom:.2f}H{frame.right:.2f}"
    for value in frame.panel.tick_labels:
        path += f"M{frame.left:.2f} {frame.y(value):.2f}h{-_TICK_LENGTH}"
    for tick in night.time_ticks:
        path += f"M{frame.x(tick.time_s):.2f} {frame.bottom:.2f}v{_TICK_LENGTH}"
    return f'<path d="{path}" fill="none" stroke="{GREY}" stroke-width="0.8"/>'


def _labels(frame: _Frame) -> list[str]:
    texts = [_text(frame.panel.title, frame.left, frame.top - _GAP, "start")]
    for value, label in frame.panel.tick_labels.items():
        baseline = float(frame.y(value)) + _FONT_SIZE / 3
        texts.append(_text(label, frame.left - _TICK_LENGTH - _GAP, baseline, "end"))
    return texts


def _legend(frame: _Frame) -> list[str]:
    """A swatch and a name for each colour, to the right of the title."""
    elements = []
    baseline = frame.top - _GAP
    right = frame.right
    for name, colour in reversed(frame.panel.legend.items()):
        left = right - len(name) * _CHARACTER_WIDTH
        swatch = f"M{left - _GAP:.2f} {baseline:.2f}h-16v-7h16z"
        elements.append(f'<path d="{swatch}" fill="{colour}"/>')
        elements.append(_text(name, left, baseline, "start"))
        right = left - 30
    return elements


def _time_labels(lowest: _Frame, night: NightPanels) -> list[str]:
    baseline = lowest.bottom + _TICK_LENGTH + _GAP + 0.8 * _FONT_SIZE
    texts = [
        _text(tick.label, float(lowest.x(tick.time_s)), baseline, "middle")
        for tick in night.time_ticks
    ]
    middle = (lowest.left + lowest.right) / 2
    return [*texts, _text(night.time_label, middle, baseline + _GAP + _FONT_SIZE, "middle")]


def _text(text: str, x: float, baseline: float, anchor: str) -> str:
    return f'<text x="{x:.2f}" y="{baseline:.2f}" text-anchor="{anchor}">{escape(text)}</text>'
