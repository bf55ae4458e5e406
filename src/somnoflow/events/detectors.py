"""Training any event detector on some nights, and applying it to another."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from somnoflow.errors import CohortError
from somnoflow.events import hmm
from somnoflow.events.cycles import N_CYCLE_FEATURES, without_levels
from somnoflow.events.heartbeat import ApneaModel, fit_apnea_trees
from somnoflow.events.inputs import EventInputs
from somnoflow.events.kinds import (
    CYCLES,
    EVENT_KINDS,
    MINUTE_S,
    MINUTES,
    OURS,
    TEMPLATES,
    TRANSFER,
    count_minutes,
)
from somnoflow.events.reference import reference_for
from somnoflow.events.spans import (
    POSITIVE_S,
    SEGMENT_S,
    SEGMENT_STEP_S,
    Spans,
    join_segments,
    segment_starts_s,
)
from somnoflow.hypnogram import NO_CLASS
from somnoflow.support.arrays import BoolArray, FloatArray

_MOST_POSITIVES_PER_NIGHT = 300
_MOST_SEGMENTS_FOR_BAUM_WELCH = 6000


@dataclass(frozen=True)
class Detection:
    """What a detector found in one night."""

    events: Spans
    positive: BoolArray
    """By segment, whether it is called an event."""
    scores: FloatArray
    """By segment, from 0 to 1. NaN where there is no signal."""

    @classmethod
    def of_scores(cls, scores: FloatArray, kind: str) -> "Detection":
        """Call each segment that scores above 0.5 positive, and join their runs into events."""
        positive = scores > 0.5
        if kind == MINUTES:
            events = join_segments(positive, scores, step_s=MINUTE_S, length_s=MINUTE_S)
        else:
            events = join_segments(positive, scores, step_s=SEGMENT_STEP_S, length_s=SEGMENT_S)
        return cls(events, positive, scores)


Detector = Callable[[EventInputs], Detection]
Nights = Iterable[tuple[str, EventInputs]]
"""Each night's subject and inputs."""
_SegmentClassifier = hmm.Committee | hmm.HmmPerClass


def train_detector(model: str, kind: str, nights: Nights, templates: int, seed: int) -> Detector:
    """Train one of `EVENT_MODELS` on scored nights. Our rules ignore the nights.

    `templates` is the most segments that `hmm-templates` keeps. Raises `CohortError` unless the
    nights have segments both with the event and without.
    """
    if kind == MINUTES:
        apnea_model = train_apnea_model(nights, seed, model)
        return partial(detect_minutes, [apnea_model])
    if model == OURS:
        return partial(_detect_by_rules, kind)
    classifier = _train_hmm(model, kind, (night for _, night in nights), templates, seed)

    def detect(night: EventInputs) -> Detection:
        return Detection.of_scores(_segment_scores(classifier, kind, night), kind)

    return detect


def detect_within_night(
    model: str, kind: str, night: EventInputs, templates: int, seed: int
) -> Detection:
    """Train one of the thesis's models on each half of the night, and apply it to the other half.

    The result is optimistic, because the same person is in training and test.
    """
    n_segments = len(segment_starts_s(night.duration_s))
    first_half = 2 * np.arange(n_segments) < n_segments
    scores = np.empty(n_segments)
    for tested in (first_half, ~first_half):
        classifier = _train_hmm(model, kind, [night], templates, seed, allowed=~tested)
        scores[tested] = _segment_scores(classifier, kind, night)[tested]
    return Detection.of_scores(scores, kind)


