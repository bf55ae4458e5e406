"""Taking features and tables out of a store, a few recordings at a time."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import parquet

from somnoflow.errors import SettingsError
from somnoflow.io.sources.locations import Location
from somnoflow.io.text.spreadsheet import safe_csv
from somnoflow.storage.selection import Names, in_stages
from somnoflow.support.arrays import TextArray

_SUFFIXES = (".parquet", ".csv", ".nc")
_VALUES_AT_ONCE = 20_000_000
_FLOAT32_DIGITS = 9


def epoch_tables(cube: xr.Dataset, stage: Names = None) -> Iterator[pd.DataFrame]:
    """A row per epoch, without the padding, and a column per feature."""
    step = max(_VALUES_AT_ONCE // (cube.sizes["epoch"] * cube.sizes["feature"]), 1)
    for first in range(0, cube.sizes["recording"], step):
        yield _epoch_table(cube.isel(recording=slice(first, first + step)), stage)


def _epoch_table(cube: xr.Dataset, stage: Names) -> pd.DataFrame:
    block = cube.reset_coords()[["features", "stage", "subject", "n_epochs", "onset_s"]].compute()
    keep = block["epoch"].values < block["n_epochs"].values[:, None]
    if stage is not None:
        keep &= in_stages(block, stage).values
    night, epoch = np.nonzero(keep)
    labels = pd.DataFrame(
        {
            "recording": _as_text(block["recording"].values[night]),
            "subject": _as_text(block["subject"].values[night]),
            "epoch": epoch,
            "onset_s": block["onset_s"].values[epoch],
            "stage": _as_text(block["stage"].values[night, epoch]),
        }
    )
    names = block["feature"].values.tolist()
    values = pd.DataFrame(block["features"].values[night, epoch], columns=names)
    return pd.concat([labels, values], axis=1)


def _as_text(values: TextArray) -> pd.api.extensions.ExtensionArray:
    return pd.array(values.astype(object), "string")


def export_features(cube: xr.Dataset, stage: Names, out: str) -> None:
    if _suffix(out) == ".nc":
        _write_netcdf(cube, out)
    else:
        export_tables(epoch_tables(cube, stage), out)


def export_tables(tables: Iterable[pd.DataFrame], out: str) -> None:
    """Write tables that have the same columns one after another, into one file."""
    suffix = _suffix(out)
    if suffix == ".nc":
        raise SettingsError(f"{out}: a table can be exported as .parquet or .csv only.")
    with writing(out) as path:
        if suffix == ".csv":
            _write_csv(tables, path)
        else:
            _write_parquet(tables, path)


def _write_netcdf(cube: xr.Dataset, out: str) -> None:
    """NetCDF has no nested attributes, and takes text only as Python objects."""
    plain = cube.drop_encoding()
    plain.attrs = {
        name: value if isinstance(value, str | int | float) else json.dumps(value)
        for name, value in cube.attrs.items()
    }
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "OT":
            plain[name] = xr.Variable(variable.dims, variable.values.astype(object), variable.attrs)
    with writing(out) as path:
        plain.to_netcdf(path, engine="h5netcdf", encoding={"features": {"zlib": True}})


def _write_csv(tables: Iterable[pd.DataFrame], path: Path) -> None:
    # Excel reads UTF-8 only after a byte order mark.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        for number, table in enumerate(tables):
            with_headings = number == 0
            file.write(safe_csv(table, with_headings, _FLOAT32_DIGITS))


def _write_parquet(tables: Iterable[pd.DataFrame], path: Path) -> None:
    writer = None
    for table in tables:
        arrow = pa.Table.from_pandas(table, preserve_index=False)
        if writer is None:
            writer = parquet.ParquetWriter(path, arrow.schema, compression="zstd")
        writer.write_table(arrow)
    assert writer is not None
    writer.close()


@contextmanager
def writing(out: str) -> Iterator[Path]:
    """A local file that takes the place of `out` once it is whole."""
    target = Location.of(out)
    beside = Path(target.root).parent if target.is_local else None
    if beside:
        with target.reaching():
            beside.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".somnoflow-", dir=beside) as folder:
        path = Path(folder, "partial")
        yield path
        with target.reaching():
            if target.is_local:
                path.replace(target.root)
            else:
                target.filesystem.put_file(os.fspath(path), target.root)


def _suffix(out: str) -> str:
    suffix = Path(out).suffix.lower()
    if suffix not in _SUFFIXES:
        raise SettingsError(f"{out}: its ending must be one of {', '.join(_SUFFIXES)}.")
    return suffix
