"""The eighth visit of the Study of Osteoporotic Fractures (SOF), from NSRR. All are women."""

from somnoflow.io.cohorts.nsrr import NO_YES, Coded, Cohort, Visit

_VISIT = Visit(
    prefix="sof-visit-8",
    table="sof-visit-8",
    numbers={"ahi": "ahi_a0h3a", "ahi_4": "ahi_a0h4", "age": "v8age", "bmi": "v8bmi"},
    codes=(Coded("sleep_wake_only", "slewake", NO_YES),),
    constants={"male": 0.0},
)

COHORT = Cohort(name="sof", example="sof-visit-8-07853", visits=(_VISIT,), key_column="sofid")
DATASET = COHORT.dataset()
