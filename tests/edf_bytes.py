"""EDF files built byte by byte from the specification, so that any field can be made wrong."""

import numpy as np

_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "count": 8,
    "reserved": 32,
}
_USUAL = {
    "unit": "mV",
    "physical_min": -32.768,
    "physical_max": 32.767,
    "digital_min": -32768,
    "digital_max": 32767,
}


def _field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)[:width]


def signal(label, rows, **fields):
    """Describe a signal. `rows` has a row of samples per record, and one count is 0.001 mV."""
    rows = np.asarray(rows, dtype="<i2")
    return _USUAL | {"label": label, "count": rows.shape[1], "rows": rows} | fields


def annotations(record_onsets, entries=()):
    """A time stamp per record, and (onset, duration, text) entries in the first."""
    records = [f"+{onset}\x14\x14\0".encode() for onset in record_onsets]
    for onset, duration, text in entries:
        timing = f"{onset:+}"
        if duration is not None:
            timing += f"\x15{duration}"
        raw = text if isinstance(text, bytes) else text.encode()
        records[0] += timing.encode() + b"\x14" + raw + b"\x14\0"
    width = max(map(len, records)) // 2 * 2 + 2
    rows = [np.frombuffer(record.ljust(width, b"\0"), "<i2") for record in records]
    return signal("EDF Annotations", rows, unit="")


def write(path, signals, record_s=1, **fields):
    """Write the signals as EDF. `fields` replace the usual values in the header's first block."""
    header = {
        "version": ("0", 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate 02-MAR-2020 X X X", 80),
        "date": ("02.03.20", 8),
        "time": ("23.00.00", 8),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "reserved": ("EDF+C" if signals[-1]["label"] == "EDF Annotations" else "", 44),
        "n_records": (len(signals[0]["rows"]), 8),
        "record_s": (record_s, 8),
        "n_signals": (len(signals), 4),
    }
    content = b"".join(
        _field(fields.get(name, usual), width) for name, (usual, width) in header.items()
    )
    for name, width in _WIDTHS.items():
        content += b"".join(_field(channel.get(name, ""), width) for channel in signals)
    records = np.hstack([channel["rows"] for channel in signals])
    path.write_bytes(content + records.tobytes())
    return path


def ramp(n_records, per_record):
    """Samples that count up, so that any one out of place shows."""
    return (np.arange(n_records * per_record) % 30000).reshape(n_records, per_record)


def hypnogram(path, entries, **fields):
    return write(path, [annotations([0], entries)], record_s=0, **fields)


def two_minutes_of_ecg(path, **fields):
    return write(path, [signal("ECG", ramp(120, 100))], **fields)
