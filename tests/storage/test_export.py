"""Selecting from a cube, and taking it out."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from generated import generate_night, store_cohort, store_night
from zarr.storage import LocalStore

from somnoflow.io.text.spreadsheet import safe_csv
from somnoflow.storage import open_store
from somnoflow.storage.result_store import ResultStore

NAMES = ["=1+1", "p0_a", "p0_b", "é;@x", *(f"p{at}" for at in range(1, 21))]


@pytest.fixture(scope="module")
def nights():
    return {name: generate_night(at, 100 + at) for at, name in enumerate(NAMES)}


@pytest.fixture(scope="module")
def store(nights, tmp_path_factory):
    results = ResultStore.create(str(tmp_path_factory.mktemp("store")))
    store_cohort(results, [store_night(results, name, night) for name, night in nights.items()])
    return results.url


@pytest.fixture
def fetched(monkeypatch):
    """The bytes of each chunk of features that is read."""
    sizes = []
    get = LocalStore.get

    async def counting(self, key, *arguments, **keywords):
        content = await get(self, key, *arguments, **keywords)
        sizes.extend([len(content)] if key.startswith("features/c/") else [])
        return content

    monkeypatch.setattr(LocalStore, "get", counting)
    return sizes


def test_selecting_is_lazy_and_fetches_a_small_part(store, nights, fetched):
    opened = open_store(store)
    cube = opened.features("generated", subject="p0", feature="goldammer_rr_30*", stage="light")
    assert (cube["features"].shape, fetched) == ((2, 123, 3), [])
    values, stages = nights["p0_b"]
    expected = np.where(np.isin(stages, ["n1", "n2"])[:, None], values[:, :3], np.nan)
    np.testing.assert_array_equal(cube["features"].sel(recording="p0_b")[:102], expected)
    sizes = []
    for selection in ({}, {"recording": "p7"}, {"feature": "goldammer_rr_90"}):
        fetched.clear()
        opened.features("generated", **selection)["features"].load()
        sizes.append(sum(fetched))
    assert 0 < sizes[1] < sizes[0] / 10
    assert 0 < sizes[2] < sizes[0] * 17 / 49


@pytest.mark.parametrize("suffix", ["parquet", "csv", "nc"])
def test_each_format_gives_back_the_values(store, nights, tmp_path, command, suffix):
    out = tmp_path / f"new folder/rem.{suffix}"
    flags = "--cohort", "generated", "--stage", "rem", "--feature", "goldammer-hrv"
    assert command("export", "--store", store, *flags, "--out", out)[0] == 0
    if suffix == "nc":
        with xr.open_dataset(out) as cube:
            names = cube["recording"].values.tolist()
            values = cube["features"].values.reshape(-1, 36)
        values = values[~np.isnan(values[:, 0])]
    else:
        table = pd.read_csv(out) if suffix == "csv" else pd.read_parquet(out)
        names = table["recording"].unique().tolist()
        values = table.iloc[:, 5:].to_numpy(np.float32)
    assert set(names) >= ({"'=1+1", "é;'@x"} if suffix == "csv" else {"=1+1", "é;@x"})
    expected = [own[stages == "rem", :36] for own, stages in nights.values()]
    np.testing.assert_array_equal(values, np.concatenate(expected))
    assert list(out.parent.iterdir()) == [out]


def test_formulas_stay_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"=a": ["-1+1", " +x", "\t=y", "a-b", None], "n": [-1.5, 0, 1, 2, np.nan]})
    rows = list(csv.reader(io.StringIO(safe_csv(table))))
    assert rows == [
        ["'=a", "n"],
        ["'-1+1", "-1.5"],
        ["' +x", "0"],
        ["'\t'=y", "1"],
        ["a-b", "2"],
        ["", ""],
    ]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--cohort", "generated", "--stage", "rme"], "Did you mean 'rem'?"),
        (
            ["--cohort", "generated", "--feature", "goldammer_rr30"],
            "Did you mean 'goldammer_rr_30'?",
        ),
        (["--cohort", "generated", "--subject", "p1", "--recording", "p2"], "no recording fits"),
        (["--cohort", "generated", "--out", "a.xlsx"], "its ending must be one of"),
        (["--table", "metrics"], "holds no run yet"),
        ([], "--cohort with one of: generated"),
    ],
)
def test_a_wrong_export_gets_one_line(store, tmp_path, command, flags, words):
    status, _, error = command("export", "--store", store, "--out", tmp_path / "a.csv", *flags)
    assert status in (1, 2)
    assert words in error
    assert not list(tmp_path.iterdir())
