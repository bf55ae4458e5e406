"""The fifth visit of the Cleveland Family Study (CFS), from NSRR.

Relatives resemble one another, so a family is one subject, and stays within one fold.
"""

from somnoflow.io.cohorts.nsrr import NO_YES, Coded, Cohort, Visit

_VISIT = Visit(
    prefix="cfs-visit5",
    table="cfs-visit5",
    numbers={"ahi": "ahi_a0h3a", "ahi_4": "ahi_a0h4", "age": "age", "bmi": "bmi"},
    codes=(
        Coded("male", "sex", NO_YES),
        Coded("male", "male", NO_YES),
        Coded("sleep_wake_only", "slewake", NO_YES),
    ),
)

COHORT = Cohort(name="cfs", example="cfs-visit5-800002", visits=(_VISIT,), family_column="familyi")
DATASET = COHORT.dataset()
