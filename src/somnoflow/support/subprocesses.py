"""Calling functions in subprocesses, with a timeout and a memory limit.

A thread cannot be made to leave a blocked read or a compiled loop, and a crash ends its whole
process. A subprocess is reused from call to call, as imports are slow. It is a new Python, which
never imports the caller's script, so notebooks and scripts need no `if __name__ == "__main__"`.
"""

import gc
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Protocol, TypeVar

import psutil

from somnoflow.errors import LimitError, SomnoflowError, one_line
from somnoflow.support.s3_access import s3_options

# Dask has glibc hand freed memory back at once, and faulting it in again nearly doubles our time.
KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_WATCH_S = 0.1
# Finding a process's descendants means reading the whole table of processes.
_LIST_DESCENDANTS_S = 1.0
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


class Named(Protocol):
    @property
    def name(self) -> str:
        """What to call it in a message."""


Argument = TypeVar("Argument", bound=Named)
Result = TypeVar("Result")


class SubprocessDied(Exception):
    """It crashed, or something else killed it."""


class CallStopped(Exception):
    """The call was stopped, or never started, as its result is no longer wanted."""


@dataclass(frozen=True)
class ProcessLimits:
    minutes: float
    n_bytes: float = math.inf
    minutes_setting: str = "cluster.recording_minutes"
    """What the user must raise for more time."""
    memory_remedy: str = "Split it into nights, or raise cluster.recording_memory_gb."


@dataclass(frozen=True)
class _Answer:
    result: Any = None
    error: SomnoflowError | None = None


