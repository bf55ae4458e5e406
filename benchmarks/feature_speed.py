"""Speed and memory of the features, beside SleepECG and NeuroKit2."""

import harness  # isort: skip
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
from scipy import signal

from somnoflow.features import compute_feature_table, dfa, entropy
from somnoflow.features.groups import fonseca_rr
from somnoflow.features.night import Night
from somnoflow.features.windows import Windows
from somnoflow.io.edf.writer import write_edf
from somnoflow.recording import Recording
from somnoflow.signals.derive import derive_series
from somnoflow.simulation import simulate_night
from somnoflow.support.arrays import FloatArray

TIME_DOMAIN = ["meanNN", "SDNN", "RMSSD", "SDSD", "pNN50", "rangeNN"]
SPECTRAL = ["VLF", "LF", "HF", "LF_HF_ratio"]


def against_peers() -> None:
    beats_s = np.loadtxt(harness.data_folder() / "ucddb" / "ucddb009_beats_s.txt")
    recording = Recording(float(beats_s[-1]), beat_times_s=beats_s)
    series = derive_series(recording, "ucddb009")
    night = Night(recording, series)
    record = sleepecg.SleepRecord(heartbeat_times=beats_s)

    def new_night() -> Night:
        """A night keeps the features that were computed for it, so none may be timed twice."""
        return Night(recording, series)

    def sleepecg_hrv(half_window_s: int, names: list[str]) -> object:
        return sleepecg.extract_features(
            [record], half_window_s, half_window_s, feature_selection=names
        )

    def rows(length_s: int) -> FloatArray:
        within = Windows.of_intervals(night.beats.times_s, night.centres_s, length_s)
        return within.rows(night.beats.lengths_s)

    def known_intervals(length_s: int) -> list[FloatArray]:
        return [row[~np.isnan(row)] for row in rows(length_s)]

    def neurokit_multiscale() -> None:
        for window in known_intervals(510):
            tolerance = 0.2 * window.std(ddof=1)
            for length in (1, 2):
                neurokit2.entropy_multiscale(window, 10, length, tolerance, method="MSEn")

    scales = [*dfa.SHORT_SCALES, *dfa.LONG_SCALES[1:]]
    contests = {
        ("HRV, 30 s windows", "SleepECG"): (
            lambda: compute_feature_table(new_night(), ["thesis-hrv"]),
            lambda: sleepecg_hrv(15, TIME_DOMAIN + SPECTRAL),
        ),
        ("HRV, 270 s windows", "SleepECG"): (
            lambda: (fonseca_rr.statistics(new_night()), fonseca_rr.spectral(new_night())),
            lambda: sleepecg_hrv(135, TIME_DOMAIN + SPECTRAL),
        ),
        ("Sample entropy, lengths 1 and 2, 270 s", "NeuroKit2"): (
            lambda: entropy.sample_entropy(rows(270)),
            lambda: [
                neurokit2.entropy_sample(window, dimension=m)
                for window in known_intervals(270)
                for m in (1, 2)
            ],
        ),
        ("Multiscale entropy, 510 s", "NeuroKit2"): (
            lambda: fonseca_rr.multiscale(new_night()),
            neurokit_multiscale,
        ),
        ("DFA, 21 scales, 330 s", "NeuroKit2"): (
            lambda: dfa.exponent(dfa.fluctuations(rows(330), scales), scales),
            lambda: [
                neurokit2.fractal_dfa(window, scales, overlap=False)
                for window in known_intervals(330)
            ],
        ),
    }
    table = []
    for (what, peer), contenders in contests.items():
        ours_s, theirs_s = harness.race(*contenders, rounds=3)
        table.append(
            (what, f"{ours_s:.3f} s", f"{peer} {theirs_s:.2f} s", f"{theirs_s / ours_s:.1f}")
        )
    harness.print_table(
        f"Features of ucddb009 ({night.n_epochs} epochs), best of 3",
        ("Features", "somnoflow", "Peer", "Times as fast"),
        table,
    )


def scaling() -> None:
    night = simulate_night(8).recording
    ecg, *breathing = night.channels
    faster = signal.resample_poly(ecg.samples.astype(float), 2, 1).clip(-32767, 32767)
    channels = [replace(ecg, samples=faster.astype(np.int16), rate_hz=256.0), *breathing]
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for name, nights in (("warm-up", 1), ("8 h", 1), ("80 h", 10)):
            path = Path(folder, f"{nights}.edf")
            tiled = [
                replace(channel, samples=np.tile(channel.samples, nights)) for channel in channels
            ]
            write_edf(path, Recording(nights * night.duration_s, channels=tiled))
            command = [sys.executable, Path(__file__).with_name("whole_night.py"), path]
            n_features, took_s, peak_mb = map(float, subprocess.check_output(command).split())
            table.append((name, int(n_features), f"{took_s:.1f} s", f"{peak_mb:.0f} MB"))
    harness.print_table(
        "From an EDF (simulated: ECG at 256 Hz, three breathing channels) to every feature set",
        ("Length", "Features", "Time", "Peak memory of the process"),
        table[1:],
    )


if __name__ == "__main__":
    against_peers()
    scaling()
