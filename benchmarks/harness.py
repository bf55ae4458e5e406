"""What the benchmarks share. Every speed is a ratio to a peer timed in the same run."""

import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

# One core each, so that no library wins by using more of them.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
warnings.simplefilter("ignore")


def data_folder() -> Path:
    folder = Path(os.environ.get("SOMNOFLOW_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        sys.exit(f"The real recordings are not in {folder}. Set SOMNOFLOW_DATA to their folder.")
    return folder


def race(*contenders: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each one's best time. They take turns, so that a busy moment hits them alike."""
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


class Serial:
    """An executor that does each job in this process, and lets any error through."""

    def run(self, work: Callable[[Any], None], jobs: Iterable[Any], label: str) -> list[None]:
        return [work(job) for job in jobs]
