"""Reading a store, for users."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from somnoflow.errors import StoreError, unknown_name
from somnoflow.settings import S3Settings
from somnoflow.settings.section import validate
from somnoflow.storage import kinds, pointers
from somnoflow.storage.export import epoch_tables
from somnoflow.storage.overview import provenance_of
from somnoflow.storage.records import CubeDetails, CubeRecording
from somnoflow.storage.result_store import Commit, ResultStore
from somnoflow.storage.selection import Names, in_stages, select
from somnoflow.storage.tables import read_table
from somnoflow.storage.zarr_io import open_group
from somnoflow.support.s3_access import S3Access, using


class Store:
    """A read-only view of a store's finished results. Get one from `open_store`.

    Every method raises `SomnoflowError` for a name that the store does not have, and lists those
    that it has.
    """

    def __init__(self, results: ResultStore) -> None:
        self._results = results

    def __repr__(self) -> str:
        return f"<somnoflow store at {self._results.url}>"

    def cohorts(self) -> list[str]:
        """The names of the stored cohorts, in order.

        Example:
            >>> somnoflow.storage.open_store(STORE).cohorts()
            ['demo']
        """
        return pointers.cohort_names(self._results)

    def features(
        self,
        cohort: str,
        *,
        recording: Names = None,
        subject: Names = None,
        feature: Names = None,
        stage: Names = None,
    ) -> xr.Dataset:
        """A cohort's feature cube. Values are fetched only when they are used.

        Args:
            cohort: The cohort's name.
            recording: Keep only the recordings of this name, or of these names.
            subject: Keep only these people's recordings.
            feature: Keep only these features. Each is a name, a pattern or a feature set.
            stage: Make the features NaN outside these stages, such as "rem" or "deep".

        Returns:
            `features` by recording, 30 s epoch and feature, with `stage`, `subject` and `quality`.
            Nights shorter than the longest are padded with NaN and "unscored"; `n_epochs` gives
            their true lengths.

        Example:
            >>> cube = somnoflow.storage.open_store(STORE).features("demo", feature="hrv_rmssd")
            >>> cube["features"].dims
            ('recording', 'epoch', 'feature')
        """
        whole = open_group(self._results, self._cube(cohort), chunked=True)
        cube = select(whole, recording, subject, feature)
        if stage is not None:
            cube["features"] = cube["features"].where(in_stages(cube, stage))
        return cube

    def epochs(
        self,
        cohort: str,
        *,
        recording: Names = None,
        subject: Names = None,
        feature: Names = None,
        stage: Names = None,
    ) -> pd.DataFrame:
        """The same selection as `features`, in memory and as a table.

        Returns:
            A row per epoch, without the padding and without the epochs of other stages.

        Example:
            >>> table = somnoflow.storage.open_store(STORE).epochs("demo", feature="hrv_rmssd")
            >>> list(table.columns)
            ['recording', 'subject', 'epoch', 'onset_s', 'stage', 'hrv_rmssd']
        """
        cube = self.features(cohort, recording=recording, subject=subject, feature=feature)
        return pd.concat(epoch_tables(cube, stage), ignore_index=True)

    def cube_url(self, cohort: str) -> str:
        """Where `xarray.open_zarr` finds the cohort's current cube. What is there never changes.

        Example:
            >>> somnoflow.storage.open_store(STORE).cube_url("demo").endswith(".zarr")
            True
        """
        return self._results.url_of(self._cube(cohort))

    def signals(self, cohort: str, recording: str) -> xr.Dataset:
        """A recording's channels in physical units, with its stages and events, fetched on use.

        Example:
            >>> "ecg" in somnoflow.storage.open_store(STORE).signals("demo", "sim001_night1")
            True
        """
        key = self._recording(cohort, recording).signals_key
        return open_group(self._results, self._results.get(kinds.SIGNALS, key))

    def intervals(self, cohort: str, recording: str) -> xr.Dataset:
        """A recording's beats and breaths, with their intervals. All are in seconds.

        Example:
            >>> "beat_s" in somnoflow.storage.open_store(STORE).intervals("demo", "sim001_night1")
            True
        """
        key = self._recording(cohort, recording).intervals_key
        return open_group(self._results, self._results.get(kinds.INTERVALS, key))

    def notes(self, cohort: str) -> pd.DataFrame:
        """What happened to each recording. `status` is "failed", "excluded" or "used".

        Example:
            >>> list(somnoflow.storage.open_store(STORE).notes("demo").columns)
            ['recording', 'status', 'note']
        """
        failures = pointers.get_cohort(self._results, cohort).failures
        cube = self._cube(cohort).details
        rows = [(name, "failed", cause) for name, cause in failures.items()]
        rows += [(name, "excluded", reason) for name, reason in cube.excluded.items()]
        for recording in cube.recordings:
            notes = list(recording.notes)
            for rule, count in recording.changed_by_rules.items():
                notes.append(f"{rule}: {count} epochs dropped or changed")
            rows += [(recording.name, "used", note) for note in notes]
        return pd.DataFrame(rows, columns=["recording", "status", "note"])

    def runs(self) -> pd.DataFrame:
        """A row per run, oldest first: its id, time, job, cohorts, cubes, settings and URL.

        Example:
            >>> somnoflow.storage.open_store(STORE).runs()["job"].tolist()
            ['sweep']
        """
        rows = [
            [
                run.key,
                run.created,
                run.details.job,
                run.details.cohorts,
                run.details.cubes,
                run.details.settings,
                self._results.url_of(run),
            ]
            for run in pointers.all_runs(self._results)
        ]
        columns = ["run", "created", "job", "cohorts", "cubes", "settings", "url"]
        return pd.DataFrame(rows, columns=columns)

    def provenance(self, run: str | None = None) -> dict[str, Any]:
        """A run's settings, seed and versions, and its cubes with their files' fingerprints.

        Args:
            run: A run's id. By default the latest.

        Example:
            >>> somnoflow.storage.open_store(STORE).provenance()["settings"]["seed"]
            0
        """
        return dict(provenance_of(self._results, pointers.get_run(self._results, run)))

    def metrics(self, run: str | None = None) -> pd.DataFrame:
        """A row per model, task and recording, of the latest run or the one named.

        Example:
            >>> "kappa" in somnoflow.storage.open_store(STORE).metrics()
            True
        """
        return self.table("metrics", run)

    def predictions(self, run: str | None = None) -> pd.DataFrame:
        """A row per model, task and scored epoch, of the latest run or the one named.

        Example:
            >>> {"truth", "predicted"} <= set(somnoflow.storage.open_store(STORE).predictions())
            True
        """
        return self.table("predictions", run)

    def table(self, name: str, run: str | None = None) -> pd.DataFrame:
        """Any table of a run. Which there are depends on the run's job.

        Args:
            name: Such as "summary" or "confusion".
            run: A run's id. By default the latest.

        Example:
            >>> somnoflow.storage.open_store(STORE).table("summary")["model"].tolist()
            ['lda']
        """
        commit = pointers.get_run(self._results, run)
        details = commit.details
        if name not in details.tables:
            unknown = unknown_name("table", name, details.tables)
            raise StoreError(f"the {details.job} run {commit.key}: {unknown}")
        return read_table(self._results, commit, name)

    def _cube(self, cohort: str) -> Commit[CubeDetails]:
        return self._results.get(kinds.CUBES, pointers.get_cohort(self._results, cohort).cube)

    def _recording(self, cohort: str, name: str) -> CubeRecording:
        by_name = {recording.name: recording for recording in self._cube(cohort).details.recordings}
        if name not in by_name:
            raise StoreError(f"cohort {cohort!r}: {unknown_name('recording', name, by_name)}")
        return by_name[name]


def open_store(
    url: str | os.PathLike[str],
    *,
    anonymous: bool = False,
    profile: str | None = None,
    endpoint: str | None = None,
    region: str | None = None,
    requester_pays: bool = False,
) -> Store:
    """Open a store for reading. On S3, what is left out here comes from the environment.

    Args:
        url: A local folder, or an fsspec URL such as `s3://lab/sleep`.
        anonymous: Send no keys, as for a public bucket.
        profile: A profile of the AWS configuration files.
        endpoint: The S3 server's address; or "aws", for Amazon's.
        region: Such as "eu-west-1".
        requester_pays: Agree to pay for the requests and the traffic.

    Raises:
        SomnoflowError: If there is no store there, or one of a newer format.

    Example:
        >>> from somnoflow.storage import open_store
        >>> open_store(STORE).features("demo").sizes["recording"]
        6
    """
    url = os.fspath(url)
    given = {
        "anonymous": anonymous,
        "profile": profile,
        "endpoint": endpoint,
        "region": region,
        "requester_pays": requester_pays,
    }
    if not any(given.values()):
        return Store(ResultStore.open(url))
    with using(S3Access(validate(S3Settings, given, url).options())):
        return Store(ResultStore.open(url))
