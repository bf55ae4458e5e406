"""Staging one recording of a source and writing its files, here or in a worker process."""

from dataclasses import dataclass, replace
from typing import Any

import fsspec.config

from somnoflow.features.night import Night
from somnoflow.io.catalogue import Catalogue
from somnoflow.io.discovery.layout import Entry
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.locations import Location
from somnoflow.io.sources.source import Source
from somnoflow.report import result_files
from somnoflow.signals.derive import derive_series
from somnoflow.staging.night import stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.result import StagedNight


@dataclass(frozen=True)
class StageTask:
    """All that a worker needs to stage one recording."""

    found: Catalogue
    """It lists only this recording and its files."""
    options: ReadOptions
    beat_detector: str
    breath_detector: str
    request: StagingRequest
    out_url: str | None
    fsspec_config: dict[str, Any]
    """A notebook may have put credentials there, which a new process would lack."""

    @property
    def name(self) -> str:
        return self.found.entries[0].name

    @property
    def urls(self) -> list[str]:
        """Where it reads and writes."""
        return [url for url in (self.found.source.url, self.out_url) if url]


def only_entry(found: Catalogue, entry: Entry) -> Catalogue:
    """`found` without its other recordings, so that a task is small however many there are."""
    paths = found.source.present(entry.files.values())
    fingerprints = {path: found.source.fingerprints[path] for path in paths}
    return replace(found, source=Source(found.source.url, fingerprints), entries=[entry], notes=[])


def is_sleep_wake_only(entry: Entry) -> bool:
    """Whether the dataset or the manifest says that only sleep and wake were scored."""
    return bool(entry.covariates.get("sleep_wake_only"))


def stage_in_worker(task: StageTask) -> StagedNight:
    fsspec.config.conf.update(task.fsspec_config)
    return stage_here(task)


def stage_here(task: StageTask) -> StagedNight:
    (entry,) = task.found.entries
    folder = None if task.out_url is None else Location.of(task.out_url)
    # This comes first, so that a file in the way is found before the work is done.
    earlier = result_files.earlier_results(folder, entry.name) if folder else []
    recording = task.found.read_for_staging(entry, task.options)
    series = derive_series(recording, entry.name, task.beat_detector, task.breath_detector)
    night = Night(recording, series)
    staged, model = stage_night(
        night, entry.name, entry.subject, task.request, is_sleep_wake_only(entry)
    )
    if folder:
        result_files.write_night(folder, staged, night, model.card, earlier)
    return staged
