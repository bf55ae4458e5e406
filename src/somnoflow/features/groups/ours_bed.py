"""What a bed sensor tells besides heartbeat and breathing."""

from somnoflow.features.night import Columns, Feature, FeatureGroup, Need, Night
from somnoflow.hypnogram import EPOCH_S


def _compute(night: Night) -> Columns:
    return {"bed_movement": night.bed.movement_s, "bed_empty": night.bed.out_of_bed_s}


OURS_BED = FeatureGroup(
    name="ours-bed",
    source="somnoflow",
    needs=(Need.BCG,),
    features=(
        Feature("bed_movement", "s", EPOCH_S, "Time spent moving"),
        Feature("bed_empty", "s", EPOCH_S, "Time out of bed"),
    ),
    compute=_compute,
)
