"""Undoing daylight-saving changes in a column of local times.

Some clocks follow a change and some, such as a ring's or a CPAP machine's, do not. So a change is
undone only where the times show it, and one that is merely possible is named.
"""

from dataclasses import dataclass, field

import numpy as np

from somnoflow.io.clocks.zones import Transition, transitions
from somnoflow.notes import Note, warning
from somnoflow.recording import DAY_S
from somnoflow.support.arrays import BoolArray, FloatArray

_HOUR_S = 3600.0
_HOURS_OF_CHANGE = range(5)
# Rows that are merely out of order step back by less than this.
_SHORTEST_STEP_BACK_S = 300.0
# An hour that was lived twice has at least this many times the rows of its neighbours.
_DOUBLED_RATIO = 1.7
_MAY_HIDE_CHANGE = (
    "one of its gaps falls on a daylight-saving clock change in some countries, and may be an "
    "hour off. Settle it with --timezone."
)


@dataclass
class Repair:
    times_s: FloatArray
    """As a clock that never changes would have given them."""
    undone: list[Transition] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def undo_clock_changes(local_s: FloatArray, zone_name: str | None, dated: bool) -> Repair:
    """Shift local times as if the clocks had not changed, and say what was undone.

    `local_s` are finite, in the file's order, and count from 1970 if they are `dated`.
    """
    steps_s = np.diff(local_s)
    if np.sum(steps_s < 0) > np.sum(steps_s > 0):  # The newest row comes first.
        repair = undo_clock_changes(local_s[::-1], zone_name, dated)
        repair.times_s = repair.times_s[::-1]
        return repair
    repair = Repair(local_s.copy())
    if not steps_s.any():
        return repair
    # A step longer than this is a gap.
    slack_s = 3 * float(np.median(steps_s[steps_s > 0])) + 5
    # In a list of events, an hour without any is nothing odd.
    is_regular = np.sum(np.abs(steps_s) > slack_s) <= max(0.05 * len(steps_s), 1)
    candidates = transitions(zone_name, local_s.min(), local_s.max()) if dated else []
    zone_applies = dated and zone_name is not None
    # A jump of just an hour fits one zone's rule best, so it is looked for before any looser fit.
    jumps = _jumps_of_an_hour(local_s, slack_s)
    seen_jumps = {(jump.local_s, jump.shift_s) for jump in jumps}
    candidates.sort(
        key=lambda transition: (transition.local_s, transition.shift_s) not in seen_jumps
    )
    for transition in candidates:
        if _near_any(transition, repair.undone):
            continue
        if transition.shift_s > 0:
            forward_slack_s = slack_s if is_regular else 0.0
            _undo_forward(local_s, transition, forward_slack_s, zone_applies, repair)
        else:
            _undo_back(local_s, transition, slack_s, zone_applies, repair)
    for jump in jumps:
        if _near_any(jump, repair.undone):
            continue
        if jump.shift_s < 0:
            _undo_back(local_s, jump, slack_s, zone_applies=False, repair=repair)
        elif not dated and is_regular:
            repair.notes.append(
                warning(
                    f"its times skip the hour from {_clock_text(jump)}. If that is a "
                    "daylight-saving clock change and no gap, write the dates too."
                )
            )
    repair.undone.sort(key=lambda transition: transition.local_s)
    repair.notes = list(dict.fromkeys(repair.notes))
    return repair


def _jumps_of_an_hour(local_s: FloatArray, slack_s: float) -> list[Transition]:
    """Steps of an hour either way, from a whole hour of the night."""
    steps_s = np.diff(local_s)
    slack_s = min(slack_s, _HOUR_S / 4)
    jumps = []
    for row in np.flatnonzero(np.abs(np.abs(steps_s) - _HOUR_S) <= slack_s):
        hour_s = round(local_s[row] / _HOUR_S) * _HOUR_S
        if abs(hour_s - local_s[row]) <= slack_s and hour_s % DAY_S // _HOUR_S in _HOURS_OF_CHANGE:
            jumps.append(Transition(hour_s, float(np.sign(steps_s[row])) * _HOUR_S))
    return jumps


