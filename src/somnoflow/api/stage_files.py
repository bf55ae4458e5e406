"""Staging files with no store and no server: what `somnoflow stage` and `somnoflow.stage` do."""

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import fsspec
import pandas as pd
import psutil

from somnoflow.api.stage_task import StageTask, only_entry, stage_here, stage_in_worker
from somnoflow.errors import RecordingError, SettingsError, SomnoflowError, one_line
from somnoflow.io.catalogue import Catalogue, find_recordings
from somnoflow.io.sources import physionet
from somnoflow.io.sources.locations import Location
from somnoflow.models.files.archive import load_model
from somnoflow.report import result_files
from somnoflow.report.overview import RecordingOverview, overview_page
from somnoflow.settings import IngestSettings
from somnoflow.settings.section import validate
from somnoflow.staging.lights import Moment, check_moment
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.result import StagedNight
from somnoflow.support.subprocesses import (
    ProcessLimits,
    SubprocessDied,
    SubprocessPool,
    call_each,
    usable_cores,
)

_DEFAULT_TIMEOUT_MINUTES = 30
# A night takes 0.5 GB, and a day of ECG at a high rate takes more.
_BYTES_PER_WORKER = 1e9
_MEMORY_QUOTA = Path("/sys/fs/cgroup/memory.max")

PathLike = str | os.PathLike[str]
Progress = Callable[[str, int, int], None]
"""It is told what is being counted, how many are done, and how many there are."""


@dataclass(frozen=True, repr=False)
class StageResult:
    """What `stage` gives.

    Attributes:
        nights: A `StagedNight` for each recording, by name.
        failures: Why each of the other recordings could not be staged, by name.
        notes: Remarks about the source, such as files that were passed over.
    """

    nights: dict[str, StagedNight] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def summary(self) -> pd.DataFrame:
        """The summaries of all the recordings, in one table."""
        return pd.concat([night.summary for night in self.nights.values()], ignore_index=True)

    @property
    def physiology(self) -> pd.DataFrame:
        """The physiology by stage of all the recordings, in one table."""
        return pd.concat([night.physiology for night in self.nights.values()], ignore_index=True)

    def __repr__(self) -> str:
        n_doubtful = sum(night.summary["doubtful"].any() for night in self.nights.values())
        return (
            f"StageResult: {len(self.nights)} staged ({n_doubtful} doubtful), "
            f"{len(self.failures)} failed. See .summary, .nights, .failures and .notes."
        )


@dataclass(frozen=True)
class StagedSource:
    """The little that is kept of each recording once its files are written."""

    overviews: list[RecordingOverview]
    summary: pd.DataFrame
    physiology: pd.DataFrame
    failures: dict[str, str]
    notes: list[str]


@dataclass(frozen=True)
class Workers:
    """How the recordings are shared among processes. None stands for the default."""

    count: int | None = None
    timeout_minutes: float | None = None
    pool: SubprocessPool | None = None

    def __post_init__(self) -> None:
        count = self.count
        if count is not None and not (isinstance(count, Integral) and count >= 0):
            raise SettingsError(f"workers is {count!r}, and must be a whole number, 0 or more.")
        minutes = self.timeout_minutes
        if minutes is not None and not (isinstance(minutes, Real) and minutes > 0):
            raise SettingsError(f"the timeout is {minutes!r}, and must be over 0 minutes.")
        if minutes is not None and count == 0:
            raise SettingsError("a timeout needs a worker to stop. Use 1 worker or more.")

    def count_for(self, n_recordings: int) -> int:
        """0 means that this process does the work."""
        if n_recordings == 1 and self.timeout_minutes is None:
            return 0
        if self.count is not None:
            return self.count
        n_fitting = int(_usable_memory_bytes() / _BYTES_PER_WORKER)
        return max(min(usable_cores(), n_fitting), 1)

    @property
    def limits(self) -> ProcessLimits:
        minutes = self.timeout_minutes or _DEFAULT_TIMEOUT_MINUTES
        return ProcessLimits(minutes, minutes_setting="--timeout")


