"""How well detections agree with the scored events: by segment, by event and by night."""

from collections.abc import Mapping

import numpy as np

from somnoflow.evaluation.agreement import confusion_matrix, kappa, ratio_or_nan
from somnoflow.evaluation.summary_agreement import correlation, limits_of_agreement
from somnoflow.events.detectors import Detection
from somnoflow.events.hmm import NEGATIVES_PER_POSITIVE
from somnoflow.events.reference import Reference
from somnoflow.events.spans import POSITIVE_S, Spans
from somnoflow.hypnogram import EPOCH_S
from somnoflow.support.arrays import BoolArray, FloatArray

# The cells of a confusion matrix, row by row.
_SEGMENT_CELLS = ("true_negatives", "false_positives", "false_negatives", "true_positives")
_EPOCH_CELLS = tuple(f"epoch_{cell}" for cell in _SEGMENT_CELLS)
COUNTS = (
    *_SEGMENT_CELLS,
    *_EPOCH_CELLS,
    "true_events",
    "found_events",
    "matched_events",
    "scored_hours",
)


def count_agreement(reference: Reference, detection: Detection) -> dict[str, float]:
    """One night's `COUNTS`, which can be added up over nights.

    The counts by 30 s epoch are for scorings that only flag whole epochs.
    """
    looked_at = reference.looked_at
    segment_cells = _cells(
        reference.truth[reference.counted], detection.positive[reference.counted]
    )

    epochs_s = np.arange(looked_at.stop_s.max(initial=0) // EPOCH_S) * EPOCH_S
    epochs_s = epochs_s[looked_at.cover(epochs_s, EPOCH_S, least_s=EPOCH_S)]
    epoch_cells = _cells(
        reference.events.cover(epochs_s, EPOCH_S, least_s=POSITIVE_S),
        detection.events.cover(epochs_s, EPOCH_S, least_s=POSITIVE_S),
    )

    true_events = _overlapping(reference.events, looked_at)
    found_events = _overlapping(detection.events, looked_at)
    return {
        **dict(zip(_SEGMENT_CELLS, segment_cells, strict=True)),
        **dict(zip(_EPOCH_CELLS, epoch_cells, strict=True)),
        "true_events": len(true_events),
        "found_events": len(found_events),
        "matched_events": count_matches(true_events, found_events),
        "scored_hours": looked_at.duration_s.sum() / 3600,
    }


def count_matches(true: Spans, found: Spans) -> int:
    """The most pairs of a true and a found event that overlap, with no event in two pairs.

    Events are taken in order of their stops. Each is paired with the free event of the other side
    that overlaps it and stops first. That greedy choice gives the most pairs.
    """
    sides = (true, found)
    is_free = [np.ones(len(events), dtype=bool) for events in sides]
    stops: list[tuple[float, int, int]] = []
    for side, events in enumerate(sides):
        stops += [(stop_s, side, position) for position, stop_s in enumerate(events.stop_s)]

    n_matches = 0
    for stop_s, side, position in sorted(stops):
        if not is_free[side][position]:
            continue
        is_free[side][position] = False
        others = sides[1 - side]
        other_is_free = is_free[1 - side]
        # A free event has not stopped yet, so it overlaps this one if it has begun.
        n_begun = others.start_s.searchsorted(stop_s)
        overlapping = np.flatnonzero(other_is_free[:n_begun])
        if len(overlapping):
            partner = overlapping[others.stop_s[overlapping].argmin()]
            other_is_free[partner] = False
            n_matches += 1
    return n_matches


def figures(counts: Mapping[str, float]) -> dict[str, float]:
    """Accuracy, kappa, F1 and the other scores, from `COUNTS`.

    Those that end in `_2to1` weight the negatives to two per positive, as in the thesis. That is
    what dropping negatives at random would give on average.
    """
    segments = np.array([counts[cell] for cell in _SEGMENT_CELLS], np.float64).reshape(2, 2)
    epochs = np.array([counts[cell] for cell in _EPOCH_CELLS], np.float64).reshape(2, 2)
    n_negatives, n_positives = segments.sum(axis=1)
    negatives_weight = NEGATIVES_PER_POSITIVE * ratio_or_nan(n_positives, n_negatives)
    at_2to1 = _binary_scores(segments * [[negatives_weight], [1]])
    by_epoch = _binary_scores(epochs)
    n_true = counts["true_events"]
    n_found = counts["found_events"]
    n_matched = counts["matched_events"]
    return {
        "prevalence": ratio_or_nan(n_positives, segments.sum()),
        **_binary_scores(segments),
        "trivial_accuracy": ratio_or_nan(max(n_negatives, n_positives), segments.sum()),
        "accuracy_2to1": at_2to1["accuracy"],
        "precision_2to1": at_2to1["precision"],
        "npv_2to1": at_2to1["npv"],
        "kappa_2to1": at_2to1["kappa"],
        "epoch_accuracy": by_epoch["accuracy"],
        "epoch_kappa": by_epoch["kappa"],
        "event_recall": ratio_or_nan(n_matched, n_true),
        "event_precision": ratio_or_nan(n_matched, n_found),
        "event_f1": ratio_or_nan(2 * n_matched, n_true + n_found),
        "false_alarms_per_hour": ratio_or_nan(n_found - n_matched, counts["scored_hours"]),
    }


def index_agreement(found: FloatArray, true: FloatArray) -> dict[str, float]:
    """How well nights' indices, such as the AHI, agree with the scorer's.

    Gives the mean absolute error, Bland and Altman's bias and limits, and Pearson's r.
    """
    errors = found - true
    errors = errors[~np.isnan(errors)]
    lower_limit, upper_limit = limits_of_agreement(errors)
    return {
        "absolute_index_error": ratio_or_nan(np.abs(errors).sum(), len(errors)),
        "index_bias": ratio_or_nan(errors.sum(), len(errors)),
        "index_lower_limit": lower_limit,
        "index_upper_limit": upper_limit,
        "index_correlation": correlation(found, true),
    }


def _overlapping(events: Spans, time: Spans) -> Spans:
    return events[time.covered_s(events.start_s, events.stop_s) > 0]


def _cells(truth: BoolArray, positive: BoolArray) -> list[int]:
    return confusion_matrix(truth.astype(int), positive.astype(int), 2).ravel().tolist()


def _binary_scores(confusion: FloatArray) -> dict[str, float]:
    """`npv`, the negative predictive value, is what the thesis's tables call specificity."""
    true_negatives, false_positives, false_negatives, true_positives = confusion.ravel().tolist()
    return {
        "accuracy": ratio_or_nan(true_negatives + true_positives, confusion.sum()),
        "recall": ratio_or_nan(true_positives, true_positives + false_negatives),
        "precision": ratio_or_nan(true_positives, true_positives + false_positives),
        "specificity": ratio_or_nan(true_negatives, true_negatives + false_positives),
        "npv": ratio_or_nan(true_negatives, true_negatives + false_negatives),
        "kappa": kappa(confusion),
    }
