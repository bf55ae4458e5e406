"""Limits on what a file may claim, checked before anything of that size is allocated."""

from pathlib import Path

from somnoflow.errors import RecordingError

MAX_DURATION_S = 14 * 24 * 3600
MAX_CHANNELS = 1024
MAX_SAMPLES_PER_CHANNEL = 1_000_000_000
MAX_RATE_HZ = 200_000
MAX_TEXT_BYTES = 2 * 1024**3
# An Apple Health export is scanned and never held, and years of it come to gigabytes.
MAX_EXPORT_BYTES = 16 * 1024**3
MAX_LINE_CHARACTERS = 1024**2
# Scorings, manifests and annotation files are read whole. Real ones are under 2 MB.
MAX_SMALL_FILE_BYTES = 16 * 1024**2


def check_duration(duration_s: float, path: Path) -> None:
    if not 0 <= duration_s <= MAX_DURATION_S:
        raise RecordingError(
            f"{path.name}: lasts {duration_s / 3600:.6g} h, and the limit is "
            f"{MAX_DURATION_S // 3600} h. Check its header and time unit, or split it into nights."
        )


def check_channel_count(count: int, path: Path) -> None:
    if not 0 <= count <= MAX_CHANNELS:
        raise RecordingError(
            f"{path.name}: claims {count} channels, and the limit is {MAX_CHANNELS}. "
            "Export it again with fewer."
        )


def check_size(size: int, limit: int, path: Path) -> None:
    if size > limit:
        raise RecordingError(
            f"{path.name}: holds more than the limit of {limit // 1024**2} MB for such a file. "
            "Check that it is the right file, or split it into nights."
        )


def check_signal(duration_s: float, rate_hz: float, label: str, path: Path) -> None:
    if rate_hz > MAX_RATE_HZ:
        raise RecordingError(
            f"{path.name}: channel {label!r} claims {rate_hz:.6g} Hz, and the limit is "
            f"{MAX_RATE_HZ:,} Hz. Check its header and time unit."
        )
    count = duration_s * rate_hz
    if count > MAX_SAMPLES_PER_CHANNEL:
        raise RecordingError(
            f"{path.name}: channel {label!r} has {count:,.0f} samples, and the limit is "
            f"{MAX_SAMPLES_PER_CHANNEL:,}. Split the file into nights."
        )
