"""The Childhood Adenotonsillectomy Trial (CHAT), from NSRR."""

from somnoflow.io.cohorts.nsrr import NO_YES, Coded, Cohort, Visit
from somnoflow.io.discovery.corrections import Corrections
from somnoflow.recording import EventType, Role

_BOY_OR_GIRL = {"1": 1.0, "2": 0.0}


def _randomized(name: str, number: int) -> Visit:
    return Visit(
        prefix=f"chat-{name}",
        table=f"chat-{name}",
        numbers={"ahi": "ahi_a0h3a", "ahi_4": "ahi_a0h4", "age": "ageyear_at_meas", "bmi": "ant5"},
        codes=(
            Coded("male", "chi2", _BOY_OR_GIRL),
            Coded("male", "male", NO_YES),
            Coded("sleep_wake_only", "slewake", NO_YES),
        ),
        constants={"visit": float(number)},
    )


# The children who were screened, and did not enter the trial.
_NONRANDOMIZED = Visit(
    prefix="chat-baseline-nonrandomized",
    table="chat-nonrandomized",
    numbers={"age": "age_nr"},
    codes=(Coded("male", "ref9", _BOY_OR_GIRL),),
    constants={"visit": 1.0},
)


def _corrections(_: str) -> Corrections:
    return Corrections(unsure_means=EventType.MIXED_APNEA)


COHORT = Cohort(
    name="chat",
    example="chat-baseline-300001",
    visits=(_randomized("baseline", 1), _randomized("followup", 2), _NONRANDOMIZED),
    # All three ECG electrodes are against the forehead. With two left, their difference is added.
    aliases={"ecg3": Role.OTHER},
    corrections=_corrections,
)
DATASET = COHORT.dataset()
