"""Tables as Parquet files."""

import io

import pandas as pd

from somnoflow.errors import StoreError
from somnoflow.storage.shelf import Commit, Draft, Shelf

PREDICTIONS = "predictions.parquet"


def as_parquet(table: pd.DataFrame) -> bytes:
    return table.to_parquet(index=False, compression="zstd")


def write_table(draft: Draft, name: str, table: pd.DataFrame) -> None:
    draft.write({name: as_parquet(table)})


def read_table(shelf: Shelf, commit: Commit, name: str) -> pd.DataFrame:
    content = shelf.location.read(f"{commit.folder}/{name}")
    if content is None:
        raise StoreError(
            f"{shelf.url_of(commit)}/{name}: is committed but missing. Delete {commit.key}.json "
            "under commits/ and run the job again."
        )
    return pd.read_parquet(io.BytesIO(content))
