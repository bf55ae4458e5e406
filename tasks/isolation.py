"""The subprocesses in which a worker runs its steps.

Dask cannot stop a task, and one that hangs or runs out of memory would take the worker's others
with it. In a subprocess, a step can be cancelled, and held to a timeout and a memory limit.
"""

from somnoflow.support.subprocesses import SubprocessPool

POOL = SubprocessPool()
"""Shared by all the tasks of this process. Its subprocesses are reused, as imports are slow."""
