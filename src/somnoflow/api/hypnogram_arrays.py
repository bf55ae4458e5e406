"""Giving a recording the hypnogram that a user holds as a list of stages."""

import math
import numbers
from itertools import groupby

import pandas as pd
from numpy.typing import ArrayLike

from somnoflow.api.signal_arrays import as_row, is_other_length
from somnoflow.errors import RecordingError, SettingsError, unknown_name
from somnoflow.hypnogram import Stage, StageSpan
from somnoflow.io.scorings.stage_labels import SCHEMES, parse_stage
from somnoflow.io.text.cells import parse_number
from somnoflow.recording import Recording


def add_hypnogram(
    recording: Recording, hypnogram: ArrayLike, stage_scheme: str | None, epoch_s: float
) -> None:
    """Add a stage for each `epoch_s`, from the recording's start."""
    if stage_scheme is not None and stage_scheme not in SCHEMES:
        raise SettingsError(unknown_name("stage scheme", stage_scheme, SCHEMES))
    if not isinstance(epoch_s, numbers.Real) or not 0 < float(epoch_s) < math.inf:
        raise SettingsError(f"scoring_epoch_s is {epoch_s!r}, and must be seconds above 0.")
    labels = as_row(hypnogram, "hypnogram")
    scored_s = len(labels) * epoch_s
    if is_other_length(scored_s, recording):
        raise RecordingError(
            f"hypnogram: its {len(labels):,} stages of {epoch_s:g} s last {scored_s / 60:.0f} min, "
            f"and the signals {recording.duration_s / 60:.0f} min. Check scoring_epoch_s and the "
            "sampling rates. If they are right, cut the hypnogram, or pad it with None."
        )
    # Runs are parsed once each, since a hypnogram may have a stage for every sample.
    known_labels = pd.Series(labels, dtype=object).where(pd.notna(labels), Stage.UNSCORED.value)
    n_before = 0
    for label, run in groupby(known_labels):
        n_labels = len(list(run))
        stage = _stage_of(str(label), stage_scheme)
        recording.stages.append(StageSpan(n_before * epoch_s, n_labels * epoch_s, stage))
        n_before += n_labels


def _stage_of(label: str, stage_scheme: str | None) -> Stage:
    if label == "nan":  # What NumPy makes of a NaN in a list of words.
        return Stage.UNSCORED
    code = parse_number(label)
    if code is not None:
        return _stage_of_code(code, stage_scheme)
    stage = parse_stage(label, in_stage_column=True)
    if stage is None:
        raise RecordingError(
            f"hypnogram: {label!r} is no stage. Use W, N1, N2, N3, R, light, deep, or None for "
            "unscored. If sleep or NREM was not divided, write it as N2: the hypnogram is then "
            "compared only in the classes that it has."
        )
    return stage


def _stage_of_code(code: float, stage_scheme: str | None) -> Stage:
    if stage_scheme is None:
        raise RecordingError(
            "hypnogram: its stages are numbers, and REM is 5, 4 or 1 depending on who wrote them. "
            f"Name their stage_scheme: {', '.join(SCHEMES)}."
        )
    scheme = SCHEMES[stage_scheme]
    if code not in scheme:
        meanings = ", ".join(f"{known} for {stage}" for known, stage in scheme.items())
        raise RecordingError(
            f"hypnogram: {code:g} is no stage in the scheme {stage_scheme}, which has {meanings}."
        )
    return scheme[int(code)]
