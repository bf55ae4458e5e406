"""Scorings in the XML of the National Sleep Research Resource, and of Compumedics Profusion."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from somnoflow.errors import RecordingError
from somnoflow.hypnogram import EPOCH_S, Stage
from somnoflow.io.limits import MAX_SMALL_FILE_BYTES, check_duration
from somnoflow.io.scorings.scoring import Mark, NotAScoringError, Scoring, events_of, spans_of
from somnoflow.io.scorings.stage_labels import SCHEMES, parse_stage
from somnoflow.io.text.cells import parse_number
from somnoflow.io.text.decoding import text_pieces
from somnoflow.notes import warning

_CODES: dict[float | None, Stage] = dict(SCHEMES["profusion"].items())


@dataclass(frozen=True)
class _StageMark:
    mark: Mark
    stage: Stage | None
    """None if its code is unknown."""


@dataclass
class _ScoredEvents:
    stages: list[_StageMark] = field(default_factory=list)
    others: list[Mark] = field(default_factory=list)
    n_untimed: int = 0


def read_xml_scoring(path: Path) -> Scoring:
    """Read the stages and events. Both dialects count seconds from the recording's start."""
    root = parse_xml(path)
    if tag_of(root) not in ("psgannotation", "cmpstudyconfig"):
        raise NotAScoringError(
            f"{path.name}: is not NSRR, Profusion or Alice XML. Export the scoring as one of those."
        )
    scoring = Scoring()
    listed = _scored_events(root)
    if listed.n_untimed:
        text = f"{listed.n_untimed} events have no start, and were skipped."
        scoring.notes.append(warning(text).about(path.name))
    staged = sorted(listed.stages + _sleep_stages(root), key=lambda item: item.mark.onset_s)
    marks = [item.mark for item in staged]
    stages = [item.stage for item in staged]
    check_duration(max((abs(mark.onset_s) + mark.duration_s for mark in marks), default=0), path)
    scoring.stages = spans_of(marks, stages, path.name, scoring.notes)
    scoring.events = events_of(listed.others)
    return scoring


def _scored_events(root: Element) -> _ScoredEvents:
    """Sort the ScoredEvent elements. The NSRR lists its stages among them."""
    found = _ScoredEvents()
    for element in elements_named(root, "scoredevent"):
        fields = {tag_of(child): (child.text or "").strip() for child in element}
        onset_s = parse_number(fields.get("start") or fields.get("starttime", ""))
        if onset_s is None:
            found.n_untimed += 1
            continue
        duration_s = parse_number(fields.get("duration", "")) or 0.0
        # A concept is the standard name, a bar, then the vendor's name or code.
        concept = fields.get("eventconcept") or fields.get("name", "")
        text, _, code = concept.partition("|")
        mark = Mark(onset_s, max(duration_s, 0.0), text)
        if fields.get("eventtype", "").casefold().startswith("stages"):
            stage = parse_stage(text, in_stage_column=True) or _CODES.get(parse_number(code))
            found.stages.append(_StageMark(mark, stage))
        elif text.startswith("SDO:") and parse_stage(text):
            found.stages.append(_StageMark(mark, parse_stage(text)))
        else:
            found.others.append(mark)
    return found


def _sleep_stages(root: Element) -> list[_StageMark]:
    """Read Profusion's SleepStage elements, each of which has the code of one epoch."""
    epoch_s = _epoch_length_s(root)
    stages = []
    for epoch, element in enumerate(elements_named(root, "sleepstage")):
        mark = Mark(epoch * epoch_s, epoch_s, text="")
        stages.append(_StageMark(mark, _CODES.get(parse_number(element.text or ""))))
    return stages


def _epoch_length_s(root: Element) -> float:
    for element in elements_named(root, "epochlength"):
        length_s = parse_number(element.text or "")
        if length_s is not None and length_s > 0:
            return length_s
    return EPOCH_S


def parse_xml(path: Path) -> Element:
    # The bytes decide the encoding: editors save in another without changing the declaration.
    text = "".join(text_pieces(path, MAX_SMALL_FILE_BYTES))
    try:
        return ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise RecordingError(
            f"{path.name}: declares XML entities, which no scoring needs and which can exhaust "
            "memory. Export it again."
        ) from None
    except ParseError as error:
        raise RecordingError(
            f"{path.name}: is not well-formed XML at line {error.position[0]}. Export it again."
        ) from None


def tag_of(element: Element) -> str:
    """An element's tag in lower case, without its namespace."""
    return element.tag.rpartition("}")[2].casefold()


def elements_named(root: Element, name: str) -> list[Element]:
    return [element for element in root.iter() if tag_of(element) == name]
