"""Whole commands beside those of the last release: wall clock, as the median of three.

    python benchmarks/commands.py                     # every row, in about 20 minutes
    python benchmarks/commands.py stage inspect
    python benchmarks/commands.py stage --against HEAD~1

It needs a clone of the repository, Linux or macOS, and quiet cores. Both versions are copied to a
temporary folder and compiled to bytecode, as pip would, and run with this Python's libraries. A
floor is an empty program that only loads the command's libraries, or an empty flow on Dask as
Prefect starts it by default.
"""

import argparse
import compileall
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from harness import data_folder, print_table

LAST_RELEASE = "de9a288"
_REPOSITORY = Path(__file__).parents[1]
_OUTER_PACKAGES = ("cli", "flows", "storage", "tasks")
_MAXRSS_PER_MB = 1024**2 if sys.platform == "darwin" else 1024
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}

_READING_FLOOR = "import fsspec, numpy, pydantic.main, rich.console, typer"
_STAGING_LIBRARIES = f"{_READING_FLOOR}, jinja2, numba, pandas, scipy.signal, matplotlib.figure"
_STAGING_FLOOR = f"{_STAGING_LIBRARIES}; numba.njit(cache=True)(lambda: 0)()"
_COMPILING_FLOOR = f"{_STAGING_LIBRARIES}; numba.njit(lambda: 0)()"
_PREFECT_FLOOR = """
from prefect import flow, task
from prefect_dask import DaskTaskRunner

options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
nothing = task(lambda: None, name="nothing")

@flow(task_runner=DaskTaskRunner(cluster_kwargs=options))
def empty():
    nothing.submit().result()

if __name__ == "__main__":
    empty()
"""


@dataclass(frozen=True)
class Timing:
    wall_s: float
    cpu_s: float
    """Of the process, and of those descendants that were waited for."""
    peak_mb: float
    """Of the largest of those processes."""


@dataclass(frozen=True)
class Version:
    """One version of somnoflow, in a folder that also holds all that it writes."""

    folder: Path

    @classmethod
    def of(cls, checkout: Path, folder: Path) -> "Version":
        package = folder / "site" / "somnoflow"
        uncached = shutil.ignore_patterns("__pycache__")
        shutil.copytree(checkout / "src" / "somnoflow", package, ignore=uncached)
        for name in _OUTER_PACKAGES:
            shutil.copytree(checkout / name, package / name, ignore=uncached)
        compileall.compile_dir(package, quiet=1)
        return cls(folder)

    @classmethod
    def at(cls, commit: str, folder: Path) -> "Version":
        return cls.of(_export(commit, folder / "checkout"), folder)

    def output_of(self, row_name: str) -> Path:
        return self.folder / row_name

    def python(self, *arguments: object, compiled_code: str = "numba") -> Timing:
        """Run Python to its end. What it prints is kept in `printed.txt` until the next run."""
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("PREFECT_", "DASK_"))
        }
        environment |= _NO_TELEMETRY | {
            "NUMBA_CACHE_DIR": str(self.folder / compiled_code),
            "PREFECT_HOME": str(self.folder / "prefect"),
            "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
            "PYTHONPATH": str(self.folder / "site"),
        }
        command = [sys.executable, *map(str, arguments)]
        errors_path = self.folder / "errors.txt"
        with (self.folder / "printed.txt").open("w") as printed, errors_path.open("w") as errors:
            began = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=printed, stderr=errors, env=environment, cwd=self.folder
            )
            _, status, usage = os.wait4(process.pid, 0)
            wall_s = time.perf_counter() - began
        if status != 0:
            sys.exit(f"{' '.join(command)} failed:\n{errors_path.read_text()}")
        return Timing(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / _MAXRSS_PER_MB)

    def somnoflow(self, *arguments: object, compiled_code: str = "numba") -> Timing:
        return self.python("-m", "somnoflow", *arguments, compiled_code=compiled_code)


@dataclass(frozen=True)
class Inputs:
    """Simulated 8 h EDF files with their scorings."""

    folder_of_one: Path
    folder_of_eight: Path

    @property
    def night(self) -> Path:
        return self.folder_of_one / "sim001_night1.edf"


def _stage(version: Version, inputs: Inputs, out: Path) -> Timing:
    return version.somnoflow("stage", inputs.night, "--out", _emptied(out))


def _stage_first(version: Version, inputs: Inputs, out: Path) -> Timing:
    cache = _emptied(version.folder / "empty-cache")
    arguments = ["stage", inputs.night, "--out", _emptied(out)]
    return version.somnoflow(*arguments, compiled_code=cache.name)


def _stage_folder(version: Version, inputs: Inputs, out: Path) -> Timing:
    return version.somnoflow("stage", inputs.folder_of_eight, "--out", _emptied(out))


def _inspect(version: Version, inputs: Inputs, out: Path) -> Timing:
    timing = version.somnoflow("inspect", inputs.night, "--json")
    shutil.copy(version.folder / "printed.txt", out)
    return timing


def _ingest_again(version: Version, inputs: Inputs, out: Path) -> Timing:
    return version.somnoflow("ingest", inputs.folder_of_one, "--store", out)


def _ingest(version: Version, inputs: Inputs, out: Path) -> Timing:
    return _ingest_again(version, inputs, _emptied(out))


def _run(version: Version, inputs: Inputs, out: Path) -> Timing:
    source = data_folder().resolve() / "slpdb"
    return version.somnoflow("run", source, "--dataset", "slpdb", "--store", _emptied(out))


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    return folder


Command = Callable[[Version, Inputs, Path], Timing]


