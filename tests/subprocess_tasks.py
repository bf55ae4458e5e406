"""Functions for the tests' subprocesses, in a module that is quick to import."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from somnoflow.errors import RecordingError
from somnoflow.support.s3_access import s3_options


@dataclass(frozen=True)
class Job:
    name: str
    path: Path | None = None
    packages: tuple = ()


def act(job):
    """Does what the job is named for, and otherwise gives its process's id."""
    print("Output must not get among the answers.")
    if job.name == "hangs":
        time.sleep(600)
    if job.name == "crashes":
        os._exit(7)
    if job.name == "refused":
        raise RecordingError("refused: is no recording.")
    if job.name == "buggy":
        raise KeyError("oops")
    return os.getpid()


def launch(job):
    """Like a virtual environment's python.exe, it leaves the work to a process of its own."""
    program = "import time; ballast = b'x' * 300_000_000; time.sleep(600)"
    child = subprocess.Popen([sys.executable, "-c", program])
    job.path.write_text(str(child.pid))
    child.wait()


def note_surroundings(job):
    job.path.write_text(f"{'colorsys' in sys.modules} {s3_options.get()}")
