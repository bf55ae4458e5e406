"""Fitting a rest detector on stretches of any length, cut at random from the examples."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from rest_examples import BEAT_FEATURES, RATE_FEATURES, REST, SCORED, Example
from sklearn.neural_network import MLPClassifier

from somnoflow.evaluation.folds import assign_folds
from somnoflow.hypnogram import EPOCHS_PER_HOUR, NO_CLASS, to_classes
from somnoflow.models.files.model import Card, digest
from somnoflow.models.stagers.rest_detector import CONSTANTS, RestDetector, network_inputs
from somnoflow.models.stagers.stager import Scaler
from somnoflow.staging.rests import find_rests
from somnoflow.support.arrays import BoolArray, FloatArray, IntArray

_STRETCH_HOURS = (1, 10)
_EVERY_EPOCHS = 12
_N_NETWORKS = 4
_N_UNITS = 32
_N_PASSES = 8
_HIGHEST_RESTING_BPM = 105
_LEAST_RESTING_SAMPLES = 10
_INNER_FOLDS = 3
_THRESHOLDS = np.arange(0, 3.01, 0.25)
_MOST_SLEEP_LOST = 0.01


@dataclass(frozen=True)
class Augmentation:
    """How much the examples are altered, so that no detector can rely on what differs by person."""

    from_beats: bool
    most_speeding: float
    """Nights are sped up by as much as this in the log rate: some patients sleep at 100 bpm."""
    personal_shift: float
    """All features are shifted by this many times the differences between people's nights."""

    @property
    def features(self) -> list[str]:
        return BEAT_FEATURES if self.from_beats else RATE_FEATURES

    def variants(self, example: Example) -> list[FloatArray]:
        """The example's features, first as recorded. Empty if it lacks the signal."""
        return example.from_beats if self.from_beats else example.from_rate


BEATS = Augmentation(from_beats=True, most_speeding=0.4, personal_shift=1.0)
HEART_RATE = Augmentation(from_beats=False, most_speeding=0.3, personal_shift=0.0)


@dataclass(frozen=True)
class Samples:
    """Some epochs of one recording."""

    inputs: FloatArray
    labels: IntArray
    weights: FloatArray


@dataclass(frozen=True)
class HeldOutNight:
    log_odds: FloatArray
    """Of being up, by a detector that was not trained on this person."""
    asleep: BoolArray


def draw_samples(example: Example, augmentation: Augmentation) -> Samples | None:
    """Draw epochs from the whole recording and from stretches of it. None if none has a label."""
    rng = np.random.default_rng(zlib.crc32(example.person.name.encode()))
    parts = []
    for features in augmentation.variants(example):
        for stretch in _stretches(len(features), rng):
            values = features[stretch].copy()
            labels = example.labels[stretch]
            labelled = np.flatnonzero((labels != NO_CLASS) & ~np.isnan(values[:, 0]))
            chosen = labelled[rng.integers(_EVERY_EPOCHS) :: _EVERY_EPOCHS]
            if len(chosen):
                values[:, 0] += _speeding(values[:, 0], labels, augmentation, rng)
                weights = example.weights[stretch][chosen]
                parts.append(
                    Samples(network_inputs(values, CONSTANTS)[chosen], labels[chosen], weights)
                )
    return _joined(parts) if parts else None


def fit_detector(examples: list[Example], augmentation: Augmentation) -> RestDetector:
    """Fit the networks, with a threshold chosen on these people by cross-validation.

    Taking a patient's sleep for being up is the worse mistake, since at rest the stager can still
    say wake. So the threshold is the lowest that loses at most 1 % of the held-out sleep.
    """
    sampled = []
    for example in examples:
        samples = draw_samples(example, augmentation)
        if samples:
            sampled.append((example, samples))
    threshold = _lowest_safe_threshold(_held_out_nights(sampled, augmentation))
    detector = _fit_networks([samples for _, samples in sampled], augmentation)
    return replace(detector, output_offset=float(detector.output_offset - threshold))


def _held_out_nights(
    sampled: list[tuple[Example, Samples]], augmentation: Augmentation
) -> list[HeldOutNight]:
    """Cross-validate by person, and give what each patient's night got when it was held out."""
    fold_of = assign_folds((example.person.subject for example, _ in sampled), _INNER_FOLDS, seed=0)
    nights = []
    for fold in range(_INNER_FOLDS):
        training = []
        held_out = []
        for example, samples in sampled:
            if fold_of[example.person.subject] == fold:
                held_out.append(example)
            else:
                training.append(samples)
        detector = _fit_networks(training, augmentation)
        for features, asleep in _nights_of_patients(held_out, augmentation):
            nights.append(HeldOutNight(detector.log_odds_of_being_up(features), asleep))
    return nights


