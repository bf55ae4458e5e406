"""Philips Respironics Alice and Sleepware: a `.rml` scoring, and EDF files of an hour each."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.io.clocks.time_text import parse_clock
from somnoflow.io.devices.format import Format
from somnoflow.io.edf.reader import read_edf
from somnoflow.io.limits import check_duration
from somnoflow.io.options import KINDS, ReadOptions
from somnoflow.io.scorings.scoring import Mark, Scoring, events_of, spans_of
from somnoflow.io.scorings.stage_labels import parse_stage
from somnoflow.io.scorings.xml_scoring import elements_named, parse_xml, tag_of
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.head import Head
from somnoflow.notes import warning
from somnoflow.recording import Start

SEGMENT_NUMBER = re.compile(r"\[\d{3}\](?=\.edf(\.gz)?$)", re.IGNORECASE)


def _is_rml(head: Head) -> bool:
    return head.suffix == ".rml" or "<PatientStudy" in head.text


def _read_rml(path: Path, options: ReadOptions, near: Start) -> Scoring:
    """Read an RML scoring, whose times are seconds from its RecordingStart."""
    root = parse_xml(path)
    # The date is left out, since exporting without names changes the EDF's and not this one.
    scoring = Scoring(start=Start(clock_s=parse_clock(_text_of(root, "recordingstart"))))
    changes = _stage_changes(root, "userstaging")
    if not changes:
        changes = _stage_changes(root, "machinestaging")
        if changes:
            text = "its stages are the program's own, and no scorer's."
            scoring.notes.append(warning(text).about(path.name))
    if changes:
        length_s = parse_number(_text_of(root, "duration")) or 0.0
        ends_s = [change.onset_s for change in changes[1:]]
        ends_s.append(max(length_s, changes[-1].onset_s + EPOCH_S))
        check_duration(max(ends_s[-1], -changes[0].onset_s), path)
        marks = [
            Mark(change.onset_s, end_s - change.onset_s, change.text)
            for change, end_s in zip(changes, ends_s, strict=True)
            if end_s > change.onset_s
        ]
        stages = [parse_stage(mark.text, in_stage_column=True) for mark in marks]
        scoring.stages = spans_of(marks, stages, path.name, scoring.notes)
    scoring.events = events_of(_marks(elements_named(root, "event")))
    return scoring


def _text_of(root: Element, name: str) -> str:
    """The text of a field of the first session."""
    session = next(iter(elements_named(root, "session")), root)
    return next((child.text or "" for child in session if tag_of(child) == name), "")


def _stage_changes(root: Element, staging: str) -> list[Mark]:
    """The changes of stage. A staging has a list for each rule book, and one is filled in."""
    for element in elements_named(root, staging):
        for rule_book in [*element, element]:
            marks = _marks([child for child in rule_book if tag_of(child) == "stage"])
            if any(parse_stage(mark.text) not in (None, Stage.UNSCORED) for mark in marks):
                return sorted(marks, key=lambda mark: mark.onset_s)
    return []


def _marks(elements: list[Element]) -> list[Mark]:
    marks = []
    for element in elements:
        onset_s = parse_number(element.get("Start", ""))
        duration_s = parse_number(element.get("Duration", "")) or 0.0
        # "ObstructiveApnea" becomes "Obstructive Apnea".
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", element.get("Type", ""))
        if onset_s is not None:
            marks.append(Mark(onset_s, max(duration_s, 0.0), words))
    return marks


FORMATS = (
    Format("Alice RML", _is_rml, read_scoring=_read_rml, suffixes=(".rml",)),
    Format(
        "Alice EDF",
        lambda head: bool(SEGMENT_NUMBER.search(head.name)),
        lambda path, options: [read_edf(path, options)],
        holds=KINDS,
        session=lambda head: f"alice:{SEGMENT_NUMBER.sub('', head.path)}",
    ),
)
