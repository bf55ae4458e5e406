"""Our rules for apneas and hypopneas: breaths that shrink against those of the last two minutes."""

import numpy as np
from scipy import ndimage

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.events import traces
from somnoflow.events.spans import Spans
from somnoflow.recording import Channel, Role
from somnoflow.signals.cleaning import LONGEST_BREATH_S
from somnoflow.signals.stretches import bridge

SHORTEST_S = 10.0
_BREATH = round(5 * traces.RATE_HZ) + 1
# When apneas follow each other, most of the time is apnea, and the baseline is the largest breaths.
_BASELINE_S, _BASELINE_PERCENT = 120.0, 80
# The AASM asks airflow to fall by 90 %, of which noise hides some. A belt moves in an obstruction.
_APNEA_AIRFLOW, _APNEA_OTHER = 0.15, 0.3
# The AASM's 1999 rule, since an arousal cannot be seen without EEG.
_HYPOPNEA_ALONE, _HYPOPNEA_WITH_DESATURATION = 0.5, 0.7
_OXYGEN_LAG_S = 45.0
# Breathing this shallow for longer than any apnea, against the night's usual, is a sensor off.
_OFF_SHARE = 0.1


def relative_depth(channel: Channel, length: int) -> FloatArray:
    """The breaths' height over their baseline. NaN where the sensor is off.

    The baseline is the lower of those before and after. A sensor that slips stays low, and an
    event ends.
    """
    wave = traces.filtered(channel, (None, 1.0), LONGEST_BREATH_S, length)
    if np.isnan(wave).all():
        return wave
    whole = bridge(wave)
    height = ndimage.maximum_filter1d(whole, _BREATH) - ndimage.minimum_filter1d(whole, _BREATH)
    # A window sees a breath from half its width away. This gives each pause its length back.
    height = ndimage.minimum_filter1d(height, _BREATH) + 0 * wave
    shallow = ~(height > _OFF_SHARE * np.nanpercentile(height, _BASELINE_PERCENT))
    off = Spans.where(shallow, traces.RATE_HZ).lasting(LONGEST_BREATH_S)
    height[off.hold(np.arange(length) / traces.RATE_HZ)] = np.nan
    if np.isnan(height).all():
        return height
    levels = [traces.running_level(height, _BASELINE_PERCENT, _BASELINE_S, one) for one in (-1, 1)]
    return height / np.maximum(np.minimum(*levels), 1e-30)


def find_breathing_events(
    channels: list[Channel], desaturations: Spans, length: int
) -> tuple[Spans, Spans, BoolArray]:
    """Apneas, hypopneas, and when any sensor worked. Airflow is used wherever it is there."""
    depth, apnea_limit = np.full(length, np.nan), np.full(length, _APNEA_OTHER)
    for role in (Role.AIRFLOW, Role.RESPIRATION, Role.EFFORT):
        depths = np.array([relative_depth(one, length) for one in channels if one.role == role])
        if len(depths):
            # Of two sensors, the one that still sees breathing is right.
            depth = np.where(np.isnan(depth), np.fmax.reduce(depths), depth)
        if role == Role.AIRFLOW:
            apnea_limit[~np.isnan(depth)] = _APNEA_AIRFLOW

    def below(limit: float | FloatArray) -> Spans:
        return Spans.where(depth <= limit, traces.RATE_HZ).lasting(SHORTEST_S, LONGEST_BREATH_S)

    def scored(spans: Spans) -> Spans:
        return spans.scored(1 - float(np.median(one)) for one in spans.each(depth, traces.RATE_HZ))

    apneas = below(apnea_limit)
    halved, lesser = below(_HYPOPNEA_ALONE), below(_HYPOPNEA_WITH_DESATURATION)
    troughs_s = np.sort(desaturations.stop_s)
    desaturates = troughs_s.searchsorted(lesser.stop_s + _OXYGEN_LAG_S) > troughs_s.searchsorted(
        lesser.start_s + SHORTEST_S
    )
    reduced = (halved + lesser[desaturates]).merged()
    hypopneas = reduced[apneas.covered_s(reduced.start_s, reduced.stop_s) == 0]
    return scored(apneas), scored(hypopneas), ~np.isnan(depth)
