"""A table that lists a cohort's files, and says whose they are."""

import posixpath
import re
from dataclasses import replace
from pathlib import Path

from somnoflow.errors import LocationError, RecordingError, SettingsError
from somnoflow.io.clocks.time_text import DATE_ORDERS, parse_clock
from somnoflow.io.clocks.zones import parse_zone
from somnoflow.io.discovery.corrections import UNSURE_MEANINGS
from somnoflow.io.discovery.layout import Entry, EntryOptions
from somnoflow.io.discovery.names import folded, guess_subject
from somnoflow.io.discovery.pairing import pair
from somnoflow.io.options import KINDS
from somnoflow.io.reading.assembly import MAIN, PERHAPS_SCORING, SCORING
from somnoflow.io.sources.source import Source, stem_of
from somnoflow.io.text import cells
from somnoflow.io.text.decoding import encoding_of
from somnoflow.recording import EventType
from somnoflow.support.wording import counted

# Our name for each column, and the headings that it may have. Other columns are covariates.
_HEADINGS = {
    "file": re.compile(r"file|file ?name|path|recording"),
    "subject": re.compile(r"(subject|subj|participant|person)( ?id)?"),
    "scoring": re.compile(r"scoring|hypnogram"),
    "kind": re.compile(r"kind"),
    "start": re.compile(r"start"),
    "timezone": re.compile(r"time ?zone|tz"),
    "date order": re.compile(r"date order"),
    "unsure means": re.compile(r"unsure means"),
}
_YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
_MALE = {"m": 1.0, "male": 1.0, "f": 0.0, "female": 0.0}
# Such columns identify people even when they are numbers.
_IDENTIFYING = re.compile(
    r"\b(id|mrn|dob|born|zip|ssn|nhs|date|patient|pid)\b|name\b|birth|phone|post(al)? ?code|zipcode"
    r"|(patient|pat|hospital|record|case|study|insurance) ?(id|no|nr|num|number|code)\b"
)


def apply_manifest(path: Path, source: Source, found: list[Entry], notes: list[str]) -> list[Entry]:
    """Give an entry for each row of a manifest, and add to `notes` what was left out.

    `found` are the entries that the dataset found. Those that no row lists are dropped.
    """
    rows = _read(path)
    if encoding_of(path.read_bytes()) == "cp1252":
        notes.append(f"{path.name}: is not UTF-8, and was read as Western European text.")
    covariates = _covariates(rows, path, notes)
    found_by_spelling = _by_spelling(found)
    main_files = set(source.present(_as_path(row["file"]) for row in rows.values()))
    main_files.update(entry.files[MAIN] for entry in found if MAIN in entry.files)
    scorings, _ = pair(main_files, source.fingerprints)
    entries: dict[str, Entry] = {}
    for line_number, row in rows.items():
        place = f"{path.name}: line {line_number}"
        file = _as_path(row["file"])
        entry = _matching_entry(file, found_by_spelling, place)
        if entry is None:
            entry = _new_entry(file, main_files, scorings.get(file, {}))
        if entry.name in entries:
            raise LocationError(f"{place} lists {file} again. Delete one line.")
        entry = _updated_from_row(entry, row, place)
        entries[entry.name] = replace(
            entry,
            covariates=entry.covariates | covariates[line_number],
            problem=_missing_file_problem(entry, source, path),
        )
    unlisted = {entry.name for entry in found} - entries.keys()
    if unlisted:
        recordings_were = counted(
            len(unlisted),
            f"recording of the source is not in {path.name}, and was",
            f"recordings of the source are not in {path.name}, and were",
        )
        notes.append(f"{recordings_were} left out.")
    return list(entries.values())


