"""Imports are most of the time that a run with nothing to do takes."""

import subprocess
import sys

import pytest

_ARRAY_STORES = {"zarr", "xarray"}
_HEAVY = _ARRAY_STORES | {"pandas", "pyarrow", "scipy", "numba", "matplotlib"}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("storage.garbage", _HEAVY),
        ("flows.ingest", _ARRAY_STORES | {"somnoflow.tasks.ingest", "somnoflow.tasks.cube"}),
        ("tasks.ingest, somnoflow.tasks.cube", {"xarray"}),
    ],
    ids=["upkeep", "planning", "workers"],
)
def test_only_what_is_used_is_imported(module, unwanted):
    program = f"import sys, somnoflow.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert unwanted.intersection(loaded) == set()
