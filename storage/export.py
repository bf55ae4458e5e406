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
from somnoflow.formats.spreadsheet import safe_csv
from somnoflow.locations import Location
from somnoflow.storage.selection import Names, in_stages

_SUFFIXES = (".parquet", ".csv", ".nc")
_VALUES_AT_ONCE = 20_000_000


def epoch_tables(cube: xr.Dataset, stage: Names = None) -> Iterator[pd.DataFrame]:
    """A row per epoch, without the padding, and a column per feature."""
    step = max(_VALUES_AT_ONCE // (cube.sizes["epoch"] * cube.sizes["feature"]), 1)
    names = cube["feature"].values.tolist()
    for first in range(0, cube.sizes["recording"], step):
        block = cube[["features", "stage", "subject", "n_epochs"]].isel(
            recording=slice(first, first + step)
        )
        block = block.reset_coords()[
            ["features", "stage", "subject", "n_epochs", "onset_s"]
        ].compute()
        keep = block["epoch"].values < block["n_epochs"].values[:, None]
        night, epoch = np.nonzero(keep if stage is None else keep & in_stages(block, stage).values)
        who = {
            name: pd.array(block[name].values.astype(object)[night], "string")
            for name in ("recording", "subject")
        }
        when = {"epoch": epoch, "onset_s": block["onset_s"].values[epoch]}
        when["stage"] = pd.array(block["stage"].values[night, epoch].astype(object), "string")
        values = pd.DataFrame(block["features"].values[night, epoch], columns=names)
        yield pd.concat([pd.DataFrame(who | when), values], axis=1)


def export_features(cube: xr.Dataset, stage: Names, out: str) -> None:
    if _suffix(out) != ".nc":
        return export_tables(epoch_tables(cube, stage), out)
    plain = cube.drop_encoding()
    plain.attrs = {
        name: one if isinstance(one, str | int | float) else json.dumps(one)
        for name, one in cube.attrs.items()
    }
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "OT":
            plain[name] = variable.dims, variable.values.astype(object), variable.attrs
    with writing(out) as path:
        plain.to_netcdf(path, engine="h5netcdf", encoding={"features": {"zlib": True}})
    return None


def export_tables(tables: Iterable[pd.DataFrame], out: str) -> None:
    """They all have the same columns."""
    if _suffix(out) == ".nc":
        raise SettingsError(f"{out}: a table can be exported as .parquet or .csv only.")
    with writing(out) as path:
        if _suffix(out) == ".csv":
            # With the mark, Excel reads UTF-8.
            with path.open("w", encoding="utf-8-sig", newline="") as file:
                file.writelines(safe_csv(table, at == 0, 9) for at, table in enumerate(tables))
            return
        writer = None
        for table in tables:
            arrow = pa.Table.from_pandas(table, preserve_index=False)
            writer = writer or parquet.ParquetWriter(path, arrow.schema, compression="zstd")
            writer.write_table(arrow)
        assert writer is not None
        writer.close()


@contextmanager
def writing(out: str) -> Iterator[Path]:
    """A local file that takes the place of `out` once it is whole."""
    target = Location.of(out)
    beside = Path(target.root).parent if target.is_local else None
    with target.reaching():
        if beside:
            beside.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".somnoflow-", dir=beside) as folder:
        path = Path(folder, "partial")
        yield path
        with target.reaching():
            path.replace(target.root) if beside else target.filesystem.put_file(
                os.fspath(path), target.root
            )


def _suffix(out: str) -> str:
    suffix = Path(out).suffix.lower()
    if suffix not in _SUFFIXES:
        raise SettingsError(f"{out}: its ending must be one of {', '.join(_SUFFIXES)}.")
    return suffix
