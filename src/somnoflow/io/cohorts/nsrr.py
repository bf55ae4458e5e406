"""The layout that the cohorts of the National Sleep Research Resource (NSRR) share.

    polysomnography/edfs/VISIT/NAME.edf
    polysomnography/annotations-events-nsrr/VISIT/NAME-nsrr.xml
    polysomnography/annotations-events-profusion/VISIT/NAME-profusion.xml
    polysomnography/annotations-rpoints/NAME-rpoint.csv
    datasets/TABLE-dataset-VERSION.csv

Files are matched by name alone, since people keep only some of them, in folders of their own.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from somnoflow.io.cohorts.subject_tables import (
    Row,
    SubjectTableError,
    numbers_of,
    read_subject_table,
)
from somnoflow.io.discovery.corrections import Corrections
from somnoflow.io.discovery.layout import Dataset, Entry, EntryOptions, numbered
from somnoflow.io.options import ReadOptions
from somnoflow.io.reading.assembly import BEATS, MAIN, SCORING
from somnoflow.io.sources.source import Source
from somnoflow.io.text.cells import parse_number
from somnoflow.notes import Note, warning
from somnoflow.recording import Role
from somnoflow.support.wording import counted

_VERSION = r"-(\d+(?:\.\d+)*)(?:\.\w+)?\.csv"
# The columns that NSRR's harmonized tables have in every cohort.
_HARMONIZED_NUMBERS = {
    "ahi": "nsrr_ahi_hp3r_aasm15",
    "ahi_4": "nsrr_ahi_hp4u_aasm15",
    "age": "nsrr_age",
    "bmi": "nsrr_bmi",
}
NO_YES = {"0": 0.0, "1": 1.0}
"""Any other code, such as 8, means that the answer is unknown."""


@dataclass(frozen=True)
class Coded:
    """A column of codes that gives a covariate."""

    covariate: str
    column: str
    values: Mapping[str, float]


_HARMONIZED_CODES = (
    Coded("male", "nsrr_sex", {"female": 0.0, "male": 1.0}),
    Coded("sleep_wake_only", "nsrr_flag_spsw", {"full scoring": 0.0, "sleep/wake only": 1.0}),
)


@dataclass(frozen=True)
class Visit:
    """One round of recordings, and the table that describes them."""

    prefix: str
    """Of its files' names, up to the hyphen before the person."""
    table: str
    """Of its table's name, up to `-dataset`."""
    numbers: Mapping[str, str]
    """The column of each covariate that is a plain number."""
    codes: tuple[Coded, ...] = ()
    any_disease: tuple[str, ...] = ()
    """Columns of no or yes. A yes in any of them is cardiovascular disease."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """Covariates that all its nights share."""
    rows_where: tuple[str, str] | None = None
    """A column and its value, if the table has other visits' rows too."""

    @property
    def columns(self) -> list[str]:
        coded = [coded.column for coded in self.codes]
        selecting = [self.rows_where[0]] if self.rows_where else []
        return [*self.numbers.values(), *coded, *self.any_disease, *selecting]


def xml_files(path_by_ending: Mapping[str, str]) -> dict[str, str]:
    """A night's scoring and R-points by part. The two XML files hold the same scoring."""
    files: dict[str, str] = {}
    scoring = path_by_ending.get("-nsrr.xml") or path_by_ending.get("-profusion.xml")
    if scoring:
        files |= numbered(SCORING, [scoring])
    if "-rpoint.csv" in path_by_ending:
        files[BEATS] = path_by_ending["-rpoint.csv"]
    return files


def _no_corrections(_: str) -> Corrections:
    return Corrections()