def _usable_memory_bytes() -> int:
    """The machine's free memory, or a container's limit if that is less."""
    n_bytes = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # There is no such file, or its quota is "max".
        n_bytes = min(n_bytes, int(_MEMORY_QUOTA.read_text()))
    return n_bytes


def stage(
    source: PathLike,
    out: PathLike | None = None,
    *,
    classes: int | None = None,
    model: PathLike | Sequence[PathLike] | None = None,
    lights_off: Moment = None,
    lights_on: Moment = None,
    dataset: str | None = None,
    assume_rest: bool = False,
    workers: int | None = None,
    timeout_minutes: float | None = None,
    **reading: Any,
) -> StageResult:
    """Stage a recording's file, or a folder of them.

    Args:
        source: A file, a folder or a URL.
        out: The folder for the tables and reports. Without it nothing is written.
        classes: 2, 3 or 4. By default 3, or as many as `model` has.
        model: A file from `somnoflow train`, or one for stages and one for apnea.
        lights_off: Seconds from the start, or a time of day such as "23:05".
        lights_on: Likewise.
        dataset: The layout of a known dataset.
        assume_rest: Take all the time between the lights for rest, as for a child, whose heart
            can pass for an adult's who is up and about.
        workers: How many processes stage a folder. By default one per core, as far as memory
            allows. With 0, this process does the work.
        timeout_minutes: A recording that takes longer is stopped, and listed as failed. By default
            30 in a folder, and none for a recording alone.
        **reading: Fields of `IngestSettings`, such as `kind="rr-intervals"`.

    Returns:
        Each recording's results, and the recordings that failed.

    Raises:
        SomnoflowError: If nothing could be staged. Other failures are listed in the result.

    Examples:
        >>> from somnoflow.simulation import write_cohort
        >>> names = write_cohort("nights", people=2, hours=0.5)
        >>> result = somnoflow.stage("nights", out="results")
        >>> result.summary["recording"].tolist()
        ['sim001_night1', 'sim002_night1']
    """
    if not isinstance(source, str | os.PathLike):
        raise SettingsError(
            f"stage takes a path or a URL, and was given a {type(source).__name__}. "
            "For a recording in memory, use somnoflow.stage_recording."
        )
    request = make_request(model, classes, lights_off, lights_on, assume_rest)
    settings = validate(IngestSettings, reading, "")
    nights: dict[str, StagedNight] = {}
    staged = stage_source(
        source,
        out,
        request,
        dataset,
        settings,
        Workers(workers, timeout_minutes),
        on_night=lambda night: nights.update({night.name: night}),
    )
    in_order = {overview.name: nights[overview.name] for overview in staged.overviews}
    return StageResult(in_order, staged.failures, staged.notes)


def make_request(
    model: PathLike | Sequence[PathLike] | None,
    classes: int | None,
    lights_off: Moment,
    lights_on: Moment,
    assume_rest: bool = False,
) -> StagingRequest:
    """Check the user's choices, and load their model files."""
    if classes not in (None, 2, 3, 4):
        raise SettingsError(f"classes is {classes!r}, and must be 2, 3 or 4.")
    check_moment(lights_off, "lights off")
    check_moment(lights_on, "lights on")
    paths = [model] if isinstance(model, str | os.PathLike) else model
    models = [load_model(path) for path in paths or []]
    return StagingRequest.of(models, classes, lights_off, lights_on, assume_rest)


def find_source(source: PathLike, dataset: str | None, settings: IngestSettings) -> Catalogue:
    """List the recordings in a file, a folder or a URL."""
    return find_recordings(
        os.fspath(source),
        dataset,
        settings.read_options(),
        settings.subject_pattern,
        settings.manifest,
    )


