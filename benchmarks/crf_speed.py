"""Training a CRF on slpdb's Fonseca features, beside python-crfsuite."""

import harness  # isort: skip
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from crfsuite_peer import fit_crfsuite

from somnoflow.features import compute_feature_table
from somnoflow.features.night import Night
from somnoflow.features.transforms import transform
from somnoflow.hypnogram import NO_CLASS, TASKS, to_classes
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.models.stagers.crf import Objective, fit_crf
from somnoflow.signals.derive import derive_series
from somnoflow.support.arrays import FloatArray, TextArray

PENALTY = 1.0


def read_slpdb() -> tuple[list[FloatArray], list[TextArray]]:
    """Each night's standardised features with a column of ones for the bias, and its stages."""
    found = find_recordings(str(harness.data_folder() / "slpdb"), "slpdb")
    nights = []
    stages = []
    for entry in found.entries:
        recording = found.read(entry, ReadOptions())
        night = Night(recording, derive_series(recording, entry.name))
        table = compute_feature_table(night, ["fonseca"])
        values = np.nan_to_num(transform(table.values, ["zscore"])).astype(np.float64)
        # crfsuite cannot leave an epoch unscored, so those are cut out for both.
        scored = to_classes(recording.hypnogram(), "stages2") != NO_CLASS
        nights.append(np.column_stack([values, np.ones(len(values))])[scored])
        stages.append(recording.hypnogram()[scored])
    return nights, stages


def compare(task: str, nights: list[FloatArray], stages: list[TextArray]) -> list[str]:
    """Train both to convergence, and give the table's row for this task."""
    labels = [to_classes(night_stages, task) for night_stages in stages]
    n_classes = len(TASKS[task])
    fit_ours = partial(fit_crf, nights, labels, n_classes, PENALTY, max_iterations=10_000)
    model = fit_ours()
    (ours_s,) = harness.race(fit_ours, rounds=2)
    parameters = np.vstack([model.weights, model.transitions]).ravel()
    our_loss, _ = Objective(nights, labels, n_classes, PENALTY)(parameters)
    with tempfile.TemporaryDirectory() as folder:
        peer = fit_crfsuite(nights, labels, PENALTY, Path(folder, "model"))
    return [
        task,
        f"{ours_s:.2f} s",
        f"{peer.training_s:.2f} s",
        f"{peer.training_s / ours_s:.1f}",
        f"{our_loss:.2f}, {peer.loss:.2f}",
    ]


def main() -> None:
    nights, stages = read_slpdb()
    n_epochs = sum(len(night) for night in nights)
    harness.print_table(
        f"Training to convergence on {n_epochs:,} epochs of {nights[0].shape[1]} features",
        ("Task", "somnoflow", "python-crfsuite", "Times as fast", "Final losses"),
        [compare(task, nights, stages) for task in ("wake", "stages4")],
    )


if __name__ == "__main__":
    main()
