"""One night's whole computation, in a program of its own so that its memory is its alone."""

import re
import sys
import time
from pathlib import Path

from somnoflow.features import compute_feature_table
from somnoflow.features.night import Night
from somnoflow.io.edf.reader import read_edf
from somnoflow.signals.derive import derive_series


def peak_mb() -> float:
    """Linux's high-water mark. `getrusage` would include the peak of the parent before exec."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


if __name__ == "__main__":
    began = time.perf_counter()
    recording = read_edf(Path(sys.argv[1]))
    table = compute_feature_table(Night(recording, derive_series(recording, "night")))
    print(len(table.names), time.perf_counter() - began, peak_mb())
