"""The papers' rules for discarding a whole recording. Each gives its reason, or None."""

from collections.abc import Mapping

import numpy as np

from somnoflow.hypnogram import EPOCH_S, NO_CLASS, to_classes
from somnoflow.signals.cleaning import GOLDAMMER_BPM, goldammer_filter
from somnoflow.signals.series import Series
from somnoflow.support.arrays import TextArray

# Goldammer et al., II.A and II.B
_MOST_AHI = 5.0
_MOST_FILTERED = 0.25
# Yang 2015, 3.2.3.1
_USUAL_BREATH_S = (3.0, 6.0)
_MOST_UNUSUAL = 0.1
# Fonseca et al. 2017, II.A
_LEAST_DEEP = 0.05
_LEAST_REM = 0.15
_LEAST_EFFICIENCY = 0.75
_LEAST_HOURS = 7.0

RECORDING_RULES = (
    "irregular-beats",
    "noisy-respiration",
    "irregular-sleep",
    "apnea-or-cvd",
    "sleep-wake-only",
)


def irregular_beats(series: Series) -> str | None:
    """Goldammer's rule: too many intervals are outliers, or the rate is implausible."""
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
    """The thesis's rule: too many breaths are unusually short or long."""
    if series.breaths is None:
        return "it has no breaths"
    peaks = series.breaths.peaks
    lengths_s = peaks.lengths_s[peaks.valid]
    unusual = np.mean((lengths_s < _USUAL_BREATH_S[0]) | (lengths_s > _USUAL_BREATH_S[1]))
    if unusual > _MOST_UNUSUAL:
        return f"{unusual:.0%} of its breaths are under 3 s or over 6 s, more than 10 %"
    return None


def irregular_sleep(hypnogram: TextArray) -> str | None:
    """Fonseca's regular sleepers pass. Time in bed is the time that has a stage."""
    classes = to_classes(hypnogram, "stages4")
    wake, light, deep, rem = np.bincount(classes[classes != NO_CLASS], minlength=4).tolist()
    asleep = max(light + deep + rem, 1)
    for what, value, least in (
        ("deep sleep", deep / asleep, _LEAST_DEEP),
        ("REM sleep", rem / asleep, _LEAST_REM),
        ("sleep efficiency", asleep / (asleep + wake), _LEAST_EFFICIENCY),
    ):
        if value < least:
            return f"its {what} is {value:.1%}, under {least:.0%}"
    hours = (asleep + wake) * EPOCH_S / 3600
    if hours < _LEAST_HOURS:
        return f"its time in bed is {hours:.2f} h, under 7 h"
    return None


def verdicts_on_data(series: Series, hypnogram: TextArray) -> dict[str, str]:
    """The reason of each rule that would exclude the recording, for those that need its data."""
    verdicts = {
        "irregular-beats": irregular_beats(series),
        "noisy-respiration": noisy_respiration(series),
        "irregular-sleep": irregular_sleep(hypnogram),
    }
    return {rule: reason for rule, reason in verdicts.items() if reason}


def verdicts_on_covariates(covariates: Mapping[str, float]) -> dict[str, str]:
    """The reason of each rule that would exclude the recording, for those that need covariates."""
    verdicts = {}
    apnea = outside(covariates, "ahi", least=None, most=_MOST_AHI)
    cardiovascular_disease = outside(covariates, "cvd", least=None, most=0)
    if reason := apnea or cardiovascular_disease:
        verdicts["apnea-or-cvd"] = reason
    if covariates.get("sleep_wake_only"):
        verdicts["sleep-wake-only"] = "only sleep and wake were scored"
    return verdicts


def outside(
    covariates: Mapping[str, float], name: str, least: float | None, most: float | None
) -> str | None:
    """Why a covariate is outside its limits, or None if it is within. An unknown one is outside."""
    if name not in covariates:
        return f"its {name} is unknown"
    if least is not None and covariates[name] < least:
        return f"its {name} is {covariates[name]:g}, below {least:g}"
    if most is not None and covariates[name] > most:
        return f"its {name} is {covariates[name]:g}, above {most:g}"
    return None
