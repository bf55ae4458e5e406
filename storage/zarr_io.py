"""Zarr groups that plain xarray opens: folders, or in format 2 also ZIP files of such folders.

Zarr builds and reads a group in memory, and its files are sent and fetched whole, side by side.
That takes one request per file, where Zarr on a bucket would also probe for each.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import zarr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.zip import ZipFileSystem
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer
from zarr.buffer import cpu
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec, VLenUTF8Codec
from zarr.storage import FsspecStore, MemoryStore

from somnoflow.storage.result_store import ZIP_SUFFIX, Commit, Details, Draft, ResultStore

if TYPE_CHECKING:
    import xarray as xr

TEXT = np.dtypes.StringDType()
Shape = tuple[int, ...]

_METADATA = "zarr.json"
_CHUNK_ITEMS = 2**20
_MOST_CHUNKS_PER_SHARD = 32
# By default s3fs would fetch all the rest of a ZIP file with each of its members.
_READ_AHEAD_BYTES = 2**16
# Blosc raises a RuntimeError, and Zarr any of the others for metadata that it did not write.
_SIGNS_OF_DAMAGE = (
    AttributeError,
    KeyError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
)


@dataclass(frozen=True)
class ArrayLayout:
    """How an array is cut into files. A chunk that holds only the fill value is left out."""

    name: str
    dimensions: tuple[str, ...]
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    shards: Shape | None = None
    """If several chunks share a file, the shape that they make up."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    fill_text: str = ""

    @property
    def fill_value(self) -> str | float:
        if self.dtype == TEXT:
            return self.fill_text
        return math.nan if self.dtype.kind == "f" else 0


class GroupWriter(Generic[Details]):
    """A Zarr group in memory, whose files go to a draft."""

    def __init__(self, draft: Draft[Details], attributes: Mapping[str, Any]) -> None:
        self._draft = draft
        self._files: dict[str, Buffer] = {}
        self._group = zarr.create_group(
            MemoryStore(self._files), zarr_format=3, attributes=dict(attributes)
        )

    def create(self, layout: ArrayLayout) -> "zarr.Array[Any]":
        """An array with no values yet."""
        return self._group.create_array(
            layout.name,
            shape=layout.shape,
            dtype=str if layout.dtype == TEXT else layout.dtype,
            fill_value=layout.fill_value,
            dimension_names=layout.dimensions,
            attributes=dict(layout.attributes),
            **_encoding(layout.dtype, layout.chunks, layout.shards),
        )

    def add(self, name: str, dimensions: Sequence[str], values: Any, **attributes: Any) -> None:
        """A whole array, cut into chunks along its first dimension."""
        array: NDArray[Any] = np.asarray(values)
        if array.dtype.kind in "UOT":
            array = array.astype(TEXT)
        lengths = (min(len(array), _CHUNK_ITEMS), *array.shape[1:])
        chunks = tuple(max(length, 1) for length in lengths)
        per_shard = min(math.ceil(len(array) / _CHUNK_ITEMS), _MOST_CHUNKS_PER_SHARD)
        shards = None
        # A ZIP file is one file as it is.
        if per_shard > 1 and not self._is_zipped:
            shards = (per_shard * _CHUNK_ITEMS, *chunks[1:])
        layout = ArrayLayout(
            name, tuple(dimensions), array.shape, array.dtype, chunks, shards, attributes
        )
        self.create(layout)[...] = array

    def send_chunks(self) -> list[str]:
        """Move the chunks that are in memory to the draft's folder, and give their files' names.

        They must be complete, since a later write to one would replace it.
        """
        names = [name for name in self._files if not name.endswith(_METADATA)]
        self._draft.write({name: self._files.pop(name).to_bytes() for name in names})
        return names

    def commit(self, details: Details) -> Commit[Details]:
        # It lets a reader open the group with one request. `catch_warnings` is not thread-safe.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(self._group.store, zarr_format=3)
        files = {name: content.to_bytes() for name, content in self._files.items()}
        if self._is_zipped:
            self._draft.write_as_file(_zipped(files))
        else:
            self._draft.write(files)
        return self._draft.commit(details)

    @property
    def _is_zipped(self) -> bool:
        return self._draft.folder.endswith(ZIP_SUFFIX)


@dataclass(frozen=True)
class StoredArray:
    values: NDArray[Any]
    """As stored, so with no scale or offset applied."""
    attrs: Mapping[str, Any]


