"""Apple Health's `export.xml`, which holds years of every measure in gigabytes.

It is scanned for heart rate, and not parsed: iOS has often written XML that is not well-formed,
with a broken DTD, control characters or spaces in attribute names. No entity is ever expanded.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from somnoflow.errors import RecordingError
from somnoflow.io.building import series
from somnoflow.io.clocks.timeline import Stamps, from_unix
from somnoflow.io.devices.format import Format
from somnoflow.io.limits import MAX_EXPORT_BYTES
from somnoflow.io.options import ReadOptions
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.decoding import text_pieces
from somnoflow.io.text.head import Head
from somnoflow.notes import Note, warning
from somnoflow.recording import Recording
from somnoflow.support.arrays import FloatArray
from somnoflow.support.wording import counted

_HEART_RATE = re.compile(r"""HKQuantityTypeIdentifierHeartRate["']""")
_START = re.compile(r"""\sstartDate\s*=\s*["']([^"']*)""")
_VALUE = re.compile(r"""\svalue\s*=\s*["']([^"']*)""")
_LONGEST_TAG = 64 * 1024


def _recognises(head: Head) -> bool:
    return bool(re.search(r"<(!DOCTYPE\s+)?HealthData\b", head.text))


def _read(path: Path, options: ReadOptions) -> list[Recording]:
    unix_s: list[FloatArray] = [np.empty(0)]
    offsets_s: list[FloatArray] = [np.empty(0, np.float32)]
    bpm: list[FloatArray] = [np.empty(0)]
    n_unread = 0
    is_closed = False
    for text in _whole_tags(path):
        is_closed = is_closed or "</HealthData>" in text
        tags = _heart_rate_tags(text)
        stamps = Stamps.parse([_attribute(_START, tag) for tag in tags])
        values = np.array([parse_number(_attribute(_VALUE, tag)) for tag in tags], dtype=float)
        times_s = stamps.local_s(order=0) - stamps.utc_offsets_s
        known = np.isfinite(times_s) & np.isfinite(values)
        n_unread += int(np.sum(~known))
        unix_s.append(times_s[known])
        offsets_s.append(stamps.utc_offsets_s[known])
        bpm.append(values[known])
    timeline = from_unix(np.concatenate(unix_s), np.concatenate(offsets_s), path.name)
    if not len(timeline.times_s):
        raise RecordingError(
            f"{path.name}: is an Apple Health export with no heart rate in it. "
            "Export from the phone that the watch is paired with."
        )
    recording = series.heart_rate_recording(timeline, np.concatenate(bpm), path.name)
    if n_unread:
        readings_lack = counted(n_unread, "reading lacks", "readings lack")
        recording.notes.append(Note(f"{path.name}: {readings_lack} a time or a value."))
    if not is_closed:
        recording.notes.append(
            warning(f"{path.name}: is cut short, so later readings may be missing.")
        )
    return [recording]


def _whole_tags(path: Path) -> Iterator[str]:
    """The text in pieces that end between two tags."""
    rest = ""
    for piece in text_pieces(path, MAX_EXPORT_BYTES):
        text = rest + piece
        last_tag = text.rfind("<", -_LONGEST_TAG)
        end = len(text) if last_tag < 0 else last_tag
        yield text[:end]
        rest = text[end:]
    yield rest if ">" in rest else ""


def _heart_rate_tags(text: str) -> list[str]:
    """The Record tags of heart rate. Workouts' statistics name that type too."""
    tags = []
    end = 0
    for match in _HEART_RATE.finditer(text):
        if match.start() < end:
            continue
        start = text.rfind("<", end, match.start())
        end = text.find("<", match.end())
        end = len(text) if end < 0 else end
        if start >= 0 and text.startswith("<Record", start):
            tags.append(text[start:end])
    return tags


def _attribute(pattern: re.Pattern[str], tag: str) -> str:
    match = pattern.search(tag)
    return match[1] if match else ""


FORMATS = (
    Format(
        "Apple Health export",
        _recognises,
        _read,
        holds=("heart-rate",),
        may_hold_several=True,
        is_account_export=True,
        one_person_per_folder=True,
    ),
)
