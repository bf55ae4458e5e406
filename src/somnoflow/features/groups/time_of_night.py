"""Where an epoch lies in the recording. Deep sleep comes early and REM late."""

from somnoflow.features.night import Columns, Feature, FeatureGroup, Night
from somnoflow.hypnogram import EPOCH_S


def _compute(night: Night) -> Columns:
    return {
        "time_elapsed": night.centres_s / 3600,
        "time_share": night.centres_s / (night.n_epochs * EPOCH_S),
    }


TIME_OF_NIGHT = FeatureGroup(
    name="ours-time",
    source="somnoflow",
    needs=(),
    features=(
        Feature("time_elapsed", "h", EPOCH_S, "Time since the recording began"),
        Feature("time_share", "1", EPOCH_S, "That time as a share of the recording"),
    ),
    compute=_compute,
)
