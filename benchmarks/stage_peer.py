"""`somnoflow stage` beside SleepECG's shipped models: accuracy on real nights, and a whole process.

SleepECG's models need a Keras that they still load under, so give them their own environment:

    python -m venv peer && peer/bin/pip install sleepecg edfio jax "keras==3.11.*"
    python benchmarks/stage_peer.py peer/bin/python
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import TypedDict

from harness import data_folder, print_table  # isort: skip

import numpy as np
from sklearn.metrics import cohen_kappa_score

from somnoflow.hypnogram import Stage, class_names
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.models.files import shipped
from somnoflow.support.arrays import TextArray

_PEER = Path(__file__).with_name("sleepecg_peer.py")
os.environ.setdefault("KERAS_BACKEND", "jax")


def accuracy(python: str, folder: Path) -> None:
    """SleepECG is given the age, sex and time of day that it uses. Ours are the card's figures."""
    rows = []
    for cohort in ("slpdb", "ucddb"):
        nights, truths = _read_cohort(cohort)
        path = folder / "nights.json"
        path.write_text(json.dumps(nights))
        subprocess.run([python, _PEER, path], check=True, capture_output=True)
        for model, staged in json.loads(path.read_text()).items():
            kappas = [_kappa(truth, stages) for truth, stages in zip(truths, staged, strict=True)]
            rows.append([cohort, f"SleepECG {model}", "trained on MESA", f"{np.mean(kappas):.3f}"])
        for measured in shipped.shipped(shipped.BEATS).card.accuracy:
            if measured.task == "stages3" and measured.cohort == cohort:
                rows.append([cohort, "somnoflow", measured.protocol, f"{measured.kappa:.3f}"])
    print_table(
        "Mean kappa per night, three classes", ["Cohort", "Model", "Protocol", "Kappa"], rows
    )


class PeerNight(TypedDict):
    """What sleepecg_peer.py is given of a night, as JSON."""

    beats_s: list[float]
    clock_s: float
    male: int
    age: float | None


def _read_cohort(cohort: str) -> tuple[list[PeerNight], list[TextArray]]:
    """The nights, and the scorer's three classes for each."""
    found = find_recordings(str(data_folder() / cohort), cohort)
    nights = []
    truths = []
    for entry in found.entries:
        recording = found.read(entry, ReadOptions())
        covariates = entry.covariates
        if cohort == "slpdb":
            covariates = {"male": 1, "age": _slpdb_age(Path(found.source.url, entry.files["main"]))}
        night = PeerNight(
            beats_s=recording.beat_times_s.tolist(),
            clock_s=recording.start.clock_s,
            male=int(covariates["male"]),
            age=covariates["age"],
        )
        nights.append(night)
        truths.append(class_names(recording.hypnogram(), "stages3"))
    return nights, truths


def _slpdb_age(header: Path) -> int | None:
    """Its headers end with a line such as "# 44 M 89 32-01-89"."""
    comment = header.read_text().split("#")[1]
    age = comment.split()[0]
    return int(age) if age.isdigit() else None


def _kappa(truth: TextArray, peer_stages: list[str]) -> float:
    """Over the scored epochs that both have."""
    truth = truth[: len(peer_stages)]
    predicted = np.char.lower(peer_stages[: len(truth)])
    scored = truth != Stage.UNSCORED
    return cohen_kappa_score(truth[scored], predicted[scored])


def whole_process(python: str, folder: Path) -> None:
    """Time both programs from start to end, as the median of three, with their peak memory."""
    ours = [sys.executable, "-m", "somnoflow"]
    subprocess.run([*ours, "simulate", folder / "raw", "--people", "1"], check=True)
    night = folder / "raw" / "sim001_night1.edf"
    commands = {
        "somnoflow": [*ours, "stage", night, "--out", folder / "out"],
        "SleepECG": [python, _PEER, night],
    }
    for command in commands.values():  # The first run compiles code and fills the disk's cache.
        _run(command)
    rounds = [{name: _run(command) for name, command in commands.items()} for _ in range(3)]
    times_s = {name: statistics.median(runs[name][0] for runs in rounds) for name in commands}
    rows = []
    for name, time_s in times_s.items():
        peak_mb = max(runs[name][1] for runs in rounds)
        speed = times_s["SleepECG"] / time_s
        rows.append([name, f"{time_s:.1f} s", f"{speed:.2f}", f"{peak_mb:.0f} MB"])
    headings = ["Program", "Time", "Times as fast as SleepECG", "Peak memory"]
    print_table("A simulated 8 h EDF, as a whole process", headings, rows)


def _run(command: list[object]) -> tuple[float, float]:
    """The seconds that a program takes, and its peak memory in MB."""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        whole_process(sys.argv[1], Path(temporary))
        accuracy(sys.argv[1], Path(temporary))
