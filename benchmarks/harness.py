"""What the benchmarks share. Every speed is a ratio to a peer timed in the same run."""

import os
import platform
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Self

import psutil

# One core each, so that no library wins by using more of them.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
warnings.simplefilter("ignore")

_SAMPLES_PER_LISTING = 10


def data_folder() -> Path:
    folder = Path(os.environ.get("SOMNOFLOW_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        sys.exit(f"The real recordings are not in {folder}. Set SOMNOFLOW_DATA to their folder.")
    return folder


def race(*contenders: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each function's best time in seconds. They take turns, so a busy moment hits all alike."""
    best = [float("inf")] * len(contenders)
    for _ in range(rounds):
        for index, contender in enumerate(contenders):
            began = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def print_table(title: str, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    headings = list(headings)
    print(f"\n{title} ({os.cpu_count()} cores, {platform.machine()})\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


class Pooled:
    """An executor that is a bare pool of processes."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool

    def run(
        self, task: Callable[[Any], None], specs: Iterable[Any], label: str, of_recordings: bool
    ) -> list[None]:
        return list(self._pool.map(task, specs))


class PeakMemory:
    """The resident bytes of this process and its descendants, sampled five times a second."""

    def __init__(self, leaving_out: str = "") -> None:
        self.largest = self.total = 0
        self._leaving_out = leaving_out
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()

    def _watch(self) -> None:
        while not self._ended.is_set():
            this_process = psutil.Process()
            # Listing them costs more than reading their sizes, so it is done less often.
            family = [this_process, *this_process.children(recursive=True)]
            for _ in range(_SAMPLES_PER_LISTING):
                if self._ended.wait(0.2):
                    return
                sizes = [self._size(process) for process in family]
                self.largest = max(self.largest, *sizes)
                self.total = max(self.total, sum(sizes))

    def _size(self, process: psutil.Process) -> int:
        try:
            return 0 if process.name() == self._leaving_out else process.memory_info().rss
        except psutil.NoSuchProcess:
            return 0
