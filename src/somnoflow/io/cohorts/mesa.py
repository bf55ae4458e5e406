"""The sleep study of the Multi-Ethnic Study of Atherosclerosis (MESA), from NSRR."""

from somnoflow.io.cohorts.nsrr import NO_YES, Coded, Cohort, Visit
from somnoflow.io.discovery.corrections import Corrections
from somnoflow.recording import EventType, Role

_VISIT = Visit(
    prefix="mesa-sleep",
    table="mesa-sleep",
    numbers={"ahi": "ahi_a0h3a", "ahi_4": "ahi_a0h4", "age": "sleepage5c", "bmi": "bmi5c"},
    codes=(Coded("male", "gender1", NO_YES), Coded("sleep_wake_only", "slewake5", NO_YES)),
)


def _corrections(_: str) -> Corrections:
    # `Hypopnea` is a fall in airflow of 30 to 50 %, and `Unsure` one of over 50 %.
    return Corrections(unsure_means=EventType.HYPOPNEA)


COHORT = Cohort(
    name="mesa",
    example="mesa-sleep-0001",
    visits=(_VISIT,),
    key_column="mesaid",
    # The first thermistor proved unreliable, and its replacement was recorded as Aux_AC.
    aliases={"therm": Role.OTHER, "aux_ac": Role.AIRFLOW},
    corrections=_corrections,
)
DATASET = COHORT.dataset()