@dataclass(frozen=True)
class Row:
    title: str
    goal: float | None
    """The most that it should take, as a multiple of the last release's time."""
    command: Command
    warm_up: Command
    """It is not timed. It leaves what a user's earlier runs would, such as compiled code."""
    floor: str
    comparison: str
    """The function of `command_outputs` that compares what the two versions gave."""


ROWS = {
    "stage": Row("`stage`, one 8 h EDF", 1.4, _stage, _stage, _STAGING_FLOOR, "staged"),
    "first": Row(
        "The same, first after installing", None, _stage_first, _stage, _COMPILING_FLOOR, "staged"
    ),
    "folder": Row("`stage`, a folder of 8", 1.2, _stage_folder, _stage, _STAGING_FLOOR, "staged"),
    "inspect": Row("`inspect`", None, _inspect, _inspect, _READING_FLOOR, "inspected"),
    "ingest-again": Row(
        "`ingest` with nothing to do", None, _ingest_again, _ingest, _READING_FLOOR, "ingested"
    ),
    "ingest": Row("`ingest`, one night", None, _ingest, _ingest, _PREFECT_FLOOR, "ingested"),
    "run": Row("`run` on slpdb, default sweep", 1.2, _run, _ingest, _PREFECT_FLOOR, "swept"),
}


def _export(commit: str, folder: Path) -> Path:
    command = ["git", "-C", str(_REPOSITORY), "archive", commit, "src", *_OUTER_PACKAGES]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def _simulate(version: Version, folder: Path, with_eight: bool) -> Inputs:
    inputs = Inputs(folder / "one", folder / "eight")
    version.somnoflow("simulate", inputs.folder_of_one, "--people", 1, "--format", "edf")
    if with_eight:
        version.somnoflow("simulate", inputs.folder_of_eight, "--people", 8, "--format", "edf")
    return inputs


def _medians(contenders: list[Callable[[], Timing]], repeats: int) -> list[Timing]:
    """They take turns, so that a busy moment hits all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [
        Timing(
            wall_s=statistics.median(timing.wall_s for timing in timings),
            cpu_s=statistics.median(timing.cpu_s for timing in timings),
            peak_mb=max(timing.peak_mb for timing in timings),
        )
        for timings in zip(*rounds, strict=True)
    ]


def _measure(name: str, old: Version, new: Version, inputs: Inputs, repeats: int) -> list[str]:
    row = ROWS[name]
    for version in (old, new):
        row.warm_up(version, inputs, version.output_of(name))
    # In the old version's folder, since Prefect's floor must not touch the new one's database.
    floor_program = old.folder / f"{name}_floor.py"
    floor_program.write_text(row.floor)
    old.python(floor_program)
    before, now, floor = _medians(
        [
            lambda: row.command(old, inputs, old.output_of(name)),
            lambda: row.command(new, inputs, new.output_of(name)),
            lambda: old.python(floor_program),
        ],
        repeats,
    )
    return [
        row.title,
        f"{before.wall_s:.2f} s",
        f"{now.wall_s:.2f} s",
        f"{now.wall_s / before.wall_s:.2f}",
        f"{row.goal:g}" if row.goal else "",
        f"{floor.wall_s:.2f} s",
        f"{before.cpu_s:.1f} s, {now.cpu_s:.1f} s",
        f"{before.peak_mb:.0f} MB, {now.peak_mb:.0f} MB",
    ]


def _stage_with_models_of(old: Version, new: Version, inputs: Inputs, name: str) -> None:
    """Only the same models can give the same stages, and the shipped ones may have changed."""
    source = inputs.folder_of_eight if name == "folder" else inputs.night
    flags = []
    for path in sorted((old.folder / "site").rglob("*-from-beats.*")):
        flags += ["--model", str(path)]
    for version in (old, new):
        version.somnoflow("stage", source, "--out", _emptied(version.output_of(name)), *flags)


def _print_comparisons(names: list[str], old: Version, new: Version, inputs: Inputs) -> None:
    # Not before: a process's peak memory includes that of its parent when it was started.
    import command_outputs

    rows = []
    for name in names:
        if ROWS[name].comparison == "staged":
            _stage_with_models_of(old, new, inputs, name)
        compare = getattr(command_outputs, ROWS[name].comparison)
        findings = compare(old.output_of(name), new.output_of(name))
        rows += [[ROWS[name].title, finding] for finding in findings]
    print_table("What the two versions gave", ["Command", "Comparison"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=f"Of {', '.join(ROWS)}. By default all.")
    parser.add_argument("--against", default=LAST_RELEASE, metavar="COMMIT")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    names = arguments.rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"there is no row {min(unknown)!r}. Choose from {', '.join(ROWS)}.")
    if "run" in names:
        data_folder()  # It exits now, if the recordings are missing.

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        old = Version.at(arguments.against, folder / "old")
        new = Version.of(_REPOSITORY, folder / "new")
        inputs = _simulate(new, folder, with_eight="folder" in names)
        (bare,) = _medians([lambda: new.python("-c", "")], arguments.repeats)
        headings = ["Command", arguments.against, "Now", "Multiple", "Goal", "Floor"]
        print_table(
            f"Whole processes, median of {arguments.repeats}; bare Python: {bare.wall_s:.2f} s",
            [*headings, "CPU, then and now", "Largest process, then and now"],
            [],
        )
        for name in names:
            cells = _measure(name, old, new, inputs, arguments.repeats)
            print(f"| {' | '.join(cells)} |", flush=True)
        _print_comparisons(names, old, new, inputs)


if __name__ == "__main__":
    main()
