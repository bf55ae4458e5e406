"""The Wisconsin Sleep Cohort (WSC), from NSRR. Its scorings are text files beside the EDF files."""

from collections.abc import Mapping

from somnoflow.io.cohorts.nsrr import Coded, Cohort, Visit
from somnoflow.io.discovery.layout import numbered
from somnoflow.io.reading.assembly import PERHAPS_SCORING, SCORING
from somnoflow.recording import Role

_N_VISITS = 5
# The older nights have the first, and the newer the second. NSRR made the third from those.
_STAGE_ENDINGS = ("-nsrr.stg.txt", "-nsrr.allscore.txt", "-nsrr.eannot")
_EVENTS_ENDING = "-nsrr.sco.txt"


def _visit(number: int) -> Visit:
    return Visit(
        prefix=f"wsc-visit{number}",
        table="wsc",
        # The study's own AHI counts hypopneas with a 4 % desaturation.
        numbers={"ahi_4": "ahi", "age": "age", "bmi": "bmi"},
        codes=(Coded("male", "sex", {"f": 0.0, "m": 1.0}),),
        constants={"visit": float(number)},
        rows_where=("wsc_vst", str(number)),
    )


def _annotation_files(path_by_ending: Mapping[str, str]) -> dict[str, str]:
    stages = [path_by_ending[ending] for ending in _STAGE_ENDINGS if ending in path_by_ending]
    files = numbered(SCORING, stages[:1])
    if _EVENTS_ENDING in path_by_ending:  # It may list no event at all.
        files |= numbered(PERHAPS_SCORING, [path_by_ending[_EVENTS_ENDING]])
    return files


COHORT = Cohort(
    name="wsc",
    example="wsc-visit1-10119-nsrr",
    visits=tuple(_visit(number) for number in range(1, _N_VISITS + 1)),
    key_column="wsc_id",
    aliases={"nas_pres": Role.AIRFLOW},
    annotation_files=_annotation_files,
)
DATASET = COHORT.dataset()