def _near_any(transition: Transition, others: list[Transition]) -> bool:
    return any(abs(transition.local_s - other.local_s) < DAY_S for other in others)


def _undo_forward(
    local_s: FloatArray, transition: Transition, slack_s: float, zone_applies: bool, repair: Repair
) -> None:
    """Undo a change that skips an hour, if the times skip it too."""
    before = local_s < transition.local_s
    after = local_s >= transition.local_s + transition.shift_s
    if not before.any() or before.all():
        return
    # A phone may stamp a row or two before it notices the change.
    skipped = ~before & ~after & (local_s > transition.local_s + min(slack_s, 60))
    if skipped.any():
        if zone_applies:
            repair.notes.append(Note(_not_followed_text(transition)))
        return
    if not after.any():
        return
    pause_s = local_s[after].min() - local_s[~after].max() - transition.shift_s
    if zone_applies or pause_s <= slack_s:
        _undo(after, transition, repair)
    elif pause_s < DAY_S / 4:
        repair.notes.append(warning(_MAY_HIDE_CHANGE))


def _undo_back(
    local_s: FloatArray, transition: Transition, slack_s: float, zone_applies: bool, repair: Repair
) -> None:
    """Undo a change that repeats an hour, if the times step back or pause in it."""
    first_repeated_s = transition.local_s + transition.shift_s
    after = local_s >= transition.local_s
    near = (local_s >= first_repeated_s - slack_s) & (local_s < transition.local_s + slack_s)
    goes_back = near[:-1] & near[1:] & (np.diff(local_s) < -_SHORTEST_STEP_BACK_S)
    if goes_back.any():
        second_pass = np.arange(len(local_s)) > np.argmax(goes_back)
        _undo(np.where(near, second_pass, after), transition, repair)
        return
    if not after.any() or after.all():
        return
    ordered_s = np.sort(local_s)
    pauses = np.diff(ordered_s) > max(slack_s, _SHORTEST_STEP_BACK_S)
    pauses &= (ordered_s[1:] > first_repeated_s) & (ordered_s[:-1] < transition.local_s)
    if pauses.any() and zone_applies:
        _undo(local_s > ordered_s[np.argmax(pauses)], transition, repair)
    elif pauses.any():
        repair.notes.append(warning(_MAY_HIDE_CHANGE))
    elif _is_doubled(local_s, first_repeated_s):
        repair.notes.append(
            warning(
                f"the hour before {_clock_text(transition)} has twice the rows, as when a "
                "daylight-saving clock change is sorted away. That hour is mixed, and later times "
                "are an hour early."
            )
        )
    elif zone_applies:
        repair.notes.append(Note(_not_followed_text(transition)))


def _is_doubled(local_s: FloatArray, hour_s: float) -> bool:
    edges_s = hour_s + _HOUR_S * np.array([-1, 0, 1, 2])
    before, within, after = np.histogram(local_s, edges_s)[0]
    return bool(within > _DOUBLED_RATIO * max(before, after) > 0)


def _undo(rows: BoolArray, transition: Transition, repair: Repair) -> None:
    repair.times_s[rows] -= transition.shift_s
    repair.undone.append(transition)
    direction = "forward" if transition.shift_s > 0 else "back"
    repair.notes.append(
        Note(
            f"its clock goes {direction} at {_clock_text(transition)}, which was undone as a "
            "daylight-saving clock change."
        )
    )


def _not_followed_text(transition: Transition) -> str:
    return (
        f"its times run on through the daylight-saving clock change at {_clock_text(transition)}, "
        "so its clock was taken not to have changed."
    )


def _clock_text(transition: Transition) -> str:
    minutes = round(transition.local_s % DAY_S / 60)
    return f"{minutes // 60:02}:{minutes % 60:02}"
