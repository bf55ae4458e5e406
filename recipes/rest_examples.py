"""What the rest detectors learn from: real days and nights, each also as other devices give it.

No public set has whole days scored, so the labels of days are weak. In nsrdb they are the time of
day. In nsr2db and chf2db they come from the model-labelled nights, and the rest of the day is
taken for being up if its heart rate is above the night's. No figure is scored against those.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from somnoflow.features import feature_columns, feature_names
from somnoflow.features.excerpts import without_irregular_rhythm
from somnoflow.features.night import Need, Night
from somnoflow.features.transforms import transform
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import EPOCH_S, EPOCHS_PER_HOUR, NO_CLASS, to_classes
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.recording import HeartRate, Recording
from somnoflow.signals.derive import derive_series
from somnoflow.signals.heart_rate import STEP_S
from somnoflow.support.arrays import FloatArray, IntArray

REST = 0
UP = 1
SCORED = ("slpdb", "ucddb", "sleep-accel")
COHORTS = (*SCORED, "apnea-ecg", "nsrdb", "nsr2db", "chf2db")


def _names_without(feature_set: str, words: tuple[str, ...]) -> list[str]:
    names = []
    for name in feature_names(feature_set):
        if not any(word in name for word in words):
            names.append(name)
    return names


# Left out: what depends on the whole recording, on lost beats, or on too short a window.
# The first of both lists is the log heart rate.
RATE_FEATURES = _names_without("ours-heart-rate", ("surge", "before", "after"))
BEAT_FEATURES = RATE_FEATURES + [
    name
    for name in _names_without("ours-beats", ("lost", "raw", "mean"))
    if not name.endswith(("_30", "_60", "_300"))
]


@dataclass(frozen=True)
class Person:
    """One recording of someone, and who they are."""

    cohort: str
    subject: str
    name: str
    recording: Recording


@dataclass(frozen=True)
class Example:
    """A recording's features and labels, ready to learn from."""

    person: Person
    labels: IntArray
    """`REST`, `UP` or `NO_CLASS`, by epoch."""
    weights: FloatArray
    from_beats: list[FloatArray]
    """`BEAT_FEATURES` as recorded, then with holes. Empty for a watch."""
    from_rate: list[FloatArray]
    """`RATE_FEATURES` as recorded, then as a watch would give them."""


def read_cohort(data: Path, cohort: str) -> list[Person]:
    """Read every recording of a cohort. `data` holds a folder for each cohort."""
    dataset = cohort if cohort in (*SCORED, "apnea-ecg") else None
    options = ReadOptions(kind="rr-intervals" if cohort in ("nsr2db", "chf2db") else None)
    found = find_recordings(str(data / cohort), dataset, options)
    people = []
    for entry in found.entries:
        subject = entry.subject if dataset else entry.name
        people.append(Person(cohort, subject, entry.name, found.read(entry, options)))
    return people


def night_of(recording: Recording) -> Night:
    return Night(recording, derive_series(recording, "recording"))


def as_heart_rate(night: Night, every_s: float = STEP_S) -> Recording:
    """The night as a heart rate, rounded to whole beats per minute, with no beat times."""
    step = round(every_s / STEP_S)
    times_s = (np.arange(len(night.heart_rate_bpm)) + 0.5) * STEP_S
    readings = HeartRate(times_s[::step], np.round(night.heart_rate_bpm[::step]))
    return Recording(night.recording.duration_s, heart_rate=readings)


def make_example(data: Path, person: Person) -> Example:
    rng = np.random.default_rng(zlib.crc32(person.name.encode()))
    night = night_of(person.recording)
    from_beats = []
    if night.has(Need.BEATS):
        from_beats = [
            _features(night, BEAT_FEATURES),
            _features(night_of(_with_holes(night, rng)), BEAT_FEATURES),
        ]
    watch = night_of(_as_a_watch(without_irregular_rhythm(night), rng))
    from_rate = [_features(night, RATE_FEATURES), _features(watch, RATE_FEATURES)]
    labels, weights = _labels(data, person, log_heart_rate=from_rate[0][:, 0])
    return Example(person, labels, weights, from_beats, from_rate)


