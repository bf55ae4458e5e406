"""Fit the weights that mark fibrillation, and measure the marks of irregular rhythm.

    python recipes/fit_rhythm.py DATA

DATA holds the folders afdb, nsrdb, nsr2db and mitdb. Copy the weights that it prints into
`somnoflow.features.groups.irregular_rhythm`. Each record is one person.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from rest_examples import night_of, read_cohort
from sklearn.linear_model import LogisticRegression

from somnoflow.features.groups.irregular_rhythm import Rhythm, fibrillation_signs, is_fibrillation
from somnoflow.features.night import Night
from somnoflow.recording import Recording
from somnoflow.support.arrays import BoolArray, FloatArray, TextArray

TRAINING = ("afdb", "nsrdb", "nsr2db")
_EVERY_EPOCHS = 3
# Staging fibrillation gives a wrong figure. Marking a regular epoch only leaves it unscored.
_COST_OF_A_MISS = 3


@dataclass(frozen=True)
class Record:
    cohort: str
    labels: TextArray
    """The experts' rhythm in the middle of each epoch. `N` throughout for the healthy."""
    signs: FloatArray
    rhythm: TextArray
    has_beats: BoolArray


def read_records(data: Path, cohort: str) -> list[Record]:
    records = []
    for person in read_cohort(data, cohort):
        beats = Recording(person.recording.duration_s, beat_times_s=person.recording.beat_times_s)
        night = night_of(beats)
        labels = np.full(night.n_epochs, "N")
        if cohort in ("afdb", "mitdb"):
            labels = expert_rhythms(data / cohort / person.name, night)
        signs = fibrillation_signs(night.beats, night.n_epochs)
        has_beats = night.covered(night.beats, 30) > 0
        records.append(Record(cohort, labels, signs, night.rhythm, has_beats))
    return records


def expert_rhythms(record: Path, night: Night) -> TextArray:
    annotations = wfdb.rdann(str(record), "atr")
    notes = np.array([note.strip("\0") for note in annotations.aux_note])
    is_rhythm = np.char.startswith(notes, "(")
    onsets_s = annotations.sample[is_rhythm] / annotations.fs
    current = np.maximum(np.searchsorted(onsets_s, night.centres_s) - 1, 0)
    return np.char.lstrip(notes[is_rhythm], "(")[current]


def fit_weights(records: list[Record]) -> tuple[float, ...]:
    """The logistic regression's coefficients, and last its intercept."""
    signs = np.concatenate([record.signs[::_EVERY_EPOCHS] for record in records])
    labels = np.concatenate([record.labels[::_EVERY_EPOCHS] for record in records])
    usable = np.isin(labels, ["AFIB", "N"]) & ~np.isnan(signs).any(axis=1)
    fitted = LogisticRegression(max_iter=500, class_weight={True: _COST_OF_A_MISS, False: 1})
    fitted.fit(signs[usable], labels[usable] == "AFIB")
    coefficients = fitted.coef_[0].round(1).tolist()
    intercept = round(float(fitted.intercept_[0]), 1)
    return (*coefficients, intercept)


def main(data: Path) -> None:
    training = [record for cohort in TRAINING for record in read_records(data, cohort)]
    print("FIBRILLATION_WEIGHTS =", fit_weights(training))
    tables = []
    for record in training + read_records(data, "mitdb"):
        weights = fit_weights([other for other in training if other is not record])
        by_rules = np.isin(record.rhythm, [Rhythm.BIGEMINY, Rhythm.FIXED_RATE])
        marked = is_fibrillation(record.signs, weights) | by_rules
        table = pd.DataFrame({"cohort": record.cohort, "label": record.labels, "marked": marked})
        tables.append(table[record.has_beats])
    marks = pd.concat(tables).groupby(["cohort", "label"])["marked"]
    print("Epochs marked as irregular, each by weights fitted without its person:")
    print(pd.DataFrame({"epochs": marks.size(), "percent": (100 * marks.mean()).round(2)}))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
