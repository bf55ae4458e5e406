"""Calls in subprocesses, on real processes that hang, crash and take too much memory."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from subprocess_tasks import Job, act, launch, note_surroundings

from somnoflow.errors import LimitError, RecordingError, SomnoflowError
from somnoflow.support.s3_access import s3_options
from somnoflow.support.subprocesses import (
    CallStopped,
    ProcessLimits,
    Subprocess,
    SubprocessDied,
    SubprocessPool,
    call_each,
)

AMPLE = ProcessLimits(minutes=2)


@pytest.fixture
def child():
    started = Subprocess()
    yield started
    started.stop()


def has_ended(pid):
    """A killed process takes a moment to go, and an orphan may never be reaped."""
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_errors_come_back_and_the_process_is_reused_until_it_hangs(child):
    pid = child.call(act, Job("first"), AMPLE)
    assert pid != os.getpid()
    with pytest.raises(RecordingError, match="refused: is no recording"):
        child.call(act, Job("refused"), AMPLE)
    with pytest.raises(SomnoflowError, match="buggy: KeyError: 'oops'"):
        child.call(act, Job("buggy"), AMPLE)
    assert child.call(act, Job("last"), AMPLE) == pid
    with pytest.raises(LimitError, match=r"hangs: was stopped after 0.005 minutes.*raise --wait"):
        child.call(act, Job("hangs"), ProcessLimits(0.005, minutes_setting="--wait"))
    assert has_ended(pid)


def test_a_descendants_memory_counts_and_it_is_killed_too(child, tmp_path):
    with pytest.raises(LimitError, match=r"was stopped at 0\.25 GB"):
        child.call(launch, Job("large", tmp_path / "pid"), ProcessLimits(2, n_bytes=250e6))
    assert has_ended(int((tmp_path / "pid").read_text()))


def test_a_crash_and_a_hang_do_not_stop_the_calls_after_them():
    jobs = [Job(name) for name in ("a", "crashes", "b", "hangs", "c")]
    outcomes = {job.name: outcome for job, outcome in call_each(act, jobs, ProcessLimits(0.1), 1)}
    assert isinstance(outcomes["crashes"], SubprocessDied)
    assert "status 7" in str(outcomes["crashes"])
    assert isinstance(outcomes["hangs"], LimitError)
    pids = {outcomes[name] for name in "abc"}
    assert len(pids) == 3
    assert all(map(has_ended, pids))


def test_calls_run_side_by_side_and_leaving_early_stops_them():
    before = set(psutil.Process().children())
    outcomes = call_each(act, [Job("hangs"), Job("quick")], AMPLE, 2)
    assert next(outcomes)[0].name == "quick"
    started = set(psutil.Process().children()) - before
    outcomes.close()
    assert len(started) == 2
    assert all(has_ended(process.pid) for process in started)


def test_a_call_takes_the_subprocess_that_was_started_early_and_gets_its_own_credentials(tmp_path):
    def in_new_thread(name):
        def run():
            s3_options.set({"key": name})
            pool.call(note_surroundings, Job(name, tmp_path / name), AMPLE)

        with ThreadPoolExecutor(1) as thread:
            thread.submit(run).result()
        return (tmp_path / name).read_text()

    pool = SubprocessPool()
    pool.start(["colorsys"])
    assert in_new_thread("first") == "True {'key': 'first'}"
    assert in_new_thread("second") == "True {'key': 'second'}"
    pool.close()
    with pytest.raises(CallStopped):
        in_new_thread("third")
