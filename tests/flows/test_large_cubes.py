"""A cube that several tasks write is the same as one task's, and survives what can befall a run."""

import os
import pickle
import shutil
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from generated import generate_night, store_cohort, store_night
from support import Recorder

from somnoflow.errors import StoreError
from somnoflow.flows import cube
from somnoflow.storage import kinds, open_store
from somnoflow.storage.garbage import collect_garbage
from somnoflow.storage.result_store import ResultStore

NIGHTS = [generate_night(person, 20 + person) for person in range(11)]
PARTS = [f"generated, part {number}" for number in (1, 2, 3)]


class Killed(BaseException):
    pass


class Interrupted(Recorder):
    """Calls a function before the task of a given name. Specs are pickled, as for a worker."""

    def __init__(self, before="", action=None):
        super().__init__()
        self._before = before
        self._action = action

    def run(self, task, specs, label, isolated):
        errors = []
        for spec in specs:
            if spec.name == self._before:
                self._action()
            errors += super().run(task, [pickle.loads(pickle.dumps(spec))], label, isolated)
        return errors


class Cohort:
    def __init__(self, folder):
        self.folder = folder
        self.store = ResultStore.create(str(folder))
        self.members = [
            store_night(self.store, f"p{person:02}", night) for person, night in enumerate(NIGHTS)
        ]

    def assemble(self, before="", action=None):
        """Gives the names of the tasks, by label."""
        executor = Interrupted(before, action)
        store_cohort(self.store, self.members, executor=executor)
        return executor.done

    def assemble_until(self, name):
        def kill():
            raise Killed

        with pytest.raises(Killed):
            self.assemble(name, kill)

    def lose_a_chunk(self):
        (chunk,) = self.folder.glob("cubes/*/features/c/0/0/1")
        chunk.unlink()

    def check(self):
        found = xr.open_zarr(open_store(self.folder).cube_url("generated")).load()
        for row, (values, stages) in enumerate(NIGHTS):
            np.testing.assert_array_equal(found["features"][row, : len(stages)], values)
            assert found["stage"].values[row, : len(stages)].tolist() == stages.tolist()
        return found


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    # A chunk has two of these recordings, so a part has four.
    monkeypatch.setattr(cube, "RECORDINGS_PER_TASK", 5)
    return Cohort(tmp_path / "store")


def test_parts_make_the_cube_that_one_task_does(cohort, tmp_path, monkeypatch):
    assert cohort.assemble() == {"Cube parts": PARTS, "Cube": ["generated"]}
    monkeypatch.undo()
    small = Cohort(tmp_path / "other")
    assert small.assemble() == {"Cube": ["generated"]}
    xr.testing.assert_identical(cohort.check(), small.check())
    (key,) = small.store.keys(kinds.CUBES)
    assert cohort.store.get(kinds.CUBES, key).details == small.store.get(kinds.CUBES, key).details


@pytest.mark.parametrize(("name", "left"), [(PARTS[1], PARTS[1:]), ("generated", None)])
def test_a_killed_run_shows_nothing_and_is_resumed(cohort, name, left):
    cohort.assemble_until(name)
    assert cohort.store.keys(kinds.CUBES) == set()
    assert open_store(cohort.folder).cohorts() == []
    assert cohort.assemble().get("Cube parts") == left
    cohort.check()


def test_a_part_that_lost_a_file_is_written_again(cohort):
    cohort.assemble_until(PARTS[2])
    cohort.lose_a_chunk()
    assert cohort.assemble()["Cube parts"] == [PARTS[0], PARTS[2]]
    cohort.check()


def test_a_cube_with_a_hole_is_not_published(cohort):
    with pytest.raises(StoreError, match="some of its files were removed"):
        cohort.assemble("generated", cohort.lose_a_chunk)
    assert cohort.store.keys(kinds.CUBES) == set()


def test_a_run_that_is_overtaken_changes_no_file_of_the_cube(cohort):
    written = {}

    def files():
        return {path: path.stat().st_mtime_ns for path in cohort.folder.glob("cubes/**/*")}

    def overtake():
        cohort.assemble()
        written.update(files())

    cohort.assemble(PARTS[1], overtake)
    assert files() == written
    cohort.check()


def test_gc_keeps_a_recent_assembly_and_removes_an_abandoned_one(cohort):
    cohort.assemble_until(PARTS[2])
    for path in cohort.folder.glob("cubes/**/*"):
        os.utime(path, (0, 0))
    assert not collect_garbage(cohort.store, timedelta(hours=1), None, dry_run=False).removed
    removed = collect_garbage(cohort.store, timedelta(0), None, dry_run=False).removed
    assert removed == {"features": 11, "cube-parts": 2, "assemblies": 1, "unfinished": 1}
    assert list(cohort.folder.glob("cubes/*")) == []


def test_gc_leaves_a_finished_cube_and_takes_its_parts_records(cohort):
    cohort.assemble()
    removed = collect_garbage(cohort.store, timedelta(0), None, dry_run=False).removed
    assert removed == {"cube-parts": 3}
    cohort.check()


def test_deleting_the_record_of_a_damaged_cube_has_all_of_it_written_again(cohort):
    cohort.assemble()
    next(cohort.folder.glob("cubes/*/features/c/0/0/0")).write_bytes(b"damaged")
    shutil.rmtree(cohort.folder / "commits" / "cubes")
    assert cohort.assemble()["Cube parts"] == PARTS
    cohort.check()
