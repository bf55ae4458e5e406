"""The decorator for hot loops, each time in a new process and with a module of its own."""

import pytest
from example_package import run_python

KERNELS = """
from somnoflow.support.compiled import compiled

@compiled
def outer(value):
    return 2 * inverse(value)

@compiled
def inverse(value):
    return 1 / value
"""
# Plain Python would raise ZeroDivisionError.
CALLS = "import kernels; print(kernels.outer(4.0), kernels.outer(0.0), kernels.inverse(0.0))"


@pytest.fixture
def run_with_kernels(tmp_path, monkeypatch):
    (tmp_path / "kernels.py").write_text(KERNELS)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return lambda program: run_python(program, tmp_path)


def test_one_compiled_function_calls_another_and_a_second_process_compiles_neither(
    run_with_kernels, monkeypatch
):
    assert run_with_kernels(CALLS) == ["0.5 inf inf"]
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    log = run_with_kernels(CALLS)
    assert log[-1] == "0.5 inf inf"
    assert sum("data loaded" in line for line in log) == 2
    assert not any("saved" in line for line in log)


def test_it_runs_with_nowhere_to_keep_the_machine_code(run_with_kernels, tmp_path, monkeypatch):
    # No folder can be made where a file is, even by an administrator.
    in_the_way = tmp_path / "__pycache__"
    in_the_way.touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(in_the_way))
    assert run_with_kernels(CALLS) == ["0.5 inf inf"]


def test_a_compiled_function_is_pickled_by_name_without_importing_numba(run_with_kernels):
    program = (
        "import pickle, sys, kernels\n"
        "print(pickle.loads(pickle.dumps(kernels.outer)) is kernels.outer, 'numba' in sys.modules)"
    )
    assert run_with_kernels(program) == ["True False"]
