"""EDF, EDF+ and BDF files as recordings."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from somnoflow.arrays import FloatArray, IntArray
from somnoflow.errors import RecordingError
from somnoflow.formats.edf_header import EdfHeader, EdfSignal, read_header
from somnoflow.formats.edf_records import Annotation, read_annotations, read_samples
from somnoflow.formats.limits import check_duration, check_sample_count
from somnoflow.formats.roles import ChannelNames, assign_roles
from somnoflow.formats.stage_labels import claims_to_be_stage, parse_stage
from somnoflow.hypnogram import EPOCH_S, Stage, StageSpan
from somnoflow.recording import Channel, Recording, Role

# Writers round their time stamps, so records this close to contiguous are contiguous.
_STAMP_TOLERANCE_S = 0.002
_GAP_VALUE = int(np.iinfo(np.int32).min)


def read_edf(path: Path, named: ChannelNames | None = None) -> Recording:
    """The channels that have a role, and the stages of any EDF+ annotations."""
    header = read_header(path)
    annotations = read_annotations(header)
    notes = list(header.notes)
    if not annotations.all_utf8:
        notes.append(f"{path.name}: some annotations are not UTF-8, and were read as Latin-1.")
    first_stamp_s = float(np.nan_to_num(annotations.record_onsets_s[0]))
    start = header.start
    if start.clock_s is not None:
        start = replace(start, clock_s=start.clock_s + first_stamp_s)

    signals = [s for s in header.signals if not s.is_annotations and s.samples_per_record]
    if signals and header.record_s == 0:
        raise RecordingError(
            f"{path.name}: has signals but a record duration of 0 s. Export the file again."
        )
    onsets_s = _onsets_if_gapped(header, annotations.record_onsets_s) if signals else None
    duration_s = header.n_records * header.record_s
    if onsets_s is not None:
        gaps_s = onsets_s[-1] + header.record_s - duration_s
        notes.append(f"{path.name}: {gaps_s:.6g} s of gaps between its records were kept as gaps.")
        duration_s += float(gaps_s)
        check_duration(duration_s, path)

    roles = assign_roles([signal.label for signal in signals], named or {}, path)
    wanted = [signals[index] for index in roles]
    for signal in wanted:
        rate_hz = signal.samples_per_record / header.record_s
        check_sample_count(duration_s * rate_hz, signal.label, path)
        if signal.calibration_fault:
            notes.append(
                f"{path.name}: channel {signal.label!r} is uncalibrated, as "
                f"{signal.calibration_fault}; its raw counts are used."
            )
    parts = zip(wanted, roles.values(), read_samples(header, wanted), strict=True)
    stages = _stages(annotations.entries, first_stamp_s, path, notes)
    return Recording(
        duration_s=duration_s,
        start=start,
        channels=[_channel(*part, header.record_s, onsets_s) for part in parts],
        stages=stages,
        other_labels=[signal.label for index, signal in enumerate(signals) if index not in roles],
        simulated=header.simulated,
        notes=notes,
    )


def _onsets_if_gapped(header: EdfHeader, stamps_s: FloatArray) -> FloatArray | None:
    """When each record begins, or None if they follow one another without a gap."""
    if not header.discontinuous or np.isnan(stamps_s).all():
        return None
    gaps_s = np.diff(stamps_s) - header.record_s
    if not (gaps_s > -_STAMP_TOLERANCE_S).all():
        raise RecordingError(
            f"{header.path.name}: its records' time stamps overlap or are missing, so they "
            "cannot be placed. Export the file again as continuous EDF+."
        )
    gaps_s[gaps_s < _STAMP_TOLERANCE_S] = 0
    if not gaps_s.any():
        return None
    return np.arange(header.n_records) * header.record_s + np.cumsum(np.r_[0, gaps_s])


def _channel(
    signal: EdfSignal, role: Role, rows: IntArray, record_s: float, onsets_s: FloatArray | None
) -> Channel:
    rate_hz = signal.samples_per_record / record_s
    unit = "" if signal.calibration_fault else signal.unit
    channel = Channel(signal.label, role, rate_hz, rows.ravel(), signal.scale, signal.offset, unit)
    if onsets_s is None:
        return channel
    # Every 16-bit value may be a real sample, so marking gaps takes a wider type.
    firsts = np.rint(onsets_s * rate_hz).astype(np.int64)
    samples = np.full(firsts[-1] + rows.shape[1], _GAP_VALUE, np.int32)
    for first, row in zip(firsts, rows, strict=True):
        samples[first : first + len(row)] = row
    return replace(channel, samples=samples, missing=_GAP_VALUE)


def _stages(
    entries: list[Annotation], first_stamp_s: float, path: Path, notes: list[str]
) -> list[StageSpan]:
    """A stage without a duration lasts until the next one, and the last such for one epoch."""
    staged = sorted(
        (entry for entry in entries if parse_stage(entry.text) or claims_to_be_stage(entry.text)),
        key=lambda entry: entry.onset_s,
    )
    if any(claims_to_be_stage(entry.text) for entry in staged):
        # Beside a proper hypnogram, a bare "REM" or "Awake" is an event or a technician's remark.
        staged = [
            entry
            for entry in staged
            if claims_to_be_stage(entry.text) or parse_stage(entry.text) == Stage.MOVEMENT
        ]
    elif len(staged) < 3 and not any(entry.duration_s for entry in staged):
        return []
    if unknown := sum(parse_stage(entry.text) is None for entry in staged):
        notes.append(f"{path.name}: {unknown} annotations name an unknown stage, and are unscored.")
    ends_s = [entry.onset_s for entry in staged[1:]] + [e.onset_s + EPOCH_S for e in staged[-1:]]
    return [
        StageSpan(
            entry.onset_s - first_stamp_s,
            entry.duration_s or end_s - entry.onset_s,
            parse_stage(entry.text) or Stage.UNSCORED,
        )
        for entry, end_s in zip(staged, ends_s, strict=True)
    ]
