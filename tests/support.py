"""What several test modules share."""

import os
import subprocess
import sys
from contextlib import suppress
from unittest import mock

import numpy as np
import psutil
from in_process import InProcess, executing_on

from somnoflow.features import compute_feature_table
from somnoflow.features.night import Night
from somnoflow.flows.jobs import JOBS
from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions
from somnoflow.recording import Channel, Recording
from somnoflow.settings import Settings
from somnoflow.signals.derive import derive_series


def somnoflow(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, "-m", "somnoflow", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        cwd=cwd,
        env=os.environ | environment,
    )


def kill_all(process):
    """A process that a test started, and its descendants, with no chance to tidy up."""
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(process.pid)
        for member in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


class Recorder(InProcess):
    """Runs tasks in this process, and remembers their names by label."""

    def __init__(self):
        self.done = {}

    def run(self, task, specs, label, isolated):
        self.done.setdefault(label, []).extend(spec.name for spec in specs)
        return super().run(task, specs, label, isolated)


def job_here(name, store, settings=None, executor=None, **parameters):
    """A job's flow as a plain function, with neither Prefect nor Dask."""
    if "source" in parameters:
        parameters["source"] = str(parameters["source"])
    if not isinstance(settings, Settings):
        settings = Settings(**{name: settings or {}})
    with executing_on(executor or InProcess()):
        return JOBS[name].flow().fn(store=str(store), settings=settings, **parameters)


def without_reports():
    """Drawing a report takes longer than a small run."""
    return mock.patch("somnoflow.tasks.steps.reports.render_run", return_value="")


def run_here(source, store, dataset=None, cohort=None, sweep=None, **ingest_settings):
    """The main job, small, in this process and with a blank report. Also gives its tasks."""
    settings = Settings(
        ingest={"features": ["thesis-hrv", "thesis-rv"]} | ingest_settings,
        sweep={"models": ["lda"], "features": ["all"]} | (sweep or {}),
    )
    recorder = Recorder()
    with without_reports():
        result = job_here(
            "run", store, settings, recorder, source=source, dataset=dataset, cohort=cohort
        )
    return result, recorder.done


def channel(role, values, rate_hz, label=None, unit=""):
    """Finely quantised, with NaN as gaps."""
    scale = (np.nanmax(np.abs(values)) or 1) / 2**30
    samples = np.nan_to_num(np.rint(values / scale), nan=-(2**31)).astype(np.int32)
    return Channel(label or role, role, rate_hz, samples, scale, unit=unit, missing=-(2**31))


def night_of(duration_s, beats_s=None, channels=(), **parts):
    beats_s = None if beats_s is None else np.asarray(beats_s, dtype=float)
    recording = Recording(duration_s, beat_times_s=beats_s, channels=list(channels), **parts)
    return Night(recording, derive_series(recording, "night"))


def features_of(night, *sets):
    table = compute_feature_table(night, sets)
    return dict(zip(table.names, table.values.T.astype(float), strict=True))


def wandering_beats(duration_s, seed=0):
    """Beats whose intervals wander like a real heart's, with nothing for a filter to remove."""
    rng = np.random.default_rng(seed)
    count = int(duration_s * 1.4)
    slow = np.convolve(rng.standard_normal(count), np.hanning(15), "same")
    lengths_s = 0.9 + 0.012 * slow + 0.015 * rng.standard_normal(count)
    times_s = np.cumsum(lengths_s)
    return times_s[times_s < duration_s]


def intervals_within(beats_s, centre_s, length_s):
    return np.diff(beats_s[np.abs(beats_s - centre_s) < length_s / 2])


def read_all(path, dataset=None, **options):
    """Every recording of a source, by name."""
    options = ReadOptions(**options)
    found = find_recordings(str(path), dataset, options)
    return {entry.name: found.read(entry, options) for entry in found.entries}


def read_one(path, dataset=None, **options):
    (recording,) = read_all(path, dataset, **options).values()
    return recording


def ingest_here(source, store, dataset=None, **settings):
    settings = {"features": ["thesis-hrv", "thesis-rv"]} | settings
    return job_here("ingest", store, settings, source=source, dataset=dataset)
