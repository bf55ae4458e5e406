"""Our rules for apneas and hypopneas: breaths that shrink against those of the last two minutes."""

from dataclasses import dataclass

import numpy as np
import scipy

from somnoflow.events import traces
from somnoflow.events.spans import Spans
from somnoflow.features.windows import missing_like
from somnoflow.recording import Channel, Role
from somnoflow.signals.cleaning import LONGEST_BREATH_S
from somnoflow.signals.stretches import bridge
from somnoflow.support.arrays import BoolArray, FloatArray

SHORTEST_EVENT_S = 10.0
_BAND_HZ = (None, 1.0)
# Five seconds of a trace, which hold a whole breath.
_BREATH_WINDOW = round(5 * traces.RATE_HZ) + 1
# When apneas follow each other, most of the time is apnea. So the baseline is a high percentile.
_BASELINE_S = 120.0
_BASELINE_PERCENTILE = 80

# The limits below are shares of the baseline.
# The AASM asks airflow to fall by 90 %, and noise hides some of that fall.
_APNEA_LIMIT_AIRFLOW = 0.15
# A belt goes on moving during an obstruction.
_APNEA_LIMIT_OTHER = 0.3
# The AASM's rule of 1999, since an arousal cannot be seen without EEG.
_HYPOPNEA_LIMIT = 0.5
_HYPOPNEA_LIMIT_WITH_DESATURATION = 0.7

# A desaturation's trough may come this long after the end of its event.
_OXYGEN_LAG_S = 45.0
# Breathing under this share of the night's usual depth, for longer than any apnea, is a sensor off.
_SENSOR_OFF_LIMIT = 0.1


@dataclass(frozen=True)
class BreathingEvents:
    apneas: Spans
    hypopneas: Spans
    usable: BoolArray
    """Whether any sensor worked, at `traces.RATE_HZ`."""


def relative_depth(channel: Channel, length: int) -> FloatArray:
    """A trace of the breaths' depth as a share of their baseline. NaN where the sensor is off.

    The baseline is the lower of those before and after. That tells an event, which ends, from a
    sensor that slips and stays low.
    """
    wave = traces.filtered(channel, _BAND_HZ, LONGEST_BREATH_S, length)
    if np.isnan(wave).all():
        return wave
    bridged = bridge(wave)
    peaks = scipy.ndimage.maximum_filter1d(bridged, _BREATH_WINDOW)
    troughs = scipy.ndimage.minimum_filter1d(bridged, _BREATH_WINDOW)
    # A window sees a breath from half its width away, which shortens each pause. A running minimum
    # of the same width gives the pause its length back.
    depth = missing_like(scipy.ndimage.minimum_filter1d(peaks - troughs, _BREATH_WINDOW), wave)

    usual_depth = np.nanpercentile(depth, _BASELINE_PERCENTILE)
    breathing = depth > _SENSOR_OFF_LIMIT * usual_depth
    sensor_off = Spans.where(~breathing, traces.RATE_HZ).lasting(LONGEST_BREATH_S)
    depth[sensor_off.contains(np.arange(length) / traces.RATE_HZ)] = np.nan
    if np.isnan(depth).all():
        return depth

    before = traces.running_percentile(depth, _BASELINE_PERCENTILE, _BASELINE_S, "before")
    after = traces.running_percentile(depth, _BASELINE_PERCENTILE, _BASELINE_S, "after")
    return depth / np.maximum(np.minimum(before, after), 1e-30)


def find_breathing_events(
    channels: list[Channel], desaturations: Spans, length: int
) -> BreathingEvents:
    """Find apneas and hypopneas, by airflow wherever it works and else by the other sensors."""
    airflow = _deepest_with_role(channels, Role.AIRFLOW, length)
    depth = airflow
    for role in (Role.RESPIRATION, Role.EFFORT):
        depth = np.where(np.isnan(depth), _deepest_with_role(channels, role, length), depth)

    apnea_limit = np.where(np.isnan(airflow), _APNEA_LIMIT_OTHER, _APNEA_LIMIT_AIRFLOW)
    apneas = _spans_below(depth, apnea_limit)

    halved = _spans_below(depth, _HYPOPNEA_LIMIT)
    reduced = _spans_below(depth, _HYPOPNEA_LIMIT_WITH_DESATURATION)
    candidates = (halved + reduced[_desaturates(reduced, desaturations)]).merged()
    hypopneas = candidates[apneas.covered_s(candidates.start_s, candidates.stop_s) == 0]
    return BreathingEvents(
        apneas=_scored_by_depth(apneas, depth),
        hypopneas=_scored_by_depth(hypopneas, depth),
        usable=~np.isnan(depth),
    )


def _deepest_with_role(channels: list[Channel], role: Role, length: int) -> FloatArray:
    """The largest relative depth among these sensors: one that still sees breathing is right."""
    deepest = np.full(length, np.nan)
    for channel in channels:
        if channel.role == role:
            deepest = np.fmax(deepest, relative_depth(channel, length))
    return deepest


def _spans_below(depth: FloatArray, limit: float | FloatArray) -> Spans:
    return Spans.where(depth <= limit, traces.RATE_HZ).lasting(SHORTEST_EVENT_S, LONGEST_BREATH_S)


def _desaturates(events: Spans, desaturations: Spans) -> BoolArray:
    """For each event, whether a desaturation reaches its trough during it or soon after."""
    troughs_s = np.sort(desaturations.stop_s)
    n_too_early = troughs_s.searchsorted(events.start_s + SHORTEST_EVENT_S)
    n_by_deadline = troughs_s.searchsorted(events.stop_s + _OXYGEN_LAG_S)
    return n_by_deadline > n_too_early


def _scored_by_depth(events: Spans, depth: FloatArray) -> Spans:
    """An event's score is the share by which its median depth lies below the baseline."""
    depths = events.samples_within(depth, traces.RATE_HZ)
    return events.with_scores(1 - float(np.median(event_depth)) for event_depth in depths)
