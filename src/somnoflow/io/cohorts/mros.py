"""The two sleep visits of the Osteoporotic Fractures in Men study (MrOS), from NSRR."""

from somnoflow.io.cohorts.nsrr import Cohort, Visit
from somnoflow.io.discovery.corrections import Corrections
from somnoflow.recording import EventType

# From the known issues in NSRR's introduction to the study's polysomnography.
_WRONGLY_STAGED = {
    f"mros-visit1-aa{number}" for number in (2033, 3905, 4225, 4398, 4928, 5622, 5660, 5781)
}


def _visit(number: int, age_column: str) -> Visit:
    return Visit(
        prefix=f"mros-visit{number}",
        table=f"mros-visit{number}",
        numbers={"ahi": "poahi3a", "ahi_4": "poahi4", "age": age_column, "bmi": "hwbmi"},
        any_disease=("mhmi", "mhstrk", "mhchf"),
        constants={"male": 1.0, "visit": float(number)},
    )


def _corrections(name: str) -> Corrections:
    has_faulty_leg_amplifier = name.startswith("mros-visit2")
    return Corrections(
        # `Hypopnea` is a fall in airflow of 30 to 50 %, and `Unsure` one of over 50 %.
        unsure_means=EventType.HYPOPNEA,
        has_wrong_stages=name in _WRONGLY_STAGED,
        unreliable_events=(EventType.LIMB_MOVEMENT,) if has_faulty_leg_amplifier else (),
    )


COHORT = Cohort(
    name="mros",
    example="mros-visit1-aa0001",
    visits=(_visit(1, "vsage1"), _visit(2, "vs2age1")),
    corrections=_corrections,
)
DATASET = COHORT.dataset()