def stage_source(
    source: PathLike,
    out: PathLike | None,
    request: StagingRequest,
    dataset: str | None,
    settings: IngestSettings,
    workers: Workers,
    progress: Progress = lambda label, done, total: None,
    on_night: Callable[[StagedNight], None] = lambda night: None,
) -> StagedSource:
    """As `stage`, with the choices already checked. Only `on_night` sees a night's whole tables."""
    found = find_source(source, dataset, settings)
    folder = None if out is None else Location.of(out)
    tasks = _tasks(found, settings, request, folder)
    overviews = {}
    physiology = {}
    failures = {}
    progress("Recordings", 0, len(tasks))
    with closing(_outcomes(tasks, workers)) as outcomes:
        for n_done, (task, outcome) in enumerate(outcomes, start=1):
            if isinstance(outcome, StagedNight):
                on_night(outcome)
                overviews[task.name] = _small_overview(outcome)
                physiology[task.name] = outcome.physiology
            elif isinstance(outcome, SomnoflowError) and len(tasks) == 1:
                raise outcome
            else:  # One bad recording never stops the others.
                failures[task.name] = _failure_text(task.name, outcome)
            progress("Recordings", n_done, len(tasks))

    # Workers finish in any order, and the results keep that of the source.
    names = [task.name for task in tasks if task.name in overviews]
    failures = {task.name: failures[task.name] for task in tasks if task.name in failures}
    if not names:
        raise RecordingError(f"nothing could be staged. {next(iter(failures.values()))}")
    staged = StagedSource(
        overviews=[overviews[name] for name in names],
        summary=pd.concat([overviews[name].summary for name in names], ignore_index=True),
        physiology=pd.concat([physiology[name] for name in names], ignore_index=True),
        failures=failures,
        notes=[str(note) for note in found.notes],
    )
    is_one_file_of_one_recording = found.source.only and len(tasks) == 1
    if folder and not is_one_file_of_one_recording:
        page = overview_page(found.default_name, staged.overviews, failures, staged.notes)
        not_written = result_files.write_cohort(folder, staged.summary, staged.physiology, page)
        staged.notes.extend(not_written)
    return staged


def _tasks(
    found: Catalogue, settings: IngestSettings, request: StagingRequest, folder: Location | None
) -> list[StageTask]:
    options = settings.read_options()
    beat_detector, breath_detector = request.detectors(
        settings.beat_detector, settings.breath_detector
    )
    return [
        StageTask(
            found=only_entry(found, entry),
            options=options,
            beat_detector=beat_detector,
            breath_detector=breath_detector,
            request=request,
            out_url=folder.url if folder else None,
            fsspec_config=fsspec.config.conf,
        )
        for entry in found.entries
    ]


def _outcomes(
    tasks: list[StageTask], workers: Workers
) -> Generator[tuple[StageTask, StagedNight | Exception], None, None]:
    n_workers = workers.count_for(len(tasks))
    if n_workers and all(map(_other_processes_can_open, tasks[0].urls)):
        yield from call_each(stage_in_worker, tasks, workers.limits, n_workers, workers.pool)
        return
    if workers.pool:
        workers.pool.close()  # Those that were started early would only take processor time.
    for task in tasks:
        try:
            yield task, stage_here(task)
        except Exception as error:
            yield task, error


def _other_processes_can_open(url: str) -> bool:
    """Not if it is in this process's memory, or on a file system that only this process knows."""
    if physionet.is_physionet(url):
        return True
    protocols = [part.partition("://")[0] for part in url.split("::") if "://" in part]
    return "memory" not in protocols and set(protocols) <= set(fsspec.available_protocols())


def _small_overview(night: StagedNight) -> RecordingOverview:
    """The folder's page needs each epoch's stage and reason, and only the names of the classes."""
    types = dict.fromkeys(night.stages.filter(regex="^p_"), "float16")
    types |= {"stage": "category", "reason": "category"}
    return replace(RecordingOverview.of(night), stages=night.stages[list(types)].astype(types))


def _failure_text(name: str, error: Exception) -> str:
    if isinstance(error, SomnoflowError):
        return one_line(error)
    if isinstance(error, SubprocessDied):
        return (
            f"{name}: {error}, from a crash or a lack of memory. "
            "Stage it alone, or with fewer --workers."
        )
    return f"{name}: {one_line(error)}"  # Its message does not name the file, as ours do.