def _by_spelling(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Index entries by each way to list them: with or without the folder and the suffix."""
    index: dict[str, list[Entry]] = {}
    for entry in entries:
        main = entry.files.get(MAIN, entry.name)
        spellings = {main, entry.name, posixpath.basename(main), posixpath.basename(entry.name)}
        for spelling in spellings:
            index.setdefault(folded(spelling), []).append(entry)
    return index


def _matching_entry(file: str, by_spelling: dict[str, list[Entry]], place: str) -> Entry | None:
    matches = by_spelling.get(folded(file), [])
    exact_matches = [entry for entry in matches if entry.files.get(MAIN) == file]
    matches = exact_matches or matches
    if len(matches) > 1:
        raise LocationError(f"{place}: several files are named {file}. Add its folder.")
    return matches[0] if matches else None


def _new_entry(file: str, main_files: set[str], scorings: dict[str, str]) -> Entry:
    """The entry of a text file that only the manifest says is a recording."""
    stem = stem_of(file)
    is_stem_shared = sum(stem_of(main) == stem for main in main_files) > 1
    name = file if is_stem_shared else stem
    return Entry(name, guess_subject(stem), {MAIN: file} | scorings, subject_assumed=True)


def _missing_file_problem(entry: Entry, source: Source, manifest: Path) -> str | None:
    missing = [path for path in entry.files.values() if path not in source.fingerprints]
    if not missing:
        return None
    return f"{missing[0]}: is in {manifest.name} but not in the source. Correct the name."


def _read(path: Path) -> dict[int, dict[str, str]]:
    """The rows that name a file, by line number. Each has its cells by our name for the column."""
    try:
        rows = cells.read_rows(path)
    except RecordingError as error:
        raise LocationError(str(error)) from None
    for position, (_, headings) in enumerate(rows):
        names = [_column_name(heading) for heading in headings]
        if "file" in names:
            return _named_rows(names, rows[position + 1 :], path)
    raise LocationError(f"{path.name}: has no column headed 'file'. Add one.")


def _column_name(heading: str) -> str:
    plain_heading = cells.plain(heading)
    for name, pattern in _HEADINGS.items():
        if pattern.fullmatch(plain_heading):
            return name
    return plain_heading


def _named_rows(names: list[str], rows: list[cells.Row], path: Path) -> dict[int, dict[str, str]]:
    table = {}
    for line_number, row in rows:
        if cells.width(row) > len(names):
            raise LocationError(
                f"{path.name}: line {line_number} has more cells than there are headings. "
                "Put quotation marks round a cell that holds the separator."
            )
        named_cells = dict(zip(names, cells.padded(row, len(names)), strict=True))
        if named_cells["file"]:
            table[line_number] = named_cells
    return table


def _as_path(text: str) -> str:
    return posixpath.normpath(text.replace("\\", "/"))


def _updated_from_row(entry: Entry, row: dict[str, str], place: str) -> Entry:
    """The entry with the scoring, the subject and the options that its row gives."""
    if row.get("scoring"):
        guessed = entry.files_of(SCORING, PERHAPS_SCORING)
        kept = {part: path for part, path in entry.files.items() if part not in guessed}
        entry = replace(entry, files=kept | {SCORING: _as_path(row["scoring"])})
    if row.get("subject"):
        entry = replace(entry, subject=row["subject"], subject_assumed=False)
    if row.get("unsure means"):
        meaning = _unsure_meaning(row["unsure means"], place)
        entry = replace(entry, corrections=replace(entry.corrections, unsure_means=meaning))
    return replace(entry, options=entry.options | _options_of_row(row, place))


def _unsure_meaning(text: str, place: str) -> EventType:
    name = cells.plain(text).replace(" ", "-")
    if name not in UNSURE_MEANINGS:
        raise LocationError(f"{place}: 'unsure means' must be one of {', '.join(UNSURE_MEANINGS)}.")
    return EventType(name)


def _options_of_row(row: dict[str, str], place: str) -> EntryOptions:
    options = EntryOptions()
    if row.get("kind"):
        options["kind"] = row["kind"].lower()
        if options["kind"] not in KINDS:
            raise LocationError(f"{place}: the kind must be one of {', '.join(KINDS)}.")
    if row.get("start"):
        options["start_clock_s"] = parse_clock(row["start"])
        if options["start_clock_s"] is None:
            raise LocationError(f"{place}: the start is not a time of day. Write it like 23:05:00.")
    if row.get("timezone"):
        options["timezone"] = row["timezone"]
        try:
            parse_zone(row["timezone"])
        except SettingsError as error:
            raise LocationError(f"{place}: {error}") from None
    if row.get("date order"):
        options["date_order"] = row["date order"].lower()
        if options["date_order"] not in DATE_ORDERS:
            raise LocationError(f"{place}: the date order must be one of {', '.join(DATE_ORDERS)}.")
    return options


def _covariates(
    rows: dict[int, dict[str, str]], path: Path, notes: list[str]
) -> dict[int, dict[str, float]]:
    """Each row's covariates, by line number: the columns of numbers, of yes or no, and of sex.

    Other text may identify someone, and is not kept.
    """
    covariates: dict[int, dict[str, float]] = {line_number: {} for line_number in rows}
    first_row = next(iter(rows.values()), {})
    names = [name for name in first_row if name and name not in _HEADINGS]
    dropped = []
    for name in names:
        texts = {line_number: row[name].lower() for line_number, row in rows.items()}
        texts = {number: text for number, text in texts.items() if text not in cells.MISSING}
        is_sex = name in ("sex", "gender") and set(texts.values()) <= _MALE.keys()
        values = _as_numbers(texts, _MALE if is_sex else _YES_NO)
        bad_lines = [line_number for line_number in texts if line_number not in values]
        if _IDENTIFYING.search(name) or len(bad_lines) > len(texts) / 2:
            dropped.append(name)
            continue
        if cells.may_be_grouped(list(texts.values())):
            raise LocationError(f"{path.name}: {name} may have thousands separators. Remove them.")
        if bad_lines:
            raise LocationError(
                f"{path.name}: line {bad_lines[0]}: {name} is not a number. Correct or empty it."
            )
        stored_name = "male" if is_sex else name.replace(" ", "_")
        for line_number, value in values.items():
            covariates[line_number][stored_name] = value
    if dropped:
        notes.append(f"{path.name}: not stored, as text or identifying: {', '.join(dropped)}.")
    return covariates


def _as_numbers(texts: dict[int, str], value_of_word: dict[str, float]) -> dict[int, float]:
    """Read the cells that are numbers or known words, and leave out the others."""
    values = {}
    for line_number, text in texts.items():
        value = value_of_word.get(text, cells.parse_number(text))
        if value is not None:
            values[line_number] = value + 0.0  # This turns -0.0 into 0.0.
    return values
