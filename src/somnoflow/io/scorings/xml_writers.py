"""Writing a recording's stages and events as Profusion's XML, or the NSRR's."""

import itertools
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import EventType, Recording

# Profusion's codes, which the NSRR's files have too.
_STAGE_CODES = {
    Stage.WAKE: 0,
    Stage.N1: 1,
    Stage.N2: 2,
    Stage.N3: 3,
    Stage.S1: 1,
    Stage.S2: 2,
    Stage.S3: 3,
    Stage.S4: 4,
    Stage.REM: 5,
    Stage.MOVEMENT: 6,
    Stage.UNSCORED: 9,
}
_STAGE_NAMES = {
    0: "Wake",
    1: "Stage 1 sleep",
    2: "Stage 2 sleep",
    3: "Stage 3 sleep",
    4: "Stage 4 sleep",
    5: "REM sleep",
}
_CATEGORIES = {EventType.LIMB_MOVEMENT: "Limb Movement", EventType.EYE_MOVEMENT: "Eye Movement"}


def write_profusion_xml(path: Path, recording: Recording) -> None:
    """Write the events, and a stage code for each epoch."""
    root = _root("CMPStudyConfig")
    events = SubElement(root, "ScoredEvents")
    for event in recording.events:
        _add_scored_event(
            events, {"Name": _event_name(event.type)}, event.onset_s, event.duration_s
        )
    stages = SubElement(root, "SleepStages")
    for code in _stage_codes(recording):
        SubElement(stages, "SleepStage").text = str(code)
    _write(root, path)


def write_nsrr_xml(path: Path, recording: Recording) -> None:
    """Write the events, and then each run of equal stages as an event too."""
    root = _root("PSGAnnotation")
    events = SubElement(root, "ScoredEvents")
    for event in recording.events:
        name = _event_name(event.type)
        names = _nsrr_names(_CATEGORIES.get(event.type, "Respiratory"), name, vendor_name=name)
        _add_scored_event(events, names, event.onset_s, event.duration_s)
    onset_s = 0.0
    for code, run in itertools.groupby(_stage_codes(recording)):
        duration_s = EPOCH_S * len(list(run))
        names = _nsrr_names("Stages", _STAGE_NAMES.get(code, "Unscored"), vendor_name=str(code))
        _add_scored_event(events, names, onset_s, duration_s)
        onset_s += duration_s
    _write(root, path)


def _root(tag: str) -> Element:
    root = Element(tag)
    SubElement(root, "EpochLength").text = f"{EPOCH_S:g}"
    return root


def _stage_codes(recording: Recording) -> list[int]:
    return [_STAGE_CODES[stage] for stage in recording.hypnogram().tolist()]


def _event_name(event_type: EventType) -> str:
    if event_type == EventType.DESATURATION:
        return "SpO2 desaturation"
    return event_type.replace("-", " ").title()


def _nsrr_names(category: str, name: str, vendor_name: str) -> dict[str, str]:
    """The NSRR writes the standard name, a bar, and then the vendor's name or code."""
    return {"EventType": f"{category}|{category}", "EventConcept": f"{name}|{vendor_name}"}


def _add_scored_event(
    parent: Element, names: dict[str, str], onset_s: float, duration_s: float
) -> None:
    element = SubElement(parent, "ScoredEvent")
    for tag, text in names.items():
        SubElement(element, tag).text = text
    SubElement(element, "Start").text = str(onset_s)
    SubElement(element, "Duration").text = str(duration_s)


def _write(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