def _lowest_safe_threshold(nights: list[HeldOutNight]) -> float:
    for threshold in _THRESHOLDS:
        sleep_lost = [find_rests(night.log_odds, threshold).up[night.asleep] for night in nights]
        if np.concatenate(sleep_lost).mean() <= _MOST_SLEEP_LOST:
            return threshold
    return _THRESHOLDS[-1]


def card_for(name: str, examples: list[Example]) -> Card:
    people = [example.person for example in examples if (example.labels != NO_CLASS).any()]
    return Card(
        name=name,
        method="A network with one hidden layer",
        trained_on=sorted({person.cohort for person in people}),
        nights=len(people),
        people=sorted({digest(person.subject) for person in people}),
        recordings=sorted({digest(person.name) for person in people}),
    )


def _nights_of_patients(
    examples: list[Example], augmentation: Augmentation
) -> Iterator[tuple[FloatArray, BoolArray]]:
    """Each night's features and sleep. Heart failure adds nights with a high rate."""
    for example in examples:
        cohort = example.person.cohort
        features = augmentation.variants(example)[0]
        if cohort in SCORED:
            classes = to_classes(example.person.recording.hypnogram(), "stages2")
            yield features, classes == 1
        elif cohort == "chf2db":
            asleep = np.flatnonzero(example.labels == REST)
            night = slice(asleep[0], asleep[-1] + 1)
            yield features[night], example.labels[night] == REST


def _fit_networks(recordings: list[Samples], augmentation: Augmentation) -> RestDetector:
    """Average several small networks. Each pass shifts the samples anew, as if to other people."""
    n_features = len(augmentation.features)
    n_smoothings = len(CONSTANTS.smoothings)
    samples = _joined(recordings)
    scaler = Scaler.of(samples.inputs, limit=4.0)
    differences = _differences_between_nights(recordings, n_features)
    networks = []
    for seed in range(_N_NETWORKS):
        rng = np.random.default_rng(seed)
        network = MLPClassifier((_N_UNITS,), alpha=0.3, batch_size=256, random_state=seed)
        for _ in range(_N_PASSES):
            inputs = samples.inputs.copy()
            shifts = differences[rng.integers(len(differences), size=len(inputs))]
            shifts *= rng.normal(0, augmentation.personal_shift, (len(inputs), 1))
            inputs[:, : n_features * n_smoothings] += np.tile(shifts, n_smoothings)
            network.partial_fit(scaler(inputs), samples.labels, samples.weights, classes=[0, 1])
        hidden_weights, output_weights = network.coefs_
        hidden_offsets, output_offset = network.intercepts_
        networks.append(
            RestDetector(
                scaler,
                hidden_weights,
                hidden_offsets,
                output_weights[:, 0],
                output_offset[0],
                CONSTANTS,
            )
        )
    return RestDetector.mean_of(networks)


def _stretches(n_epochs: int, rng: np.random.Generator) -> list[slice]:
    """The whole recording, and a few random stretches of it."""
    stretches = [slice(0, n_epochs)]
    is_day = n_epochs > 15 * EPOCHS_PER_HOUR
    for _ in range(6 if is_day else 3):
        length = min(n_epochs, int(rng.uniform(*_STRETCH_HOURS) * EPOCHS_PER_HOUR))
        start = rng.integers(n_epochs - length + 1)
        stretches.append(slice(start, start + length))
    return stretches


def _speeding(
    log_heart_rate: FloatArray,
    labels: IntArray,
    augmentation: Augmentation,
    rng: np.random.Generator,
) -> float:
    """What to add to a stretch's log heart rate."""
    if not (labels == REST).any():
        return rng.uniform(-0.1, 0.1)
    room_to_speed_up = max(np.log(_HIGHEST_RESTING_BPM) - np.nanpercentile(log_heart_rate, 25), 0)
    return min(rng.uniform(-0.05, augmentation.most_speeding), room_to_speed_up)


def _differences_between_nights(recordings: list[Samples], n_features: int) -> FloatArray:
    """Each night's mean features less the mean of all. The rate itself is moved by speeding."""
    means = np.array(
        [
            Scaler.of(samples.inputs[samples.labels == REST, :n_features]).mean
            for samples in recordings
            if np.sum(samples.labels == REST) > _LEAST_RESTING_SAMPLES
        ]
    )
    differences = means - means.mean(axis=0)
    differences[:, 0] = 0
    return differences


def _joined(parts: list[Samples]) -> Samples:
    return Samples(
        np.concatenate([part.inputs for part in parts]),
        np.concatenate([part.labels for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )
