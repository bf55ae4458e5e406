"""Handing out the assembly of a cube, which is the last step of `ingest`."""

from dataclasses import asdict

from somnoflow.flows.runtime.fan_out import run_all
from somnoflow.storage.assemblies import Assembly
from somnoflow.storage.cube_writer import CubeLayout
from somnoflow.storage.keys import make_key
from somnoflow.storage.result_store import ResultStore
from somnoflow.tasks.ingest import assemble_cube, finish_cube, write_cube_part
from somnoflow.tasks.steps.cube import CubeFinishSpec, CubePartSpec, kept_and_excluded
from somnoflow.tasks.steps.ingest_specs import CubeSpec

RECORDINGS_PER_TASK = 256
"""At most. That is a few seconds of work, beside which the cost of a task is small."""


def build_cube(store: ResultStore, spec: CubeSpec) -> None:
    """Write and commit a cube. Of a large one, the parts that an earlier run wrote are kept."""
    if len(spec.members) <= RECORDINGS_PER_TASK:
        run_all(assemble_cube, [spec], "Cube")
        return
    rows, excluded = kept_and_excluded(store, spec)
    # Two runs may write the same part. A chunk is read whole, so either's will do; but a shard is
    # read in pieces, which could then come from different files.
    layout = CubeLayout.of(rows, is_sharded=False)
    assembly = Assembly.begin_or_resume(store, spec.key, make_key(**asdict(layout)))
    per_part = RECORDINGS_PER_TASK - RECORDINGS_PER_TASK % layout.recordings_per_chunk
    parts = [
        CubePartSpec(
            store_url=spec.store_url,
            name=f"{spec.name}, part {number}",
            assembly=assembly,
            layout=layout,
            first_row=first_row,
            members=tuple(row.member for row in rows[first_row : first_row + per_part]),
            rules=spec.rules,
            packages=spec.packages,
        )
        for number, first_row in enumerate(range(0, len(rows), per_part), 1)
    ]
    part_keys = tuple(part.key for part in parts)
    finished = assembly.finished_parts(store, part_keys)
    run_all(write_cube_part, [part for part in parts if part.key not in finished], "Cube parts")
    run_all(finish_cube, [CubeFinishSpec(spec, assembly, layout, part_keys, excluded)], "Cube")
