"""The codecs of a store's Zarr arrays. The options of its Parquet files are in `tables`.

Release 0.2 reads only these, so another codec needs a new format number for the store.
"""

from typing import Any

import numpy as np
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec, VLenUTF8Codec

TEXT = np.dtypes.StringDType()
Shape = tuple[int, ...]


def encoding(dtype: np.dtype[Any], chunks: Shape, shards: Shape | None) -> dict[str, Any]:
    """The arguments of `zarr.create_array` that say how the values become files."""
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
