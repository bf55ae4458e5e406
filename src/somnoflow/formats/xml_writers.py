"""Writing a recording's stages and events as Profusion's XML, or the NSRR's."""

import itertools
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from somnoflow.formats.stage_labels import SCHEMES
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.recording import EventType, Recording

_CODES = {stage: code for code, stage in reversed(SCHEMES["profusion"].items())}
_CODES |= {Stage.N1: 1, Stage.N2: 2, Stage.N3: 3}
_UNSCORED = 9
_STAGE_NAMES = {0: "Wake", **{code: f"Stage {code} sleep" for code in range(1, 5)}, 5: "REM sleep"}
_CATEGORIES = {EventType.LIMB_MOVEMENT: "Limb Movement", EventType.EYE_MOVEMENT: "Eye Movement"}


def write_profusion_xml(path: Path, recording: Recording) -> None:
    root = _element(None, "CMPStudyConfig", EpochLength=f"{EPOCH_S:g}")
    listed, staged = SubElement(root, "ScoredEvents"), SubElement(root, "SleepStages")
    for event in recording.events:
        name = _name(event.type)
        _element(listed, "ScoredEvent", Name=name, Start=event.onset_s, Duration=event.duration_s)
    for code in _codes(recording):
        SubElement(staged, "SleepStage").text = str(code)
    _write(root, path)


def write_nsrr_xml(path: Path, recording: Recording) -> None:
    root = _element(None, "PSGAnnotation", EpochLength=f"{EPOCH_S:g}")
    rows = [
        (
            _CATEGORIES.get(one.type, "Respiratory"),
            _name(one.type),
            _name(one.type),
            one.onset_s,
            one.duration_s,
        )
        for one in recording.events
    ]
    onset_s = 0.0
    for code, run in itertools.groupby(_codes(recording)):
        duration_s = EPOCH_S * len(list(run))
        rows.append(("Stages", _STAGE_NAMES.get(code, "Unscored"), str(code), onset_s, duration_s))
        onset_s += duration_s
    listed = SubElement(root, "ScoredEvents")
    for category, name, own, onset_s, duration_s in rows:
        names = {"EventType": f"{category}|{category}", "EventConcept": f"{name}|{own}"}
        _element(listed, "ScoredEvent", **names, Start=onset_s, Duration=duration_s)
    _write(root, path)


def _codes(recording: Recording) -> list[int]:
    return [_CODES.get(stage, _UNSCORED) for stage in recording.hypnogram().tolist()]


def _name(kind: EventType) -> str:
    return "SpO2 desaturation" if kind == EventType.DESATURATION else kind.replace("-", " ").title()


def _element(parent: Element | None, tag: str, **children: object) -> Element:
    element = Element(tag) if parent is None else SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = str(value)
    return element


def _write(root: Element, path: Path) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