def train_apnea_model(nights: Nights, seed: int, model: str = OURS) -> ApneaModel:
    """Train one of the `APNEA_MODELS`."""
    features = []
    labels = []
    subjects = []
    for subject, night in nights:
        assert night.minutes is not None
        reference = reference_for(night, MINUTES)
        usable = _usable_minutes(night)
        minutes = night.minutes[usable]
        if model == CYCLES:
            minutes = minutes[:, :N_CYCLE_FEATURES]
        elif model == TRANSFER:
            # A feature that is constant in training has no effect, whatever it is in a new night.
            minutes = without_levels(minutes)
        features.append(minutes)
        labels.append(np.where(reference.counted, reference.truth, NO_CLASS)[usable])
        subjects.append(subject)
    fitted = ApneaModel.fit(features, labels, subjects, seed)
    if model != TRANSFER:
        return fitted
    return replace(fitted, trees=fit_apnea_trees(features, labels, seed))


def detect_minutes(models: list[ApneaModel], night: EventInputs) -> Detection:
    """Find a night's apnea minutes. A minute that cannot be judged has a score of NaN."""
    assert night.minutes is not None
    usable = _usable_minutes(night)
    scores = np.full(len(night.minutes), np.nan)
    scores[usable] = apnea_probabilities(models, night.minutes[usable])
    return Detection.of_scores(scores, MINUTES)


def apnea_probabilities(models: list[ApneaModel], minutes: FloatArray) -> FloatArray:
    """Each minute's probability of apnea, from the features of one night's usable minutes.

    The models' log odds are averaged.
    """
    return scipy.special.expit(np.mean([model.log_odds(minutes) for model in models], axis=0))


def _usable_minutes(night: EventInputs) -> BoolArray:
    middles_s = (np.arange(count_minutes(len(night.stages))) + 0.5) * MINUTE_S
    return night.usable["beats"].contains(middles_s)


def _detect_by_rules(kind: str, night: EventInputs) -> Detection:
    events = night.found[kind]
    positive = events.cover(segment_starts_s(night.duration_s), SEGMENT_S, least_s=POSITIVE_S)
    return Detection(events, positive, scores=positive.astype(np.float64))


def _train_hmm(
    model: str,
    kind: str,
    nights: Iterable[EventInputs],
    templates: int,
    seed: int,
    allowed: BoolArray | None = None,
) -> _SegmentClassifier:
    """Fit one of the thesis's models on a sample of the segments, or of those `allowed`."""
    rng = np.random.default_rng(seed)
    nights_segments = []
    nights_truth = []
    for night in nights:
        reference = reference_for(night, kind)
        usable = reference.counted if allowed is None else reference.counted & allowed
        chosen = hmm.sample_segments(reference.truth, usable, _MOST_POSITIVES_PER_NIGHT, rng)
        envelopes = night.envelopes[EVENT_KINDS[kind].signal]
        nights_segments.append(hmm.cut_segments(envelopes, reference.starts_s[chosen]))
        nights_truth.append(reference.truth[chosen])
    segments = np.concatenate(nights_segments)
    truth = np.concatenate(nights_truth)
    if truth.all() or not truth.any():
        raise CohortError(
            f"the training nights lack segments with {kind}, or without. Add scored people."
        )

    most_segments = templates if model == TEMPLATES else _MOST_SEGMENTS_FOR_BAUM_WELCH
    most_positives = most_segments // (1 + hmm.NEGATIVES_PER_POSITIVE)
    every_segment = np.ones(len(truth), dtype=bool)
    chosen = rng.permutation(hmm.sample_segments(truth, every_segment, most_positives, rng))
    if model == TEMPLATES:
        return hmm.Committee.fit(segments[chosen], truth[chosen])
    return hmm.HmmPerClass.fit(segments[chosen], truth[chosen])


def _segment_scores(classifier: _SegmentClassifier, kind: str, night: EventInputs) -> FloatArray:
    """Each segment's score. It is NaN unless the signal is usable throughout the segment."""
    signal = EVENT_KINDS[kind].signal
    starts_s = segment_starts_s(night.duration_s)
    usable = night.usable[signal].cover(starts_s, SEGMENT_S, least_s=SEGMENT_S)
    scores = np.full(len(starts_s), np.nan)
    scores[usable] = classifier.scores(hmm.cut_segments(night.envelopes[signal], starts_s[usable]))
    return scores