@dataclass(frozen=True)
class Cohort:
    """What sets one of NSRR's cohorts apart."""

    name: str
    example: str
    """The name of one of its recordings."""
    visits: tuple[Visit, ...]
    key_column: str = "nsrrid"
    family_column: str | None = None
    aliases: Mapping[str, Role] = field(default_factory=dict)
    corrections: Callable[[str], Corrections] = _no_corrections
    """Takes a recording's name."""
    annotation_files: Callable[[Mapping[str, str]], dict[str, str]] = xml_files
    """Takes the paths of a night's files by what follows the person, and gives some by part."""

    def dataset(self) -> Dataset:
        return Dataset(f"files named like {self.example}.edf", self.find)

    def find(self, source: Source, _: ReadOptions) -> list[Entry]:
        entries = []
        for visit in self.visits:
            entries += self._find_visit(source, visit)
        return entries

    def _find_visit(self, source: Source, visit: Visit) -> list[Entry]:
        nights = find_nights(source, visit.prefix)
        if not nights:
            return []
        rows, notes = self._read_tables(source, visit)
        if not notes and not source.only:
            notes = missing_row_notes(visit.prefix, nights, rows)
        entries = []
        for night in nights:
            row = rows.get(without_zeros(night.person), {})
            subject, subject_notes = self._subject(night.person, row)
            entry = Entry(
                night.name,
                subject=subject,
                files={MAIN: night.edf} | self.annotation_files(night.path_by_ending),
                covariates=_covariates(visit, row),
                options=EntryOptions(aliases=dict(self.aliases)),
                problem=night.problem,
                corrections=self.corrections(night.name),
                cohort_notes=(*notes, *subject_notes),
            )
            entries.append(entry)
        return entries

    def _subject(self, person: str, row: Row) -> tuple[str, list[Note]]:
        """The cohort is part of the name, since two cohorts number different people alike."""
        if self.family_column is None:
            return f"{self.name}-{person}", []
        if self.family_column in row:
            note = Note(
                f"In {self.name} a subject is a family, so that relatives stay in one fold. "
                "A manifest or --subject-pattern overrides that."
            )
            return f"{self.name}-family-{without_zeros(row[self.family_column])}", [note]
        note = warning(
            f"Some people of {self.name} have no known family, so relatives may be in both "
            f"training and test. Add NSRR's table with the column {self.family_column}."
        )
        return f"{self.name}-{person}", [note]

    def _read_tables(self, source: Source, visit: Visit) -> tuple[dict[str, Row], list[Note]]:
        """Each person's row of the visit's own table and of its harmonized one, as one."""
        paths = [latest_table(source, f"{visit.table}-dataset")]
        if visit.rows_where is None:  # A shared harmonized table has called every visit the first.
            paths.append(latest_table(source, f"{visit.table}-harmonized(?:-dataset)?"))
        columns = [*visit.columns, *_HARMONIZED_NUMBERS.values()]
        columns += [coded.column for coded in _HARMONIZED_CODES]
        if self.family_column:
            columns.append(self.family_column)
        rows: dict[str, Row] = {}
        notes = []
        for path in filter(None, paths):
            try:
                table = read_subject_table(source, path, self.key_column, columns)
            except SubjectTableError as error:
                notes.append(warning(f"{error} Its covariates are unknown until then."))
                continue
            for row in table:
                if visit.rows_where is None or _is_selected(row, *visit.rows_where):
                    rows.setdefault(without_zeros(row[self.key_column]), {}).update(row)
        if not any(paths) and not source.only:
            notes.append(
                Note(
                    f"No table is named like {visit.table}-dataset-0.1.0.csv, so ages and the "
                    "like are unknown. Give the folder that holds NSRR's datasets/ too."
                )
            )
        return rows, notes


@dataclass(frozen=True)
class NightFiles:
    """The files that are named after one visit of one person."""

    name: str
    person: str
    edf: str
    path_by_ending: dict[str, str]
    problem: str | None


def find_nights(source: Source, prefix: str) -> list[NightFiles]:
    """The nights whose names are `prefix`, a hyphen and a person. Names are in lower case."""
    files: dict[str, dict[str, str]] = {}
    edfs: dict[str, list[str]] = {}
    for match in source.matching(rf"{prefix}-([a-z]{{0,2}}\d+)([-.][^/]*)"):
        person = match[1].lower()
        ending = match[2].lower()
        files.setdefault(person, {})[ending] = match[0]
        if ending.removesuffix(".gz") in (".edf", "-nsrr.edf"):
            edfs.setdefault(person, []).append(match[0])
    nights = []
    for person, paths in edfs.items():
        problem = None
        if len(paths) > 1:
            problem = f"{paths[0]}: has the same name as {paths[1]}. Remove one of them."
        nights.append(NightFiles(f"{prefix}-{person}", person, paths[0], files[person], problem))
    return nights


def missing_row_notes(prefix: str, nights: list[NightFiles], people: Collection[str]) -> list[Note]:
    """A note if some nights' people are not among those of the tables."""
    n_missing = sum(without_zeros(night.person) not in people for night in nights)
    if not n_missing:
        return []
    nights_have = counted(n_missing, "night has", "nights have")
    return [Note(f"{prefix}: {nights_have} no row in NSRR's tables.")]


def latest_table(source: Source, name_pattern: str) -> str | None:
    """The path of a table's highest version, or None if the source has none."""
    versions = source.matching(name_pattern + _VERSION)
    if not versions:
        return None
    return max(versions, key=lambda match: [int(part) for part in match[1].split(".")])[0]


def without_zeros(text: str) -> str:
    """A whole number in its shortest form. File names pad a person with zeros; tables do not."""
    number = parse_number(text)
    return str(int(number)) if number is not None and number.is_integer() else text


def _any_yes(row: Row, columns: Collection[str]) -> float | None:
    """1 if any answer is yes, 0 if all those known are no, and None if none is known."""
    answers = [NO_YES.get(without_zeros(row[column])) for column in columns if column in row]
    return max((answer for answer in answers if answer is not None), default=None)


def _is_selected(row: Row, column: str, value: str) -> bool:
    return without_zeros(row.get(column, "")) == value


def _covariates(visit: Visit, row: Row) -> dict[str, float]:
    """The visit's own columns outweigh the harmonized ones, which were made from them."""
    numbers = numbers_of(row)
    found = {}
    for covariate, column in [*_HARMONIZED_NUMBERS.items(), *visit.numbers.items()]:
        if column in numbers:
            found[covariate] = numbers[column]
    for coded in (*_HARMONIZED_CODES, *visit.codes):
        code = without_zeros(row.get(coded.column, ""))
        if code in coded.values:
            found[coded.covariate] = coded.values[code]
    disease = _any_yes(row, visit.any_disease)
    if disease is not None:
        found["cvd"] = disease
    return found | dict(visit.constants)
