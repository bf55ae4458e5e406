"""Writing a recording as a WFDB record."""

import math
from pathlib import Path

import numpy as np

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.io.wfdb.annotations import STAGE_CODES
from somnoflow.recording import SIMULATOR_MARK, Recording
from somnoflow.support.arrays import TextArray
from somnoflow.support.deferred import wfdb

_COMMENT_SYMBOL = '"'
# Reversed, so that of a stage's two codes the first is written.
_STAGE_TEXT = {stage: code for code, stage in reversed(STAGE_CODES.items())}


def write_wfdb(header_path: Path, recording: Recording) -> None:
    """Write a header, a 16-bit signal file with each channel at its rate, and stages as `.st`."""
    channels = recording.channels
    frame_rate_hz = math.gcd(*(round(channel.rate_hz) for channel in channels))
    record = wfdb.Record(
        record_name=header_path.stem,
        n_sig=len(channels),
        fs=frame_rate_hz,
        sig_len=round(recording.duration_s * frame_rate_hz),
        samps_per_frame=[round(channel.rate_hz / frame_rate_hz) for channel in channels],
        e_d_signal=[channel.samples for channel in channels],
        sig_name=[channel.label for channel in channels],
        units=[channel.unit or "NU" for channel in channels],
        fmt=["16"] * len(channels),
        adc_gain=[1 / channel.scale for channel in channels],
        baseline=[round(-channel.offset / channel.scale) for channel in channels],
        comments=[SIMULATOR_MARK] if recording.simulated else None,
    )
    record.set_d_features(expanded=True)
    record.set_defaults()
    record.wrsamp(expanded=True, write_dir=str(header_path.parent))
    _write_stages(header_path, recording.hypnogram(), frame_rate_hz)


def _write_stages(header_path: Path, hypnogram: TextArray, frame_rate_hz: int) -> None:
    scored_epochs = np.flatnonzero(hypnogram != Stage.UNSCORED)
    if not len(scored_epochs):
        return
    stages = [Stage(stage) for stage in hypnogram[scored_epochs]]
    onset_frames = np.rint(scored_epochs * EPOCH_S * frame_rate_hz).astype(int)
    wfdb.wrann(
        header_path.stem,
        "st",
        sample=np.maximum(onset_frames, 1),  # WFDB keeps sample 0 for its own definitions.
        symbol=[_COMMENT_SYMBOL] * len(stages),
        aux_note=[_STAGE_TEXT.get(stage, stage.upper()) for stage in stages],
        write_dir=str(header_path.parent),
    )
