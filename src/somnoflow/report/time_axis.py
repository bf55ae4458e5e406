"""Ticks along a recording's time, as times of day where those are known."""

import math
from dataclasses import dataclass

from somnoflow.recording import DAY_S
from somnoflow.staging.time_text import clock_text

_STEPS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440, 2880, 10080)
_SHORTEST_STEP_IN_HOURS_S = 1800


@dataclass(frozen=True)
class Tick:
    time_s: float
    """From the start of the recording."""
    label: str


def ticks(duration_s: float, clock_s: float | None, most: int) -> list[Tick]:
    """At most `most` ticks, at round times of day; or, without a clock, from the start."""
    step_s = _step_s(duration_s, most)
    start_s = clock_s or 0.0
    first = math.ceil(start_s / step_s)
    last = math.floor((start_s + duration_s) / step_s)
    marks = []
    for moment_s in range(first * step_s, last * step_s + 1, step_s):
        if clock_s is not None:
            label = clock_text(moment_s % DAY_S)
        elif step_s < _SHORTEST_STEP_IN_HOURS_S:
            label = f"{moment_s // 60} min"
        else:
            label = f"{moment_s / 3600:g} h"
        marks.append(Tick(moment_s - start_s, label))
    return marks


def _step_s(duration_s: float, most: int) -> int:
    for step_min in _STEPS_MIN:
        if duration_s / (60 * step_min) < most:
            return 60 * step_min
    return 60 * _STEPS_MIN[-1]