def _features(night: Night, names: list[str]) -> FloatArray:
    night = without_irregular_rhythm(night)
    usable = usable_epochs(night, Need.BEATS if night.has(Need.BEATS) else Need.HEART_RATE)
    return np.where(usable[:, None], feature_columns(night, names), np.nan)


def _with_holes(night: Night, rng: np.random.Generator) -> Recording:
    """The beats as a chest strap gives them: less exact, and with a gap about twice a minute."""
    jitter_s = rng.uniform(0, 0.004)
    beats_s = night.beats.times_s + rng.normal(0, jitter_s, len(night.beats.times_s))
    period_s = rng.uniform(25, 60)
    hole_s = rng.uniform(0.08, 0.25) * period_s
    return Recording(night.recording.duration_s, beat_times_s=beats_s[beats_s % period_s > hole_s])


def _as_a_watch(night: Night, rng: np.random.Generator) -> Recording:
    """The heart rate as a watch gives it: smoothed, noisy, rounded, and read every 5 to 60 s."""
    known = np.flatnonzero(~np.isnan(night.heart_rate_bpm))
    bpm = ndimage.gaussian_filter1d(night.heart_rate_bpm[known], rng.uniform(0.3, 1.5))
    bpm += rng.normal(0, rng.uniform(0, 2), len(bpm))
    step = rng.choice([1, 1, 1, 2, 3, 6, 12])
    readings = HeartRate((known[::step] + 0.5) * STEP_S, np.round(bpm[::step]))
    return Recording(night.recording.duration_s, heart_rate=readings)


def _labels(data: Path, person: Person, log_heart_rate: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each epoch's label and its weight."""
    labels = np.full(len(log_heart_rate), NO_CLASS)
    weights = np.ones(len(log_heart_rate))
    model_labels = data / "model-labelled" / person.cohort / f"{person.name}.csv"
    if person.cohort in SCORED:
        classes = to_classes(person.recording.hypnogram(), "stages2")
        labels[classes != NO_CLASS] = REST
        # Lying awake is rest, but little is lost if it is taken for being up.
        weights = np.where(classes == 0, 0.45, 1.5)
    elif person.cohort == "apnea-ecg":
        labels[EPOCHS_PER_HOUR // 2 : -EPOCHS_PER_HOUR // 2] = REST
        weights *= 0.5
    elif person.cohort == "nsrdb":
        # Counted from the midnight before the recording, so that 25 is 01:00.
        hours = (person.recording.start.clock_s + np.arange(len(log_heart_rate)) * EPOCH_S) / 3600
        labels[(hours > 8) & (hours < 21)] = UP
        labels[(hours > 25) & (hours < 29.5)] = REST
        weights *= 1.5
    elif model_labels.exists():
        # In heart failure the rate often does not dip at night, so those days get no labels.
        with_day = person.cohort == "nsr2db"
        labels = _around_labelled_night(pd.read_csv(model_labels), log_heart_rate, with_day)
    return labels, weights


def _around_labelled_night(
    table: pd.DataFrame, log_heart_rate: FloatArray, with_day: bool
) -> IntArray:
    """Rest in the model-labelled night and, `with_day`, being up where the rate is higher.

    The ends of the night are left unlabelled, since they are only roughly known.
    """
    epochs = np.arange(len(log_heart_rate))
    labelled = (table["onset_s"] // EPOCH_S).to_numpy(int)
    asleep = np.isin(epochs, labelled[table["p_wake"] < 0.5])
    margin = 3 * EPOCHS_PER_HOUR // 4
    labels = np.full(len(log_heart_rate), NO_CLASS)
    labels[asleep & (epochs > labelled[0] + margin) & (epochs < labelled[-1] - margin)] = REST
    if with_day:
        smooth = transform(log_heart_rate[:, None], ["smooth:10"])[:, 0]
        outside = (epochs < labelled[0] - margin) | (epochs > labelled[-1] + margin)
        labels[outside & (smooth > np.nanmedian(smooth[asleep]) + 0.05)] = UP
    return labels
