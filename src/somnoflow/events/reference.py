"""A night's scored events as the truth for one kind of event, on that kind's segments."""

from dataclasses import dataclass

import numpy as np

from somnoflow.events.inputs import EventInputs
from somnoflow.events.kinds import EVENT_KINDS, MINUTE_S, MINUTES, count_minutes
from somnoflow.events.spans import POSITIVE_S, SEGMENT_S, Spans, join_segments, segment_starts_s
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import EventType
from somnoflow.support.arrays import BoolArray, FloatArray

# Half of the shortest breathing event, so that each event marks at least one minute.
_LEAST_APNEA_IN_MINUTE_S = 5.0


@dataclass(frozen=True)
class Reference:
    """What a detector is trained on and scored against."""

    events: Spans
    looked_at: Spans
    """The time that was scored and, except for apnea minutes, had a usable signal."""
    starts_s: FloatArray
    """The segments' starts. For apnea from the heartbeat, a segment is a minute."""
    truth: BoolArray
    """By segment, whether it holds an event."""
    counted: BoolArray
    """By segment, whether it lies within `looked_at`."""


def reference_for(inputs: EventInputs, kind: str) -> Reference:
    """The truth for this kind of event in one night."""
    scored_time = _scored_time(inputs)
    if kind == MINUTES:
        return _reference_by_minute(inputs, scored_time)
    usable = inputs.usable[EVENT_KINDS[kind].signal]
    mid_seconds = np.arange(int(inputs.duration_s)) + 0.5
    looked_at = Spans.where(scored_time.contains(mid_seconds) & usable.contains(mid_seconds), 1)
    # Some software gives a snore or an eye movement no length.
    events = inputs.scored_events(*EVENT_KINDS[kind].types).lengthened_to(POSITIVE_S)
    starts_s = segment_starts_s(inputs.duration_s)
    return Reference(
        events=events,
        looked_at=looked_at,
        starts_s=starts_s,
        truth=events.cover(starts_s, SEGMENT_S, least_s=POSITIVE_S),
        counted=looked_at.cover(starts_s, SEGMENT_S, least_s=SEGMENT_S),
    )


def _scored_time(inputs: EventInputs) -> Spans:
    """When events are taken to be scored: in the staged epochs, or throughout without any."""
    scored = inputs.stages != Stage.UNSCORED
    if not scored.any():
        scored = np.ones(len(scored), dtype=bool)
    return Spans.where(scored, 1 / EPOCH_S)


def _reference_by_minute(inputs: EventInputs, scored_time: Spans) -> Reference:
    """From minute labels if the night has them, and else from its apneas and hypopneas.

    A labelled minute counts even if it has no beats, so that a detector cannot skip hard minutes.
    """
    starts_s = np.arange(count_minutes(len(inputs.stages))) * MINUTE_S
    labelled = inputs.scored_events(EventType.APNEA_MINUTE, EventType.CLEAR_MINUTE)
    if len(labelled):
        counted = labelled.cover(starts_s, MINUTE_S, least_s=MINUTE_S / 2)
        apnea_minutes = inputs.scored_events(EventType.APNEA_MINUTE)
        truth = apnea_minutes.cover(starts_s, MINUTE_S, least_s=MINUTE_S / 2)
    else:
        counted = scored_time.cover(starts_s, MINUTE_S, least_s=MINUTE_S)
        events = inputs.scored_events(*EVENT_KINDS["apnea-or-hypopnea"].types)
        truth = events.cover(starts_s, MINUTE_S, least_s=_LEAST_APNEA_IN_MINUTE_S)
    return Reference(
        events=join_segments(truth, np.ones(len(truth)), step_s=MINUTE_S, length_s=MINUTE_S),
        looked_at=Spans.where(counted, 1 / MINUTE_S),
        starts_s=starts_s,
        truth=truth,
        counted=counted,
    )
