"""Sleep stages from heartbeat and breathing, for whole cohorts.

`stage` stages files and folders. In a notebook, get a recording from `read_recording` or
`make_recording`, and give it to `compute_features` or `stage_recording`; `plot_night` draws the
result. Cohorts in a store are run by `somnoflow.flows` and read by `somnoflow.storage`.

This file only gives those names. It holds no work of its own.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from somnoflow.api.notebook import (
        compute_features,
        make_recording,
        plot_night,
        read_recording,
        stage_recording,
    )
    from somnoflow.api.sleep_recording import SleepRecording
    from somnoflow.api.stage_files import StageResult, stage
    from somnoflow.staging.result import StagedNight

__all__ = [
    "SleepRecording",
    "StageResult",
    "StagedNight",
    "__version__",
    "compute_features",
    "make_recording",
    "plot_night",
    "read_recording",
    "stage",
    "stage_recording",
]
__version__ = version("somnoflow")

# These modules import the numerical libraries, which `somnoflow --help` must not wait for. So each
# is imported when one of its names is first used.
_MODULE_OF = {
    "SleepRecording": "somnoflow.api.sleep_recording",
    "StageResult": "somnoflow.api.stage_files",
    "StagedNight": "somnoflow.staging.result",
    "compute_features": "somnoflow.api.notebook",
    "make_recording": "somnoflow.api.notebook",
    "plot_night": "somnoflow.api.notebook",
    "read_recording": "somnoflow.api.notebook",
    "stage": "somnoflow.api.stage_files",
    "stage_recording": "somnoflow.api.notebook",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    """What a notebook offers after `somnoflow.`."""
    return sorted({*globals(), *__all__})
