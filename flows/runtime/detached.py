"""Starting a process that Ctrl+C does not reach, as it must still record that a run was stopped."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import IO

# Windows ignores `start_new_session`, and sends Ctrl+C to all of a console's processes but these.
_CREATE_NEW_PROCESS_GROUP = 0x200


def start_detached(
    module: str, arguments: Sequence[str], environment: Mapping[str, str], stderr: IO[bytes] | int
) -> subprocess.Popen[bytes]:
    """Run a module in a new Python. Its standard input closes when this process ends."""
    paths = os.pathsep.join(filter(None, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env={**os.environ, **environment, "PYTHONPATH": paths},
        start_new_session=True,
        creationflags=_CREATE_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,
    )
