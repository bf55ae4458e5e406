"""Running a command's steps, with progress bars."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from somnoflow.flows.executor import Executor

Result = TypeVar("Result")
SOME_FAILED = 3


def launched(
    steps: Callable[["Executor"], Result], flow_name: str, verbose: bool, **parameters: Any
) -> Result:
    from somnoflow.cli.progress import progress_bars
    from somnoflow.flows.launch import launch

    with progress_bars(hidden=verbose):
        return launch(steps, flow_name, parameters, verbose)
