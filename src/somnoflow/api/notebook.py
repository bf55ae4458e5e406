"""The public functions for notebooks: read or make a recording, compute, stage and plot."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from somnoflow.api import signal_arrays
from somnoflow.api.hypnogram_arrays import add_hypnogram
from somnoflow.api.signal_arrays import StartTime
from somnoflow.api.sleep_recording import SleepRecording, night_of, stage_with
from somnoflow.api.stage_files import PathLike, find_source, make_request
from somnoflow.api.stage_task import is_sleep_wake_only
from somnoflow.errors import RecordingError, SettingsError, unknown_name
from somnoflow.features import GROUPS, feature_columns, feature_names
from somnoflow.features.night import Night
from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading import assembly
from somnoflow.recording import Recording, Role
from somnoflow.report.night_plot import night_figure
from somnoflow.settings import IngestSettings
from somnoflow.settings.section import validate
from somnoflow.signals.heartbeats import ANNOTATED
from somnoflow.staging.lights import Moment
from somnoflow.staging.result import StagedNight


def read_recording(
    source: PathLike, *, name: str | None = None, dataset: str | None = None, **reading: Any
) -> SleepRecording:
    """Read one recording from any file that `stage` reads, with any scoring that lies beside it.

    Args:
        source: A file, a folder or a URL.
        name: Which recording to read, if the source holds several.
        dataset: The layout of a known dataset.
        **reading: Fields of `IngestSettings`, such as `kind="rr-intervals"` or
            `channels={"ecg": "X1"}`.

    Returns:
        The recording, with its beats and breaths detected.

    Raises:
        SomnoflowError: If it cannot be read, or has no usable signal. A scoring that cannot be
            read gives only a note.

    Examples:
        >>> np.savetxt("strap.txt", [850, 870, 910, 880] * 1000)
        >>> somnoflow.read_recording("strap.txt", kind="rr-intervals")
        SleepRecording 'strap': 1.0 h
          Has: 4,001 beats
    """
    settings = validate(IngestSettings, reading, "")
    found = find_source(source, dataset, settings)
    entries = {entry.name: entry for entry in found.entries}
    if name is None and len(entries) > 1:
        raise SettingsError(
            f"{source}: holds {len(entries)} recordings. Choose one, as in "
            f"name={found.entries[0].name!r}, or stage them all with somnoflow.stage."
        )
    if name is not None and name not in entries:
        raise SettingsError(f"{source}: {unknown_name('recording', name, entries)}")
    entry = found.entries[0] if name is None else entries[name]
    return SleepRecording(
        found.read_for_staging(entry, settings.read_options()),
        name=entry.name,
        subject=entry.subject,
        sleep_wake_only=is_sleep_wake_only(entry),
        beat_detector=settings.beat_detector,
        breath_detector=settings.breath_detector,
    )


def make_recording(
    *,
    beat_times_s: ArrayLike | None = None,
    rr_intervals_s: ArrayLike | None = None,
    heart_rate_bpm: ArrayLike | None = None,
    heart_rate_times_s: ArrayLike | None = None,
    ecg: ArrayLike | None = None,
    ecg_rate_hz: float | None = None,
    respiration: ArrayLike | None = None,
    respiration_rate_hz: float | None = None,
    hypnogram: ArrayLike | None = None,
    stage_scheme: str | None = None,
    scoring_epoch_s: float = EPOCH_S,
    start_time: StartTime | None = None,
    name: str = "recording",
    simulated: bool = False,
) -> SleepRecording:
    """Make a recording from lists, NumPy arrays or pandas Series.

    Give the heart in one form, or breathing, or both. An ECG may come with your own beats, which
    are then used in place of detected ones. Everything begins at the same moment, time 0. The
    arrays are copied, and the index of a Series is not used.

    Args:
        beat_times_s: The times of the heartbeats, rising, in seconds. Divide sample indices, as
            SleepECG and NeuroKit2 give them, by the sampling rate.
        rr_intervals_s: The times between successive beats, in seconds. If beats are missing, use
            `beat_times_s`, or all later ones come too early.
        heart_rate_bpm: A wearable's readings in beats per minute, with NaN or 0 where it had none.
        heart_rate_times_s: The time of each reading, in seconds. At least one a minute is needed.
        ecg: The samples of one lead, with NaN in gaps. Only the features of its amplitude depend
            on the unit, and expect mV.
        ecg_rate_hz: Its sampling rate, at least 40 Hz.
        respiration: The samples of a belt or of airflow, in any unit, with NaN in gaps.
        respiration_rate_hz: Its sampling rate, at least 1 Hz.
        hypnogram: A scorer's stage for each epoch: words such as "W", "N2", "REM" or "light";
            or numbers. None or NaN is unscored. It is compared with, and never used to stage.
        stage_scheme: What the numbers of `hypnogram` mean: "sleepecg", "yasa", "rk", "profusion"
            or "ucddb".
        scoring_epoch_s: The seconds that each stage of `hypnogram` lasts.
        start_time: The local time of day at time 0, such as "23:05", a `datetime.time` or a
            `datetime`. It labels plots and allows lights by the clock. Staging does not use it.
        name: What tables and messages call the recording.
        simulated: Mark all its results as coming from simulated data.

    Returns:
        The recording, with its beats and breaths detected.

    Raises:
        SomnoflowError: If an array has the wrong shape or unit, times are unsorted or NaN, the
            arrays differ much in duration, or a sampling rate gives an impossible heart rate or
            breathing rate. A rate that is only unusual gives a `UserWarning`.

    Examples:
        >>> peaks = np.cumsum([210, 220, 230, 220] * 1000)  # Sample indices at 250 Hz.
        >>> somnoflow.make_recording(beat_times_s=peaks / 250, start_time="23:05", name="p01")
        SleepRecording 'p01': 1.0 h from 23:05
          Has: 4,000 beats
    """
    _check_together("heart_rate_bpm", heart_rate_bpm, "heart_rate_times_s", heart_rate_times_s)
    _check_together("ecg", ecg, "ecg_rate_hz", ecg_rate_hz)
    _check_together("respiration", respiration, "respiration_rate_hz", respiration_rate_hz)
    has_beats = beat_times_s is not None or rr_intervals_s is not None
    if beat_times_s is not None and rr_intervals_s is not None:
        raise SettingsError("give beat_times_s or rr_intervals_s, not both.")
    if heart_rate_bpm is not None and (has_beats or ecg is not None):
        raise SettingsError("leave heart_rate_bpm out: the heart rate is made from the beats.")

    recording = Recording(duration_s=0.0, simulated=simulated)
    if beat_times_s is not None:
        signal_arrays.add_beat_times(recording, beat_times_s, name)
    if rr_intervals_s is not None:
        signal_arrays.add_rr_intervals(recording, rr_intervals_s, name)
    if heart_rate_bpm is not None and heart_rate_times_s is not None:
        signal_arrays.add_heart_rate(recording, heart_rate_bpm, heart_rate_times_s, name)
    if ecg is not None and ecg_rate_hz is not None:
        signal_arrays.add_waveform(recording, Role.ECG, ecg, ecg_rate_hz)
    if respiration is not None and respiration_rate_hz is not None:
        signal_arrays.add_waveform(recording, Role.RESPIRATION, respiration, respiration_rate_hz)
    if not recording.listing:
        raise SettingsError(
            "give beat_times_s, rr_intervals_s, heart_rate_bpm, ecg or respiration."
        )
    if hypnogram is not None:
        add_hypnogram(recording, hypnogram, stage_scheme, scoring_epoch_s)

    # The last step of reading any file, with its checks and notes. It opens nothing.
    assembly.complete(recording, {assembly.MAIN: Path(name)}, ReadOptions(), needs_scoring=True)
    signal_arrays.check_dense_enough(recording, name)
    if start_time is not None:
        signal_arrays.set_start(recording, start_time)
    beat_detector = ANNOTATED if has_beats else "default"
    made = SleepRecording(recording, name=name, subject=name, beat_detector=beat_detector)
    signal_arrays.check_sampling_rates(night_of(made))
    return made


def compute_features(
    recording: SleepRecording, features: str | Sequence[str] = "all"
) -> pd.DataFrame:
    """Compute features for each 30 s epoch, with the values that a store would hold.

    Args:
        recording: From `read_recording` or `make_recording`.
        features: One or several names of feature sets ("thesis-hrv"), of features ("hrv_rmssd"),
            or patterns ("hrv_*"). Those that need a signal which the recording lacks are left out.

    Returns:
        A row per epoch and a column per feature, with NaN where an epoch's data give no value.
        The rows match those of `recording.hypnogram` and of a `StagedNight`'s `stages`.

    Raises:
        SomnoflowError: If a name is unknown, or the recording has the signals for none of the
            features that it stands for.

    Examples:
        >>> recording = somnoflow.make_recording(rr_intervals_s=[0.98, 1.0, 1.02, 1.0] * 900)
        >>> table = somnoflow.compute_features(recording, ["hrv_mean", "hrv_rmssd"])
        >>> table.shape
        (120, 2)
        >>> round(float(table["hrv_rmssd"].median()), 3)
        0.02
    """
    _check_is_recording(recording)
    night = night_of(recording)
    selectors = [features] if isinstance(features, str) else features
    names: list[str] = []
    for selector in selectors:
        names += _computable_features(night, selector, recording.name)
    names = list(dict.fromkeys(names))
    epochs = pd.RangeIndex(night.n_epochs, name="epoch")
    return pd.DataFrame(feature_columns(night, names), index=epochs, columns=names)


def stage_recording(
    recording: SleepRecording,
    *,
    classes: int | None = None,
    model: PathLike | Sequence[PathLike] | None = None,
    lights_off: Moment = None,
    lights_on: Moment = None,
    assume_rest: bool = False,
) -> StagedNight:
    """Stage a recording, with the results and warnings that `stage` gives for the same data.

    Args:
        recording: From `read_recording` or `make_recording`.
        classes: 2, 3 or 4. By default 3, or as many as `model` has.
        model: A file from `somnoflow train`, or one for stages and one for apnea.
        lights_off: Seconds from the start, or a time of day such as "23:05".
        lights_on: Likewise.
        assume_rest: Take all the time between the lights for rest, as for a child.

    Returns:
        Its stages, apnea, events, summary and warnings.

    Raises:
        SomnoflowError: If the recording's signals do not suit the model or the classes, or the
            lights leave no time in bed.

    Examples:
        >>> from somnoflow.simulation import simulate_night
        >>> beats_s = simulate_night(hours=1).beats_s
        >>> recording = somnoflow.make_recording(beat_times_s=beats_s, simulated=True)
        >>> staged = somnoflow.stage_recording(recording, classes=2)
        >>> staged.stages.columns.tolist()
        ['onset_s', 'stage', 'p_wake', 'p_sleep', 'reason']
    """
    _check_is_recording(recording)
    return stage_with(recording, make_request(model, classes, lights_off, lights_on, assume_rest))


def plot_night(staged: StagedNight) -> Figure:
    """Plot a night's stages over any scoring, with its probabilities, rates, events and signal.

    Args:
        staged: From `stage_recording`, or one of the `nights` that `stage` gives.

    Returns:
        A Matplotlib figure, whose time axis is in hours from the start. Jupyter shows it, and
        `savefig` saves it. It is not one of pyplot's, and no setting of Matplotlib is changed.

    Raises:
        SomnoflowError: If `staged` is something else.

    Examples:
        >>> from somnoflow.simulation import simulate_night
        >>> beats_s = simulate_night(hours=1).beats_s
        >>> recording = somnoflow.make_recording(beat_times_s=beats_s, simulated=True)
        >>> figure = somnoflow.plot_night(somnoflow.stage_recording(recording))
        >>> figure.savefig("night.png")
    """
    if not isinstance(staged, StagedNight):
        raise SettingsError(
            f"plot_night was given a {type(staged).__name__}. Give it what stage_recording "
            "returns, or one of the nights that stage returns."
        )
    return night_figure(staged)


def _check_together(first_name: str, first: object, second_name: str, second: object) -> None:
    if (first is None) != (second is None):
        raise SettingsError(f"give {first_name} and {second_name} together.")


def _check_is_recording(recording: object) -> None:
    if not isinstance(recording, SleepRecording):
        raise SettingsError(
            f"the recording is a {type(recording).__name__}. Get one from read_recording for a "
            "file, or from make_recording for arrays."
        )


def _computable_features(night: Night, selector: str, recording_name: str) -> list[str]:
    """The features that `selector` stands for, less those whose signals the night lacks."""
    wanted = set(feature_names(selector))
    computable = []
    lacking: set[str] = set()
    for group in GROUPS.values():
        names = [feature.name for feature in group.features if feature.name in wanted]
        needs = [need for need in group.needs if not night.has(need)]
        if names and needs:
            lacking.update(needs)
        else:
            computable += names
    if not computable:
        raise RecordingError(
            f"{recording_name}: lacks {' and '.join(sorted(lacking))}, which {selector} needs. "
            "Choose other features."
        )
    return computable
