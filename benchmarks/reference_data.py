"""The labelled recordings that detectors are scored on, and the scoring. Tests use these too."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from somnoflow.io.wfdb.annotations import BEAT_SYMBOLS
from somnoflow.support.arrays import FloatArray, IntArray

Detector = Callable[[FloatArray, float], FloatArray]
BEAT_TOLERANCE_S = 0.15
BREATH_TOLERANCE_S = 1.0
BIDMC_RATE_HZ = 125.0


def count_matches(reference_s: FloatArray, found_s: FloatArray, tolerance_s: float) -> IntArray:
    """Hits, misses and false alarms, pairing one to one. On a line, the greedy pairing is best."""
    reference = sorted(reference_s.tolist())
    found = sorted(found_s.tolist())
    hits = i = j = 0
    while i < len(reference) and j < len(found):
        if abs(reference[i] - found[j]) <= tolerance_s:
            hits += 1
            i += 1
            j += 1
        elif reference[i] < found[j]:
            i += 1
        else:
            j += 1
    return np.array([hits, len(reference) - hits, len(found) - hits])


def f1(counts: IntArray) -> float:
    hits, misses, false_alarms = counts
    return float(2 * hits / (2 * hits + misses + false_alarms))


def mitdb(data: Path) -> Iterator[tuple[FloatArray, float, FloatArray, FloatArray]]:
    """Each record's first lead, rate, reference beats, and (start, stop) of flutter episodes."""
    for header in sorted((data / "mitdb").glob("*.hea")):
        name = str(header.with_suffix(""))
        record = wfdb.rdrecord(name, channels=[0])
        marks = wfdb.rdann(name, "atr")
        symbols = np.array(marks.symbol)
        times_s = marks.sample / record.fs
        flutter_s = np.column_stack([times_s[symbols == "["], times_s[symbols == "]"]])
        yield record.p_signal[:, 0], record.fs, times_s[np.isin(symbols, BEAT_SYMBOLS)], flutter_s


def score_beats(data: Path, detectors: dict[str, Detector]) -> dict[str, IntArray]:
    """Pooled counts: a row outside flutter episodes, and a row with them."""
    totals = {name: np.zeros((2, 3), dtype=int) for name in detectors}
    for ecg, rate_hz, reference_s, flutter_s in mitdb(data):
        for name, detect in detectors.items():
            found_s = detect(ecg, rate_hz)
            outside_flutter = count_matches(
                _outside(reference_s, flutter_s), _outside(found_s, flutter_s), BEAT_TOLERANCE_S
            )
            overall = count_matches(reference_s, found_s, BEAT_TOLERANCE_S)
            totals[name] += [outside_flutter, overall]
    return totals


def _outside(times_s: FloatArray, spans_s: FloatArray) -> FloatArray:
    """The times that are in none of the sorted (start, stop) spans."""
    n_edges_before = np.searchsorted(spans_s.ravel(), times_s)
    return times_s[n_edges_before % 2 == 0]


def bidmc(data: Path) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """Each record's respiration, and the breaths of its first and second annotator."""
    for path in sorted((data / "bidmc").glob("*_Signals.csv.gz")):
        wave = pd.read_csv(path, skipinitialspace=True, usecols=["RESP"])["RESP"].to_numpy()
        marks = pd.read_csv(
            str(path).replace("Signals.csv.gz", "Breaths.csv"), skipinitialspace=True
        )
        first, second = (marks[name].dropna().to_numpy() / BIDMC_RATE_HZ for name in marks)
        yield wave, first, second


def score_breaths(data: Path, detectors: dict[str, Detector]) -> dict[str, IntArray]:
    """Pooled counts against the first annotator, for the second annotator too."""
    totals = {name: np.zeros(3, dtype=int) for name in (*detectors, "second annotator")}
    for wave, first_s, second_s in bidmc(data):
        found = {name: detect(wave, BIDMC_RATE_HZ) for name, detect in detectors.items()}
        for name, times_s in (found | {"second annotator": second_s}).items():
            totals[name] += count_matches(first_s, times_s, BREATH_TOLERANCE_S)
    return totals
