"""Accuracy and speed of beat and breath detection, beside SleepECG and NeuroKit2."""

import harness  # isort: skip
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
from reference_data import Detector, f1, mitdb, score_beats, score_breaths
from scipy import signal

from somnoflow.signals import detect_beats, detect_breaths
from somnoflow.signals.detection import BEAT_DETECTORS, BREATH_DETECTORS
from somnoflow.support.arrays import FloatArray

NIGHT_S = 8 * 3600


def sleepecg_beats(ecg: FloatArray, rate_hz: float) -> FloatArray:
    return sleepecg.detect_heartbeats(ecg, rate_hz, backend="c") / rate_hz


def neurokit_beats(ecg: FloatArray, rate_hz: float) -> FloatArray:
    found = neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, rate_hz), rate_hz)
    return found["ECG_R_Peaks"] / rate_hz


def neurokit_breaths(wave: FloatArray, rate_hz: float) -> FloatArray:
    found = neurokit2.rsp_findpeaks(neurokit2.rsp_clean(wave, rate_hz), rate_hz)
    return found["RSP_Peaks"] / rate_hz


def respdetect_without_lag(wave: FloatArray, rate_hz: float) -> FloatArray:
    return detect_breaths(wave, rate_hz, "respdetect") - 1


def beat_accuracy(data: Path) -> None:
    ours: dict[str, Detector] = {
        name: partial(detect_beats, method=name) for name in BEAT_DETECTORS
    }
    totals = score_beats(data, ours | {"SleepECG": sleepecg_beats, "NeuroKit2": neurokit_beats})
    harness.print_table(
        "Beats on mitdb, first lead, within 150 ms",
        ("Detector", "F1 outside flutter", "Missed", "False", "F1 with flutter"),
        (
            (name, f"{f1(outside_flutter):.4f}", *outside_flutter[1:], f"{f1(overall):.4f}")
            for name, (outside_flutter, overall) in totals.items()
        ),
    )


def breath_accuracy(data: Path) -> None:
    ours: dict[str, Detector] = {
        name: partial(detect_breaths, method=name) for name in BREATH_DETECTORS
    }
    ours["respdetect, less its 1 s lag"] = respdetect_without_lag
    totals = score_breaths(data, ours | {"NeuroKit2": neurokit_breaths})
    harness.print_table(
        "Breaths on bidmc, against the first annotator, within 1 s",
        ("Detector", "F1", "Missed", "False"),
        ((name, f"{f1(counts):.3f}", *counts[1:]) for name, counts in totals.items()),
    )


def beat_speed(data: Path) -> None:
    joined = np.concatenate([ecg for ecg, *_ in mitdb(data)])[: NIGHT_S * 360]
    rows = []
    for rate_hz in (100, 128, 256, 1000):
        ecg = signal.resample_poly(joined, rate_hz, 360)
        noise = np.random.default_rng(0).standard_normal(len(ecg))
        ours_s, theirs_s, noise_s = harness.race(
            partial(detect_beats, ecg, rate_hz),
            partial(sleepecg_beats, ecg, rate_hz),
            partial(detect_beats, noise, rate_hz),
        )
        ratio = f"{theirs_s / ours_s:.1f}"
        rows.append(
            (f"{rate_hz} Hz", f"{ours_s:.2f} s", f"{theirs_s:.2f} s", ratio, f"{noise_s:.2f} s")
        )
    harness.print_table(
        "Detecting beats in 8 h of mitdb records end to end, best of 5",
        ("Rate", "somnoflow", "SleepECG (C)", "Times as fast", "somnoflow on pure noise"),
        rows,
    )


if __name__ == "__main__":
    for benchmark in (beat_accuracy, breath_accuracy, beat_speed):
        benchmark(harness.data_folder())