class Subprocess:
    """A Python process that runs one call at a time. It ends when this process does.

    It imports `modules` at once, so it can get ready while its caller does something else.
    """

    def __init__(self, modules: Sequence[str] = ()) -> None:
        paths = os.pathsep.join(filter(None, sys.path))
        inherited = dict.fromkeys(_THREADS, "1") | dict(os.environ)
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=inherited | KEEP_FREED_MEMORY | {"PYTHONPATH": paths},
        )
        assert self._popen.stdin is not None
        assert self._popen.stdout is not None
        self._requests = self._popen.stdin
        self._answers = _incoming(self._popen.stdout, at_end=lambda: None)
        self._process = psutil.Process(self._popen.pid)
        self._descendants: set[psutil.Process] = set()
        self._descendants_listed_at = -math.inf
        self._was_stopped = False

    @property
    def is_alive(self) -> bool:
        return not self._was_stopped and self._popen.poll() is None

    def call(
        self,
        function: Callable[[Argument], Result],
        argument: Argument,
        limits: ProcessLimits,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> Result:
        """Give `function(argument)`. The function must be importable by its name.

        Raises:
            SomnoflowError: The function raised it, or another error that this one describes.
            LimitError: The call took too much time or memory, and the process was stopped.
            SubprocessDied: The process ended by itself.
            CallStopped: `is_cancelled` became true, and the process was stopped.
        """
        request = pickle.dumps((function, argument, s3_options.get()))
        try:
            with suppress(OSError, ValueError):  # If it has died or was stopped, that shows below.
                _send(self._requests, pickle.dumps((argument.name, request)))
            answer = self._wait(argument.name, limits, is_cancelled)
        except BaseException:
            self.stop()
            raise
        if answer.error:
            raise answer.error
        return answer.result

    def stop(self) -> None:
        """Kill the process and its descendants."""
        self._was_stopped = True
        self._list_descendants()
        for process in (self._process, *self._descendants):
            with suppress(psutil.Error):
                process.kill()
        with suppress(subprocess.TimeoutExpired):  # A read from a dead mount outlasts even a kill.
            self._popen.wait(10)
        with suppress(OSError):
            self._requests.close()

    def _wait(self, name: str, limits: ProcessLimits, is_cancelled: Callable[[], bool]) -> _Answer:
        deadline = time.monotonic() + 60 * limits.minutes
        while True:
            # A descendant can hold the pipe open after the process has ended.
            has_ended = not self.is_alive
            with suppress(queue.Empty):
                message = self._answers.get(timeout=_WATCH_S)
                if message is not None:
                    return pickle.loads(message)
                has_ended = True
            if has_ended:
                raise SubprocessDied(f"its process ended with status {self._popen.wait()}")
            if is_cancelled():
                raise CallStopped
            if time.monotonic() > deadline:
                raise LimitError(
                    f"{name}: was stopped after {limits.minutes:g} minutes. Check that its "
                    f"files can be read, or raise {limits.minutes_setting}."
                )
            if self._resident_bytes() > limits.n_bytes:
                raise LimitError(
                    f"{name}: was stopped at {limits.n_bytes / 1e9:.2g} GB of memory. "
                    f"{limits.memory_remedy}"
                )

    def _resident_bytes(self) -> int:
        """With descendants: on Windows, a virtual environment's python.exe only starts Python."""
        if time.monotonic() > self._descendants_listed_at + _LIST_DESCENDANTS_S:
            self._list_descendants()
        total = 0
        for process in (self._process, *self._descendants):
            with suppress(psutil.Error):
                total += process.memory_info().rss
        return total

    def _list_descendants(self) -> None:
        """Those that were seen before are kept, as one whose parent has died is not found again."""
        descendants = {process for process in self._descendants if process.is_running()}
        with suppress(psutil.Error):
            descendants.update(self._process.children(recursive=True))
        self._descendants = descendants
        self._descendants_listed_at = time.monotonic()


class SubprocessPool:
    """Subprocesses that any thread can call. One that dies or is stopped is replaced.

    Each has the environment of the moment at which it was started.
    """

    def __init__(self) -> None:
        self._idle: list[Subprocess] = []
        self._busy: set[Subprocess] = set()
        self._is_closed = False
        self._lock = threading.Lock()

    def start(self, modules: Sequence[str], count: int = 1) -> None:
        """Start subprocesses before they are needed, so that these imports are done by then."""
        with self._lock:
            self._idle += [Subprocess(modules) for _ in range(count)]

    def call(
        self,
        function: Callable[[Argument], Result],
        argument: Argument,
        limits: ProcessLimits,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> Result:
        """As `Subprocess.call`, in an idle subprocess or else a new one."""
        child = self._take()
        try:
            return child.call(function, argument, limits, is_cancelled)
        except SubprocessDied:
            if self._is_closed:
                raise CallStopped from None
            raise
        finally:
            with self._lock:
                self._busy.remove(child)
                self._idle.append(child)

    def stop_idle(self) -> None:
        """Free the memory of those that are not in a call. The pool stays open."""
        with self._lock:
            children = self._idle
            self._idle = []
        for child in children:
            child.stop()

    def close(self) -> None:
        """Stop them all, even in the middle of a call."""
        with self._lock:
            self._is_closed = True
            children = [*self._idle, *self._busy]
        for child in children:
            child.stop()

    def _take(self) -> Subprocess:
        with self._lock:
            if self._is_closed:
                raise CallStopped
            self._idle = [child for child in self._idle if child.is_alive]
            # The last one used is the likeliest to have imported what the call needs.
            child = self._idle.pop() if self._idle else Subprocess()
            self._busy.add(child)
            return child


def call_each(
    function: Callable[[Argument], Result],
    arguments: Sequence[Argument],
    limits: ProcessLimits,
    n_processes: int,
    pool: SubprocessPool | None = None,
) -> Generator[tuple[Argument, Result | Exception], None, None]:
    """Call the function on each argument, and yield its result or its error as each call ends.

    Closing the generator closes the pool.
    """
    children = pool or SubprocessPool()
    pending = deque(arguments)
    outcomes: queue.SimpleQueue[tuple[Argument, Result | Exception]] = queue.SimpleQueue()

    def keep_one_busy() -> None:
        while True:
            try:
                argument = pending.popleft()
            except IndexError:
                return
            try:
                outcomes.put((argument, children.call(function, argument, limits)))
            except Exception as error:
                outcomes.put((argument, error))

    try:
        for _ in range(min(n_processes, len(arguments))):
            threading.Thread(target=copy_context().run, args=[keep_one_busy], daemon=True).start()
        for _ in arguments:
            yield _next_of(outcomes)
    finally:
        pending.clear()
        children.close()


def _next_of(items: "queue.SimpleQueue[Result]") -> Result:
    while True:
        with suppress(queue.Empty):  # On Windows, Ctrl-C cannot end a wait with no timeout.
            return items.get(timeout=_WATCH_S)


def usable_cores() -> int:
    """The cores that this process may use, which a batch system or a container may limit."""
    n_cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        n_cores = len(os.sched_getaffinity(0))
    with suppress(OSError, ValueError):  # There is no such file, or its quota is "max".
        quota, period = _CPU_QUOTA.read_text().split()
        n_cores = min(n_cores, math.ceil(int(quota) / int(period)))
    return n_cores


def _send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _incoming(pipe: IO[bytes], at_end: Callable[[], object]) -> "queue.SimpleQueue[bytes | None]":
    """The messages from a pipe, and then None. Both ends are ours, so pickle is safe.

    They stay bytes here, since unpickling imports modules, which two threads should not do at once.
    """
    messages: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            with pipe, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    messages.put(pickle.load(pipe))
        finally:
            messages.put(None)
            at_end()

    threading.Thread(target=read, daemon=True).start()
    return messages


def serve() -> None:
    """Be the subprocess: answer calls until the caller goes away, even in the middle of one."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The pipes move off the standard streams, which any library may print to or read from.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    requests = _incoming(os.fdopen(os.dup(sys.stdin.fileno()), "rb"), at_end=lambda: os._exit(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())

    # Imports make many objects and little garbage, and the first call imports more.
    gc.disable()
    for module in sys.argv[1:]:
        with suppress(Exception):  # The call that needs it will say what is wrong.
            import_module(module)
    gc.freeze()  # Collections pass over what is frozen.
    gc.set_threshold(100_000)
    gc.enable()
    is_first_call = True
    while (message := requests.get()) is not None:
        _send(answers, _answer(*pickle.loads(message)))
        gc.collect()
        if is_first_call:
            gc.freeze()
            is_first_call = False


def _answer(name: str, request: bytes) -> bytes:
    try:
        function, argument, options = pickle.loads(request)
        s3_options.set(options)
        return pickle.dumps(_Answer(result=function(argument)))
    except SomnoflowError as error:
        return pickle.dumps(_Answer(error=error))
    except Exception as error:  # Not every library's errors can be pickled.
        failure = SomnoflowError(f"{name}: {one_line(error)}")
        failure.add_note(traceback.format_exc())
        return pickle.dumps(_Answer(error=failure))
