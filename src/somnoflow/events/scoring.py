"""How well detections agree with the scored events: by segment, by event and by night."""

from collections.abc import Mapping

import numpy as np

from somnoflow.arrays import BoolArray, FloatArray
from somnoflow.evaluation.agreement import confusion_matrix, kappa
from somnoflow.evaluation.summary_agreement import correlation, limits_of_agreement
from somnoflow.events.detectors import Detection
from somnoflow.events.hmm import NEGATIVES_PER_POSITIVE
from somnoflow.events.reference import Reference
from somnoflow.events.spans import POSITIVE_S, Spans
from somnoflow.hypnogram import EPOCH_S

_CELLS = ("true_negatives", "false_positives", "false_negatives", "true_positives")
COUNTS = (
    *_CELLS,
    *(f"epoch_{cell}" for cell in _CELLS),
    *("true_events", "found_events", "matched_events", "scored_hours"),
)


def count_agreement(reference: Reference, detection: Detection) -> dict[str, float]:
    """`COUNTS`, which add up over nights. Epochs suit scorings that only flag whole epochs."""
    looked_at = reference.looked_at
    epochs_s = np.arange(looked_at.stop_s.max(initial=0) // EPOCH_S) * EPOCH_S
    epochs_s = epochs_s[looked_at.fill(epochs_s, EPOCH_S, EPOCH_S)]
    both = (reference.events, detection.events)
    true, found = (one[looked_at.covered_s(one.start_s, one.stop_s) > 0] for one in both)
    counts = [
        *_cells(reference.truth[reference.counted], detection.positive[reference.counted]),
        *_cells(*(one.fill(epochs_s, EPOCH_S, POSITIVE_S) for one in both)),
        *(len(true), len(found), count_matches(true, found), looked_at.duration_s.sum() / 3600),
    ]
    return dict(zip(COUNTS, counts, strict=True))


def count_matches(true: Spans, found: Spans) -> int:
    """The most pairs that overlap, with no event in two. Whichever ends first is served first."""
    ends = [
        (stop_s, side, at)
        for side, one in enumerate((true, found))
        for at, stop_s in enumerate(one.stop_s)
    ]
    free, matches = [np.ones(len(true), dtype=bool), np.ones(len(found), dtype=bool)], 0
    for stop_s, side, at in sorted(ends):
        if free[side][at]:
            free[side][at], others = False, (found, true)[side]
            begun = np.flatnonzero(free[1 - side][: others.start_s.searchsorted(stop_s)])
            if len(begun):
                free[1 - side][begun[others.stop_s[begun].argmin()]] = False
                matches += 1
    return matches


def figures(counts: Mapping[str, float]) -> dict[str, float]:
    """At 2:1 the negatives are weighted, which is what thinning them at random gives on average."""
    cells, epochs = (
        np.array([counts[prefix + cell] for cell in _CELLS], dtype=np.float64).reshape(2, 2)
        for prefix in ("", "epoch_")
    )
    weight = NEGATIVES_PER_POSITIVE * _share(cells[1].sum(), cells[0].sum())
    thinned = _of_segments(cells * [[weight], [1]])
    true, found, matched = (counts[f"{name}_events"] for name in ("true", "found", "matched"))
    return {
        "prevalence": _share(cells[1].sum(), cells.sum()),
        **_of_segments(cells),
        "trivial_accuracy": _share(cells.sum(axis=1).max(), cells.sum()),
        **{f"{name}_2to1": thinned[name] for name in ("accuracy", "precision", "npv", "kappa")},
        **{f"epoch_{name}": _of_segments(epochs)[name] for name in ("accuracy", "kappa")},
        "event_recall": _share(matched, true),
        "event_precision": _share(matched, found),
        "event_f1": _share(2 * matched, true + found),
        "false_alarms_per_hour": _share(found - matched, counts["scored_hours"]),
    }


def index_agreement(found: FloatArray, true: FloatArray) -> dict[str, float]:
    """Over nights: the mean absolute error, Bland and Altman's bias and limits, and Pearson's r."""
    errors = (found - true)[~np.isnan(found - true)]
    bias = _share(errors.sum(), len(errors))
    lower_limit, upper_limit = limits_of_agreement(errors)
    return {
        "absolute_index_error": _share(np.abs(errors).sum(), len(errors)),
        "index_bias": bias,
        "index_lower_limit": lower_limit,
        "index_upper_limit": upper_limit,
        "index_correlation": correlation(found, true),
    }


def _cells(truth: BoolArray, positive: BoolArray) -> list[int]:
    return confusion_matrix(truth.astype(int), positive.astype(int), 2).ravel().tolist()


def _of_segments(cells: FloatArray) -> dict[str, float]:
    """`npv` is what the thesis's tables call specificity."""
    return {
        "accuracy": _share(np.trace(cells), cells.sum()),
        "recall": _share(cells[1, 1], cells[1].sum()),
        "precision": _share(cells[1, 1], cells[:, 1].sum()),
        "specificity": _share(cells[0, 0], cells[0].sum()),
        "npv": _share(cells[0, 0], cells[:, 0].sum()),
        "kappa": kappa(cells),
    }


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan
