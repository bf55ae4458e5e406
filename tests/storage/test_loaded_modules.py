"""Imports are most of the time that a run with nothing to do takes."""

import subprocess
import sys

import pytest

_SLOW = {"zarr", "xarray", "prefect"}
_HEAVY = _SLOW | {"pandas", "pyarrow", "scipy", "numba", "matplotlib"}


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("storage.garbage", _HEAVY),
        (
            "flows.results.ingest",
            _SLOW | {"somnoflow.tasks.steps.ingest", "somnoflow.tasks.steps.cube"},
        ),
        ("tasks.steps.ingest, somnoflow.tasks.steps.cube", {"xarray", "prefect"}),
    ],
    ids=["upkeep", "planning", "workers"],
)
def test_only_what_is_used_is_imported(module, unwanted):
    program = f"import sys, somnoflow.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert unwanted.intersection(loaded) == set()
