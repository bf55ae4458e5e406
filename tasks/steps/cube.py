"""From the recordings' features to the cohort's cube: in one task, or in parts for a large one."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from somnoflow.errors import StoreError
from somnoflow.storage import kinds
from somnoflow.storage.assemblies import Assembly
from somnoflow.storage.cube import has_same_values, values_key
from somnoflow.storage.cube_writer import CubeLayout, CubeWriter, Row
from somnoflow.storage.records import CubeDetails, CubeRecording, Member
from somnoflow.storage.result_store import READER_THREADS, ResultStore
from somnoflow.support.registry import Package
from somnoflow.tasks.steps.ingest_specs import CubeSpec, broken_rules, everything_excluded


@dataclass(frozen=True)
class CubePartSpec:
    store_url: str
    name: str
    assembly: Assembly
    layout: CubeLayout
    first_row: int
    members: tuple[Member, ...]
    rules: list[str]
    packages: tuple[Package, ...]

    @property
    def key(self) -> str:
        return self.assembly.part_key(self.first_row, len(self.members))


@dataclass(frozen=True)
class CubeFinishSpec:
    cube: CubeSpec
    assembly: Assembly
    layout: CubeLayout
    part_keys: tuple[str, ...]
    excluded: dict[str, str]

    @property
    def name(self) -> str:
        return self.cube.name

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.cube.packages


def assemble_cube(spec: CubeSpec) -> None:
    """Put together the recordings that the cohort's rules keep."""
    store = ResultStore.on_worker(spec.store_url)
    rows, excluded = kept_and_excluded(store, spec)
    # Shards save requests. In a folder there are none to save, and plain chunks are read faster.
    layout = CubeLayout.of(rows, is_sharded=not store.location.is_local)
    writer = CubeWriter(store.draft(kinds.CUBES, spec.key, ".zarr"), layout)
    written = writer.write_rows(0, rows, spec.rules).recordings
    writer.commit(_details(store, spec, layout, written, excluded))


def write_cube_part(spec: CubePartSpec) -> None:
    """Write some recordings of a large cube."""
    store = ResultStore.on_worker(spec.store_url)
    # Another run may have got here first.
    is_whole = spec.assembly.cube_key in store.keys(kinds.CUBES)
    if is_whole or spec.assembly.finished_parts(store, [spec.key]):
        return
    writer = CubeWriter(spec.assembly.draft(store), spec.layout)
    part = writer.write_rows(spec.first_row, _rows_of(store, spec.members), spec.rules)
    store.commit(kinds.CUBE_PARTS, spec.key, part)


def finish_cube(spec: CubeFinishSpec) -> None:
    """Publish a large cube, all of whose parts are written."""
    store = ResultStore.on_worker(spec.cube.store_url)
    assembly = spec.assembly
    parts = assembly.finished_parts(store, spec.part_keys)
    if assembly.cube_key not in store.keys(kinds.CUBES):
        if len(parts) < len(spec.part_keys):
            raise StoreError(
                f"{store.location.url_of(assembly.cube_folder)}: some of its files were removed "
                "while it was being written. Run the job again."
            )
        written = [recording for key in spec.part_keys for recording in parts[key].recordings]
        details = _details(store, spec.cube, spec.layout, written, spec.excluded)
        CubeWriter(assembly.draft(store), spec.layout).commit(details)
    assembly.end(store)


def kept_and_excluded(store: ResultStore, spec: CubeSpec) -> tuple[list[Row], dict[str, str]]:
    """The recordings that the cohort's rules keep, and why they exclude each of the others."""
    rows = []
    excluded = dict(spec.excluded)
    for row in _rows_of(store, spec.members):
        reasons = broken_rules(row.features.details.verdicts, spec.rules)
        if reasons:
            excluded[row.member.name] = "; ".join(reasons)
        else:
            rows.append(row)
    if not rows:
        raise everything_excluded(excluded)
    return rows, excluded


def _rows_of(store: ResultStore, members: Iterable[Member]) -> list[Row]:
    def row_of(member: Member) -> Row:
        return Row(member, store.get(kinds.FEATURES, member.features_key))

    with ThreadPoolExecutor(READER_THREADS) as pool:
        return list(pool.map(row_of, members))


def _details(
    store: ResultStore,
    spec: CubeSpec,
    layout: CubeLayout,
    written: list[CubeRecording],
    excluded: dict[str, str],
) -> CubeDetails:
    return CubeDetails(
        recordings=written,
        groups=list(layout.group_names),
        excluded=dict(sorted(excluded.items())),
        failures=spec.failures,
        members={member.name: member.features_key for member in spec.members},
        provenance=spec.provenance,
        same_values_as=_cube_of_same_values(store, spec, written),
    )


def _cube_of_same_values(
    store: ResultStore, spec: CubeSpec, written: list[CubeRecording]
) -> str | None:
    """An upgrade, or files that were only copied, make a new cube that needs no new fits."""
    earlier = store.find(kinds.CUBES, spec.earlier_cube) if spec.earlier_cube else None
    if earlier is None or earlier.details.provenance.settings.get("rules") != spec.rules:
        return None
    if has_same_values(store, earlier.details.recordings, written):
        return values_key(earlier)
    return None
