"""The 3 cardiorespiratory features of Fonseca et al. (2017), Table IV.

Coordination is the phase recurrence of Bettermann et al. (2002): a beat falls at the same point of
the breath as the beat a pattern's length earlier, to within 0.03 of a breath, three beats running.
The paper gives it no window, so it shares the co-power's. Only the beats' coverage rule applies.
"""

import numpy as np
import scipy

from somnoflow.features import spectra, windows
from somnoflow.features.groups import fonseca_rules as rules
from somnoflow.features.night import Columns, FeatureGroup, Need, Night, listed, prefixed
from somnoflow.features.windows import Windows
from somnoflow.signals.series import RESPIRATION_RATE_HZ
from somnoflow.support.arrays import FloatArray

_PREFIX = "fonseca_"
_WINDOW_S = 270
_RATE_HZ = 2.0
_BAND_HZ = (0.1, 0.5)
# Bettermann et al. 2002
_PHASE_TOLERANCE = 0.03
_MIN_RUN_BEATS = 3
_FEATURES = listed(
    _PREFIX,
    [
        (
            "copower",
            "ln s",
            _WINDOW_S,
            "Log cross-power of intervals and standardised breathing, 0.1 to 0.5 Hz",
        ),
        ("coordination_short", "1", _WINDOW_S, "Share of beats whose phase recurs after 3 to 5"),
        ("coordination_long", "1", _WINDOW_S, "Share of beats whose phase recurs after 6 to 8"),
    ],
)


def _compute(night: Night) -> Columns:
    effort = rules.Effort.of(night)
    columns = {"copower": _copower(night, effort.wave)} | _coordination(night, effort)
    return rules.interpolate_rejected(
        prefixed(_PREFIX, columns), _FEATURES, rules.beats_cover(night)
    )


def _copower(night: Night, wave: FloatArray) -> FloatArray:
    """The log cross-power of the beat intervals and the standardised breathing."""
    tachogram = spectra.tachogram(night.beats, night.n_epochs)
    heart = _downsampled_segments(tachogram, spectra.TACHOGRAM_RATE_HZ, night.n_epochs)
    breathing = _downsampled_segments(wave, RESPIRATION_RATE_HZ, night.n_epochs)
    taper = scipy.signal.get_window("hann", heart.shape[1])
    frequencies_hz, cross_density = scipy.signal.csd(
        spectra.centred(heart), spectra.centred(breathing), _RATE_HZ, taper, detrend=False
    )
    power = spectra.band_power(frequencies_hz, np.abs(cross_density), _BAND_HZ)
    known_share = ~np.isnan(breathing) @ taper**2 / np.sum(taper**2)
    return windows.log(windows.ratio(power, known_share * windows.std(breathing)))


def _downsampled_segments(values: FloatArray, rate_hz: float, n_epochs: int) -> FloatArray:
    step = round(rate_hz / _RATE_HZ)
    return spectra.segments(values[::step], _RATE_HZ, n_epochs, _WINDOW_S)


def _coordination(night: Night, effort: rules.Effort) -> Columns:
    """The share of beats whose phase in the breath recurs. Phase is counted in breaths."""
    beats_s = night.beats.times_s
    onsets_s = effort.turns[~effort.is_peak] / RESPIRATION_RATE_HZ
    phase = np.full(len(beats_s), np.nan)
    if len(onsets_s):
        phase = np.interp(beats_s, onsets_s, np.arange(len(onsets_s)), left=np.nan, right=np.nan)
    phase = windows.missing_like(phase, night.respiration_at(beats_s))
    within = Windows.of_events(beats_s, night.centres_s, _WINDOW_S)
    columns = {}
    for name, lengths in (("short", rules.SHORT_PATTERNS), ("long", rules.LONG_PATTERNS)):
        recurs = np.zeros(len(beats_s), dtype=bool)
        for length in lengths:
            breaths = phase[length:] - phase[:-length]
            is_whole_number = np.abs(breaths - np.rint(breaths)) < _PHASE_TOLERANCE
            same_phase = is_whole_number & (breaths > 0.5)
            recurs[length:] |= rules.in_long_runs(same_phase, _MIN_RUN_BEATS)
        rows = within.rows(windows.missing_like(recurs, phase))
        columns[f"coordination_{name}"] = windows.mean(rows)
    return columns


FONSECA_COUPLING = FeatureGroup(
    "fonseca-coupling",
    "Fonseca et al. 2017, Table IV",
    (Need.BEATS, Need.RESPIRATION),
    _FEATURES,
    _compute,
)
