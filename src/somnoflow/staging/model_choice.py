"""Choosing the signal and the model that a recording is staged by."""

from somnoflow.errors import RecordingError
from somnoflow.features import GROUPS
from somnoflow.features.night import Need, Night
from somnoflow.features.usable import usable_epochs
from somnoflow.hypnogram import TASKS, merging
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Model

# The signal that stages best comes first.
_SHIPPED_BY_SIGNAL = {
    Need.BEATS: shipped.BEATS,
    Need.HEART_RATE: shipped.HEART_RATE,
    Need.RESPIRATION: shipped.RESPIRATION,
}


def choose_model(night: Night, name: str, users_model: Model | None) -> tuple[Model, Need]:
    """The model to use, and the best signal that is usable at least half as long as any other."""
    signals = [signal for signal in _SHIPPED_BY_SIGNAL if night.has(signal)]
    if night.has(Need.BEATS):  # The heart rate is then made from them.
        signals.remove(Need.HEART_RATE)
    if users_model:
        _check_inputs(night, name, users_model)
        signals = _signals_used(night, users_model) or signals
    if not signals:
        raise RecordingError(
            f"{name}: has no heartbeat or breathing. `somnoflow inspect` lists its channels."
        )
    usable_shares = {signal: usable_epochs(night, signal).mean() for signal in signals}
    least_share = max(usable_shares.values()) / 2
    best = next(signal for signal in signals if usable_shares[signal] >= least_share)
    return users_model or shipped.shipped(_SHIPPED_BY_SIGNAL[best]), best


def source_task(model: Model, task: str) -> str | None:
    """The coarsest of the model's tasks whose classes merge into those of `task`, if any do."""
    suitable = [trained for trained in model.stagers if merging(trained, task) is not None]
    return min(suitable, key=lambda trained: len(TASKS[trained]), default=None)


def _check_inputs(night: Night, name: str, model: Model) -> None:
    for group in model.features.required:
        lacking = [need for need in GROUPS[group].needs if not night.has(need)]
        if lacking:
            raise RecordingError(
                f"{name}: lacks {lacking[0]}, which the model {model.card.name} needs. "
                "Name the channel with --channel, or leave --model out."
            )


def _signals_used(night: Night, model: Model) -> list[Need]:
    """Those of the night's signals that the model's features are computed from."""
    used: set[Need] = set()
    for group in model.features.versions:
        used.update(GROUPS[group].needs)
    return [signal for signal in _SHIPPED_BY_SIGNAL if night.has(signal) and signal in used]
