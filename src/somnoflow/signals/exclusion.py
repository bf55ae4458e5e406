"""The papers' rules for discarding a whole recording. Each gives its reason, or None."""

from collections.abc import Callable

import numpy as np

from somnoflow.hypnogram import EPOCH_S
from somnoflow.signals.cleaning import GOLDAMMER_BPM, goldammer_filter
from somnoflow.signals.series import Series

_MOST_FILTERED = 0.25  # Goldammer et al., II.B
_USUAL_BREATH_S, _MOST_UNUSUAL = (3.0, 6.0), 0.1  # Yang 2015, 3.2.3.1


def irregular_beats(series: Series) -> str | None:
    if series.beats is None:
        return "it has no beats"
    kept = int(goldammer_filter(series.beats).valid.sum())
    removed = 1 - kept / len(series.beats.valid)
    if removed > _MOST_FILTERED:
        return f"the 15 % filter removes {removed:.0%} of its beat intervals, more than 25 %"
    per_minute = kept / (series.n_epochs * EPOCH_S / 60)
    if not GOLDAMMER_BPM[0] <= per_minute <= GOLDAMMER_BPM[1]:
        return f"it has {per_minute:.0f} filtered beat intervals a minute, outside 35 to 140"
    return None


def noisy_respiration(series: Series) -> str | None:
    if series.breaths is None:
        return "it has no breaths"
    peaks = series.breaths.peaks
    lengths_s = peaks.lengths_s[peaks.valid]
    unusual = np.mean((lengths_s < _USUAL_BREATH_S[0]) | (lengths_s > _USUAL_BREATH_S[1]))
    if unusual > _MOST_UNUSUAL:
        return f"{unusual:.0%} of its breaths are under 3 s or over 6 s, more than 10 %"
    return None


SIGNAL_RULES: dict[str, Callable[[Series], str | None]] = {
    "irregular-beats": irregular_beats,
    "noisy-respiration": noisy_respiration,
}
