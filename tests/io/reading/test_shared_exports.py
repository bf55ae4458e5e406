"""The made-up exports in the shared data, against the values that they were made to have."""

import json
import shlex
from collections import Counter

import numpy as np
import pytest
from device_files import inspect
from support import read_one

from somnoflow.errors import RecordingError
from somnoflow.signals import detect_beats
from somnoflow.signals.derive import derive_series

NEED_A_ZONE = ("unix_signal_local_scoring", "utc_signal_local_scoring", "unix_scoring_local_edf")
AS_AASM = {"s1": "n1", "s2": "n2", "s3": "n3"}


@pytest.fixture(scope="module")
def cases(data):
    """Each one's file, options and right values."""
    found = {}
    for name, right in json.loads((data / "exports/expected.json").read_text()).items():
        words = shlex.split(right["command"])
        options = {"kind": words[words.index("--kind") + 1]} if "--kind" in words else {}
        if name in NEED_A_ZONE:
            options["timezone"] = "Europe/Berlin"
        found[name] = (data / "exports" / name / words[2], options, right)
    return found


def having(cases, key):
    chosen = [(name, *case) for name, case in cases.items() if key in case[2]]
    assert chosen
    return chosen


def test_what_inspect_shows(cases):
    for name, (path, options, right) in cases.items():
        shown = inspect(path, **options)
        # The cases count either to the last reading, or to when the next would have been due.
        if "duration_s" in right:
            assert shown["duration_s"] == pytest.approx(right["duration_s"], abs=10), name
        for key in {"start", "start_utc", "events"} & right.keys():
            assert shown[key] == right[key], name
        if "samples" in right:
            assert shown["heart_rate_readings"] == right["samples"], name
        if "rate_hz" in right:
            assert shown["channels"][0]["rate_hz"] == right["rate_hz"], name
        if "gap_s" in right:
            assert shown["gaps_s"] == [right["gap_s"]], name
        if "roles" in right:
            assert {channel["label"]: channel["role"] for channel in shown["channels"]} == right[
                "roles"
            ]
        if "stages" in right:
            stages = Counter({AS_AASM.get(stage, stage): n for stage, n in shown["stages"].items()})
            del stages["unscored"]
            assert stages == right["stages"], name


def test_their_beats(cases):
    for name, path, options, right in having(cases, "beats"):
        ecg = read_one(path, **options).with_role("ecg")[0]
        assert len(detect_beats(ecg.physical(), ecg.rate_hz)) == right["beats"], name
    for name, path, options, right in having(cases, "intervals"):
        beats = derive_series(read_one(path, **options), name).beats
        assert np.sum(beats.valid) == right["intervals"], name


def test_their_onsets(cases):
    for name, path, options, right in having(cases, "scored_apnea_onsets_s"):
        onsets_s = [event.onset_s for event in read_one(path, **options).events]
        assert onsets_s == right["scored_apnea_onsets_s"], name
    for name, path, options, right in having(cases, "first_scored_onset_s"):
        assert read_one(path, **options).stages[0].onset_s == right["first_scored_onset_s"], name


@pytest.mark.parametrize("name", NEED_A_ZONE)
def test_utc_beside_local_time_is_refused_without_the_zone(cases, name):
    with pytest.raises(RecordingError, match=r"UTC.*--timezone"):
        read_one(cases[name][0])
