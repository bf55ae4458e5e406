import shutil

import fsspec
import numpy as np
import pytest
import xarray as xr
from support import run_here

from somnoflow.errors import StoreError
from somnoflow.io.edf.reader import read_edf
from somnoflow.io.sources.locations import Location
from somnoflow.recording import Channel, Recording, Role
from somnoflow.storage import kinds, open_store, recordings
from somnoflow.storage.keys import make_key
from somnoflow.storage.records import Derived
from somnoflow.storage.result_store import ResultStore, safe_name
from somnoflow.storage.zarr_io import open_group


@pytest.fixture(scope="module")
def folder(small_cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    run_here(small_cohort, folder)
    return folder


def test_the_cube_is_lazy_and_describes_itself(folder):
    cube = open_store(folder).features("small")
    assert cube["features"].dims == ("recording", "epoch", "feature")
    assert cube["features"].chunks is not None
    assert cube["stage"].dims == ("recording", "epoch")
    assert cube["subject"].values.tolist() == [f"sim00{n}" for n in (1, 1, 2, 2, 3, 3)]
    rmssd = cube["features"].sel(feature="hrv_rmssd")
    assert (rmssd["unit"].values, rmssd["window_s"].values) == ("s", 30)
    assert cube.attrs["settings"]["beat_detector"] == "default"
    assert cube["files"].values[0] == "sim001_night1.edf, sim001_night1-Hypnogram.edf"
    assert float(cube["quality"].sel(signal="cardiac", measure="coverage").mean()) > 0.9
    assert 0 < int((cube["stage"] == "rem").sum()) < cube["stage"].size


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_cube(folder):
    store = open_store(folder)
    xr.testing.assert_identical(xr.open_zarr(store.cube_url("small")), store.features("small"))


def test_signals_keep_their_integers_and_open_in_physical_units(folder, small_cohort):
    ecg = read_edf(small_cohort / "sim001_night1.edf").channels[0]
    stored = open_store(folder).signals("small", "sim001_night1")["ecg"]
    assert stored.encoding["dtype"] == np.int16
    assert stored.encoding["compressors"]
    assert stored.attrs["rate_hz"] == 128
    np.testing.assert_allclose(stored, ecg.physical(), atol=1e-6)


def test_intervals_are_the_differences_of_the_beats(folder):
    series = open_store(folder).intervals("small", "sim002_night1")
    known = series["beat_interval_s"].notnull().values
    assert known.mean() > 0.99
    np.testing.assert_array_equal(
        series["beat_interval_s"][known], np.diff(series["beat_s"], prepend=0)[known]
    )


def test_the_tables_have_the_promised_columns(folder):
    shared = {"model", "task", "protocol", "optimistic", "cohort", "subject", "recording", "fold"}
    metrics = open_store(folder).metrics()
    predictions = open_store(folder).predictions()
    assert shared | {"kappa", "accuracy"} <= set(metrics)
    assert shared | {"epoch", "truth", "predicted"} <= set(predictions)
    probabilities = predictions[["p_wake", "p_nrem", "p_rem"]]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    assert (probabilities.idxmax(axis=1) == "p_" + predictions["predicted"]).mean() > 0.9


def test_a_store_can_be_moved(folder, tmp_path):
    moved = open_store(shutil.copytree(folder, tmp_path / "moved [1] é"))
    assert moved.cube_url("small").startswith(str(tmp_path))
    xr.testing.assert_equal(moved.features("small"), open_store(folder).features("small"))


def test_any_fsspec_file_system_can_be_read(folder):
    fsspec.filesystem("memory").put(f"{folder}/", "/copy/", recursive=True)
    copy = open_store("memory://copy")
    xr.testing.assert_equal(copy.features("small"), open_store(folder).features("small"))


def test_asking_for_what_is_not_there_says_what_is(folder, tmp_path):
    with pytest.raises(StoreError, match="Did you mean 'small'"):
        open_store(folder).features("smal")
    with pytest.raises(StoreError, match="unknown run"):
        open_store(folder).metrics("../somnoflow")
    with pytest.raises(StoreError, match="no somnoflow store"):
        open_store(tmp_path)


def test_gaps_and_repeated_labels_survive_a_round_trip(tmp_path):
    results = ResultStore.create(str(tmp_path))
    samples = np.array([0, 5, -2048, 7], dtype=np.int16)
    channel = Channel("../a/b", Role.ECG, 0.1, samples, -0.5, 1.0, missing=-2048)
    commit = recordings.save_recording(results, "key", Recording(40, channels=[channel, channel]))
    np.testing.assert_array_equal(open_group(results, commit)["ecg2"], [1, -1.5, np.nan, -2.5])
    loaded = recordings.load_recording(results, commit).channels
    assert [one.label for one in loaded] == ["../a/b"] * 2
    np.testing.assert_array_equal(loaded[0].physical(), [1, -1.5, np.nan, -2.5])


def test_the_commit_is_written_last_so_a_dead_writer_leaves_nothing_to_read(tmp_path, monkeypatch):
    results = ResultStore.create(str(tmp_path))
    written = []
    write = Location.write

    def dying(self, files):
        written.extend(files)
        if any(name.startswith("commits/") for name in files):
            raise KeyboardInterrupt
        write(self, files)

    monkeypatch.setattr(Location, "write", dying)
    with pytest.raises(KeyboardInterrupt):
        recordings.save_recording(results, "key", Recording(60))
    assert len(written) > 1
    assert written[-1] == "commits/signals/key.json"
    assert results.find(kinds.SIGNALS, "key") is None


def test_of_two_writers_of_a_key_the_first_to_commit_stays(tmp_path):
    results = ResultStore.create(str(tmp_path))
    details = Derived(made_from={})
    slow = results.draft(kinds.REPORTS, "key")
    quick = results.draft(kinds.REPORTS, "key")
    slow.write({"result": b"slow"})
    quick.write({"result": b"quick"})
    assert quick.commit(details) == slow.commit(details)
    assert [path.read_bytes() for path in tmp_path.rglob("result")] == [b"quick"]


def test_keys_follow_values_not_their_order():
    assert make_key(a={"x": 1, "y": 2}, b=3) == make_key(b=3, a={"y": 2, "x": 1})
    assert make_key(a=["x", "y"]) != make_key(a=["xy"])
    with pytest.raises(TypeError):
        make_key(a=object())


def test_no_name_escapes_or_collides():
    names = ["..", "../x", "a/b", "a\\b", "A", "a", "é", "e", "a b", "a-b", "", "x" * 999]
    files = [safe_name(name) for name in names]
    assert len({file.lower() for file in files}) == len(names)
    assert all(file.replace("-", "").isalnum() and file.isascii() for file in files)
    assert max(map(len, files)) < 60
