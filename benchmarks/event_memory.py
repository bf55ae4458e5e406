"""The peak memory of one process that ingests 8 h of EMG and EOG and runs every detector on it."""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from harness import print_table  # isort: skip

from in_process import InProcess, executing_on

from somnoflow.flows.events import events_flow
from somnoflow.flows.ingest import ingest_flow
from somnoflow.io.edf.writer import write_edf
from somnoflow.io.scorings.xml_writers import write_nsrr_xml
from somnoflow.recording import Role
from somnoflow.settings import Settings
from somnoflow.simulation import simulate_night

_RATE_HZ = 512


def write_night(folder: Path) -> None:
    night = simulate_night(8, with_events=True).recording
    night.channels = [
        replace(one, rate_hz=_RATE_HZ, samples=one.samples.repeat(round(_RATE_HZ / one.rate_hz)))
        for one in night.with_role(Role.LEG_EMG, Role.EOG)
    ]
    write_edf(folder / "night.edf", night)
    write_nsrr_xml(folder / "night-nsrr.xml", night)


def main() -> None:
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as store:
        subprocess.run([sys.executable, __file__, source], check=True)
        began = time.perf_counter()
        settings = Settings(ingest={"event_channels": True}, events={"protocol": "within-night"})
        with executing_on(InProcess()):
            ingest_flow.fn(source, store, cohort="night", settings=settings)
            result = events_flow.fn(store, "night", settings)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print_table(
        f"8 h of two legs and two eyes at {_RATE_HZ} Hz",
        ["Detectors", "Time", "Peak memory"],
        [[len(result.found), f"{time.perf_counter() - began:.0f} s", f"{peak_mb:.0f} MB"]],
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        write_night(Path(sys.argv[1]))
    else:
        main()
