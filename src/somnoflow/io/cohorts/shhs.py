"""The Sleep Heart Health Study, as the National Sleep Research Resource lays it out."""

from somnoflow.io.cohorts.nsrr import (
    find_nights,
    latest_table,
    missing_row_notes,
    without_zeros,
    xml_files,
)
from somnoflow.io.cohorts.subject_tables import numbers_of, read_subject_table
from somnoflow.io.discovery.layout import Dataset, Entry
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import MAIN
from somnoflow.io.sources.source import Source
from somnoflow.recording import Role

# No one column says that there is cardiovascular disease at baseline. Any of these does.
_EVENT_COUNTS = (
    "prev_mi",
    "prev_mip",
    "prev_stk",
    "prev_chf",
    "prev_ang",
    "prev_revpro",
    "afibprevalent",
)
_REPORTED = ("mi15", "stroke15", "hf15", "angina15", "cabg15", "pacem15")
# The codes of NSRR's tables.
_UNKNOWN = 8
_MALE = 1


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    nights = {visit: find_nights(source, f"shhs{visit}") for visit in ("1", "2")}
    if not any(nights.values()):
        return []
    visit_tables = {visit: _read_table(source, f"shhs{visit}") for visit in nights}
    cvd_table = _read_table(source, "shhs-cvd-summary")
    entries = []
    for visit, nights_of_visit in nights.items():
        notes = []
        if not source.only:
            notes = missing_row_notes(f"shhs{visit}", nights_of_visit, visit_tables[visit])
        for night in nights_of_visit:
            person = night.person
            baseline = cvd_table.get(person, {}) | visit_tables["1"].get(person, {})
            entry = Entry(
                night.name,
                subject=person,
                files={MAIN: night.edf} | xml_files(night.path_by_ending),
                covariates=_covariates(visit_tables[visit].get(person, {}), baseline, visit),
                options={"aliases": {"aux": Role.AIRFLOW}},
                problem=night.problem,
                cohort_notes=tuple(notes),
            )
            entries.append(entry)
    return entries


def _covariate_of_column(visit: str) -> dict[str, str]:
    """Our name for each of NSRR's columns, as that visit's table heads them."""
    return {
        # All apneas, and hypopneas with a 3 % desaturation or an arousal (AASM 2015).
        "ahi_a0h3a": "ahi",
        "ahi_a0h4": "ahi_4",
        f"age_s{visit}": "age",
        f"bmi_s{visit}": "bmi",
        "staging5": "sleep_wake_only",
        "slewake": "sleep_wake_only",
    }


def _covariates(row: dict[str, float], baseline: dict[str, float], visit: str) -> dict[str, float]:
    """From a person's row in the visit's table, and what was known of them at the first visit."""
    found = {}
    for column, covariate in _covariate_of_column(visit).items():
        if column in row:
            found[covariate] = row[column]
    if found.get("sleep_wake_only") == _UNKNOWN:
        del found["sleep_wake_only"]
    gender = row.get("gender", baseline.get("gender"))
    if gender is not None:
        found["male"] = float(gender == _MALE)
    answers = [baseline[name] for name in _EVENT_COUNTS if name in baseline]
    answers += [baseline[name] for name in _REPORTED if baseline.get(name, _UNKNOWN) != _UNKNOWN]
    if answers:
        found["cvd"] = float(max(answers) > 0)
    return found


def _read_table(source: Source, name: str) -> dict[str, dict[str, float]]:
    """The known values of the columns that we use, by person, from the latest version."""
    path = latest_table(source, f"{name}-dataset")
    if path is None:
        return {}
    wanted = {"gender", *_EVENT_COUNTS, *_REPORTED}
    wanted.update(_covariate_of_column("1"), _covariate_of_column("2"))
    rows = read_subject_table(source, path, "nsrrid", wanted)
    return {without_zeros(row["nsrrid"]): numbers_of(row) for row in rows}


DATASET = Dataset("files named like shhs1-200001.edf", _find)