Group = dict[str, StoredArray]


def load_group(store: ResultStore, commit: Commit[Details]) -> Group:
    """Every array of a group, in memory."""
    with _naming_damage(store, commit):
        if _is_zipped(commit):
            files = _buffers(_unzipped(store.read_file(commit)))
        else:
            files = _metadata_file(store, commit)
            names = [name for _, array in _group_in(files).arrays() for name in _chunk_files(array)]
            files |= _buffers(store.read_files(commit, names))
        return {
            name: StoredArray(np.asarray(array[...]), array.attrs.asdict())
            for name, array in _group_in(files).arrays()
        }


def load_attributes(store: ResultStore, commit: Commit[Details]) -> dict[str, Any]:
    """The attributes of a group in a folder, such as a cube. No array is fetched."""
    with _naming_damage(store, commit):
        return _group_in(_metadata_file(store, commit)).attrs.asdict()


def open_group(store: ResultStore, commit: Commit[Details], chunked: bool = False) -> "xr.Dataset":
    """Lazily: only what is indexed and then used is fetched. `chunked` gives Dask arrays."""
    import xarray as xr

    with store.location.reaching():
        try:
            is_zipped = _is_zipped(commit)
            return xr.open_zarr(
                _zip_store(store, commit) if is_zipped else store.url_of(commit),
                chunks={} if chunked else None,
                storage_options=None if is_zipped else store.location.options or None,
                consolidated=True,
                zarr_format=3,
                decode_times=False,
                decode_timedelta=False,
            )
        except FileNotFoundError:
            raise store.broken(commit, "is committed but missing") from None
        except zipfile.BadZipFile as error:
            raise store.broken(commit, "is damaged") from error


def _encoding(dtype: np.dtype[Any], chunks: Shape, shards: Shape | None) -> dict[str, Any]:
    """The arguments of `zarr.create_array` that say how the values become files.

    Earlier releases read only these codecs, so another needs a new format number for the store.
    """
    serializer = VLenUTF8Codec() if dtype == TEXT else BytesCodec(endian="little")
    compressors = [BloscCodec(cname="zstd", clevel=3, shuffle="shuffle")]
    if shards is None:
        return {"chunks": chunks, "serializer": serializer, "compressors": compressors}
    # Zarr's own `shards` argument would add a checksum to each shard's index.
    sharding = ShardingCodec(
        chunk_shape=chunks,
        codecs=[serializer, *compressors],
        index_codecs=[BytesCodec(endian="little")],
    )
    return {"chunks": shards, "serializer": sharding, "compressors": None}


def _is_zipped(commit: Commit[Details]) -> bool:
    return str(commit.folder).endswith(ZIP_SUFFIX)


def _zip_store(store: ResultStore, commit: Commit[Details]) -> FsspecStore:
    """Zarr's own `ZipStore` reads only local files."""
    location = store.location
    path = location.path(str(commit.folder))
    file = location.filesystem.open(path, block_size=_READ_AHEAD_BYTES)
    members = ZipFileSystem(file, skip_instance_cache=True)
    wrapped = AsyncFileSystemWrapper(members, asynchronous=True, skip_instance_cache=True)
    return FsspecStore(wrapped, read_only=True, path="")


def _metadata_file(store: ResultStore, commit: Commit[Details]) -> dict[str, Buffer]:
    return _buffers({_METADATA: store.read_file(commit, _METADATA)})


def _buffers(files: Mapping[str, bytes]) -> dict[str, Buffer]:
    return {name: cpu.Buffer.from_bytes(content) for name, content in files.items()}


def _group_in(files: dict[str, Buffer]) -> zarr.Group:
    memory = MemoryStore(files, read_only=True)
    return zarr.open_group(memory, mode="r", zarr_format=3, use_consolidated=True)


def _chunk_files(array: "zarr.Array[Any]") -> list[str]:
    """The name of each file that the array may have. Knowing them saves listing a bucket."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    grid = tuple(math.ceil(length / per_file) for length, per_file in sizes)
    return [f"{array.path}/{array.metadata.encode_chunk_key(at)}" for at in np.ndindex(grid)]


@contextmanager
def _naming_damage(store: ResultStore, commit: Commit[Details]) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise store.broken(commit, "is damaged") from error


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """The chunks are compressed already."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_STORED) as archive:
        for name, file in files.items():
            archive.writestr(name, file)
    return content.getvalue()


def _unzipped(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
