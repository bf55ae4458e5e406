"""Groups written and read back, and the files of the two formats that older releases rely on."""

import json

import numcodecs
import numpy as np
import pytest
import zarr

from somnoflow.errors import StoreError
from somnoflow.storage import kinds
from somnoflow.storage.records import Derived
from somnoflow.storage.result_store import FOLDERS_FORMAT, ZIPPED_FORMAT, ResultStore
from somnoflow.storage.zarr_io import TEXT, ArrayLayout, GroupWriter, load_attributes, load_group

NUMBERS = np.arange(7 * 5).reshape(7, 5) - 9
WITH_NAN = np.where(NUMBERS < 12, np.nan, NUMBERS / 3)
VALUES = {
    "int16": NUMBERS.astype(np.int16),
    "big_endian": NUMBERS.astype(">i4"),
    "uint8": (NUMBERS % 3).astype(np.uint8),
    "bool": NUMBERS > 12,
    "float32": WITH_NAN.astype(np.float32),
    "column_major": np.asfortranarray(WITH_NAN),
    "all_zero": np.zeros((7, 5)),
    "all_nan": np.full((7, 5), np.nan),
    "text": np.array(["", "rem", "é\n睡"], TEXT)[NUMBERS % 3],
    "no_rows": np.empty((0, 5)),
    "no_columns": np.empty((7, 0)),
}
DETAILS = Derived(made_from={})


def new_group(folder, version=FOLDERS_FORMAT):
    store = ResultStore.create(str(folder), version)
    return store, GroupWriter(store.draft_of_recording(kinds.REPORTS, "key"), {"made": "here"})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [FOLDERS_FORMAT, ZIPPED_FORMAT])
def test_every_type_of_array_is_read_as_it_was_written(tmp_path, version):
    store, group = new_group(tmp_path, version)
    for name, values in VALUES.items():
        group.add(name, ["row", "column"], values, label=name)
    loaded = load_group(store, group.commit(DETAILS))
    assert loaded.keys() == VALUES.keys()
    for name, values in VALUES.items():
        np.testing.assert_array_equal(loaded[name].values, values)
        assert loaded[name].values.dtype.name == values.dtype.name
        assert loaded[name].attrs == {"label": name}


def test_chunks_that_were_sent_early_belong_to_the_group(tmp_path):
    store, group = new_group(tmp_path)
    array = group.create(ArrayLayout("x", ("row", "column"), (7, 5), NUMBERS.dtype, (4, 5)))
    array[:4] = NUMBERS[:4]
    assert group.send_chunks() == ["x/c/0/0"]
    array[4:] = NUMBERS[4:]
    assert group.send_chunks() == ["x/c/1/0"]
    commit = group.commit(DETAILS)
    np.testing.assert_array_equal(zarr.open_group(store.url_of(commit))["x"][...], NUMBERS)
    assert load_attributes(store, commit) == {"made": "here"}


def test_a_shard_is_blosc_chunks_and_an_index_without_a_checksum(tmp_path):
    # Release 0.2 takes that for granted, whatever the metadata says.
    values = np.arange(8, dtype="<i2")
    _, group = new_group(tmp_path)
    group.create(ArrayLayout("x", ("sample",), (8,), values.dtype, (4,), (8,)))[...] = values
    folder = tmp_path / group.commit(DETAILS).folder
    shard = (folder / "x/c/0").read_bytes()
    index = np.frombuffer(shard[-32:], "<u8").reshape(2, 2).tolist()
    chunks = [numcodecs.Blosc().decode(shard[start : start + length]) for start, length in index]
    assert b"".join(chunks) == values.tobytes()
    assert (
        "x" in json.loads((folder / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    )


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("zarr.json", None, "is committed but missing"),
        ("zarr.json", b"", "is damaged"),
        ("zarr.json", b"{}", "is damaged"),
        ("zarr.json", b"[1]", "is damaged"),
        ("x/c/0/0", b"not what Blosc wrote", "is damaged"),
    ],
)
def test_a_damaged_folder_is_named_with_the_remedy(tmp_path, name, content, words):
    store, group = new_group(tmp_path)
    group.add("x", ["row", "column"], NUMBERS)
    commit = group.commit(DETAILS)
    path = tmp_path / commit.folder / name
    path.unlink()
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(StoreError, match=rf"\.zarr.*: {words}\. Delete key\.json"):
        load_group(store, commit)
