"""Tables as Parquet files. A table's name has no suffix."""

import io
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from somnoflow.storage.result_store import Commit, Details, Draft, ResultStore

PREDICTIONS = "predictions"
_PARQUET_OPTIONS: dict[str, Any] = {"compression": "zstd"}


def write_table(draft: Draft[Details], name: str, table: pd.DataFrame) -> None:
    write_tables(draft, {name: table})


def write_tables(draft: Draft[Details], tables: Mapping[str, pd.DataFrame]) -> None:
    """Send several at once, which is quicker on a bucket."""
    files = {
        f"{name}.parquet": table.to_parquet(index=False, **_PARQUET_OPTIONS)
        for name, table in tables.items()
    }
    draft.write(files)


def write_table_in_parts(draft: Draft[Details], name: str, parts: Iterable[pd.DataFrame]) -> None:
    """One file, from one part or more with the same columns. Categories become plain text."""
    remaining = iter(parts)
    first = next(remaining)
    as_text = dict.fromkeys(first.select_dtypes("category").columns, str)
    schema = pa.Schema.from_pandas(first.head(1).astype(as_text), preserve_index=False)
    file = io.BytesIO()
    with parquet.ParquetWriter(file, schema, **_PARQUET_OPTIONS) as writer:
        for part in chain([first], remaining):
            writer.write_table(pa.Table.from_pandas(part, preserve_index=False).cast(schema))
    draft.write({f"{name}.parquet": file.getvalue()})


def read_table(
    store: ResultStore, commit: Commit[Details], name: str, **values: str
) -> pd.DataFrame:
    """Keywords keep only the rows that have those values in those columns."""
    content = io.BytesIO(store.read_file(commit, f"{name}.parquet"))
    filters = None
    # An empty table may lack the columns.
    if values and parquet.read_metadata(content).num_rows:
        filters = [(column, "==", value) for column, value in values.items()]
    return pd.read_parquet(content, filters=filters)
