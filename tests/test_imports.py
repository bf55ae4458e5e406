"""A command imports only the libraries that it uses, since imports are most of its time."""

from example_package import run_python
from support import job_here

from somnoflow.io.options import ReadOptions
from somnoflow.settings import IngestSettings

NEVER_FOR_A_FILE = {"dask", "lightgbm", "matplotlib.pyplot", "prefect", "sklearn", "torch", "wfdb"}
NEVER_FOR_A_FILE |= {"xarray", "zarr"}
NUMERICAL = {"matplotlib", "numba", "pandas", "scipy.fft", "scipy.linalg", "scipy.ndimage"}
NUMERICAL |= {"scipy.interpolate", "scipy.signal", "scipy.spatial", "scipy.special", "scipy.stats"}


def loaded_by(program):
    return set(run_python(f"import sys\n{program}\nprint(*sys.modules)")[-1].split())


def loaded_by_command(*arguments):
    texts = list(map(str, arguments))
    program = f"from somnoflow.cli.app import app\nassert not app({texts}, standalone_mode=False)"
    return loaded_by(program)


def test_help_loads_not_even_numpy():
    assert loaded_by_command("--help") & {"numpy", *NUMERICAL, *NEVER_FOR_A_FILE} == set()


def test_checking_the_default_settings_loads_no_numerical_library_but_numpy():
    loaded = loaded_by("from somnoflow.settings import Settings as S\nS(**S().model_dump())")
    assert "somnoflow.models.registry" in loaded
    assert loaded & (NUMERICAL | NEVER_FOR_A_FILE) == set()


def test_inspecting_an_edf_loads_neither_those_nor_the_settings(small_cohort):
    loaded = loaded_by_command("inspect", small_cohort / "sim001_night1.edf")
    assert "somnoflow.io.edf.reader" in loaded
    assert loaded & {"somnoflow.settings", *NUMERICAL, *NEVER_FOR_A_FILE} == set()
    # That is right only while the default settings change nothing in how a file is read.
    assert IngestSettings().read_options() == ReadOptions()


def test_staging_an_edf_loads_nothing_for_training_or_for_a_store(small_cohort, tmp_path):
    loaded = loaded_by_command("stage", small_cohort / "sim001_night1.edf", "--out", tmp_path)
    assert (tmp_path / "sim001_night1.report.html").exists()
    assert loaded & NEVER_FOR_A_FILE == set()


def test_an_ingest_with_nothing_to_do_loads_no_numerical_library_but_numpy(small_cohort, tmp_path):
    job_here("ingest", tmp_path / "store", {"features": "thesis-hrv"}, source=str(small_cohort))
    flags = ["--store", tmp_path / "store", "--features", "thesis-hrv"]
    loaded = loaded_by_command("ingest", small_cohort, *flags)
    assert "somnoflow.flows.results.ingest" in loaded
    assert loaded & (NUMERICAL | NEVER_FOR_A_FILE) == set()
