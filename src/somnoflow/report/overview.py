"""The page about many recordings: each one's hypnogram, figures and warnings, doubtful first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import quote

import pandas as pd

from somnoflow.hypnogram import EPOCH_S
from somnoflow.io.sources.own_outputs import REPORT
from somnoflow.report.colours import REASON_COLOURS, STAGE_COLOURS, classes_in, display_name
from somnoflow.report.page import Section, render
from somnoflow.report.time_axis import ticks
from somnoflow.report.wording import HEADLINES, INTERVALS, with_interval
from somnoflow.signals.quality import spans_of
from somnoflow.staging.result import StagedNight
from somnoflow.staging.stages import Reason
from somnoflow.support.arrays import BoolArray

# A hypnogram is a few kilobytes, so that beyond this many a page opens slowly.
MOST_DRAWN = 1000
# Of a hypnogram's SVG, in which an epoch is one unit wide.
_HYPNOGRAM_HEIGHT = 12


@dataclass(frozen=True)
class RecordingOverview:
    """What the overview needs to know of one recording."""

    name: str
    link: str
    """The address of its report."""
    stages: pd.DataFrame
    """`stage`, `reason` and `p_<class>`, by epoch."""
    summary: pd.DataFrame
    warnings: Sequence[str]
    clock_s: float | None
    """The time of day at its start."""

    @classmethod
    def of(cls, staged: StagedNight) -> "RecordingOverview":
        """For a page that lies in the same folder as the reports."""
        return cls(
            name=staged.name,
            link="./" + quote(staged.name + REPORT, errors="replace"),
            stages=staged.stages,
            summary=staged.summary,
            warnings=staged.warnings,
            clock_s=staged.start_clock_s,
        )

    @property
    def doubtful(self) -> bool:
        return bool(self.summary["doubtful"].any())

    @property
    def usable_share(self) -> float:
        usable = [Reason.NONE.value, Reason.NOT_RESTING.value]
        return float(self.stages["reason"].isin(usable).mean())


@dataclass(frozen=True)
class Shape:
    colour: str
    path: str
    """SVG path commands."""


def overview_page(
    title: str, overviews: list[RecordingOverview], failures: Mapping[str, str], notes: list[str]
) -> str:
    """The HTML of a folder's `index.html`."""
    sections = []
    if failures:
        failed = Section("Recordings that failed")
        failed.items(list(failures.values()))
        sections.append(failed)
    sections.append(overview_section(overviews))
    return render(f"Staging: {title}", "Each name leads to its report.", notes, sections)


def overview_section(overviews: list[RecordingOverview]) -> Section:
    section = Section("The recordings")
    n_doubtful = sum(overview.doubtful for overview in overviews)
    section.text(f"Doubtful: {n_doubtful} of {len(overviews)}, shown first. {INTERVALS}")
    section.add("legend", colours=_colours_by_name(overviews))
    for position, overview in enumerate(sorted(overviews, key=_doubtful_first)):
        _add_recording(section, overview, with_hypnogram=position < MOST_DRAWN)
    return section


def _doubtful_first(overview: RecordingOverview) -> tuple[bool, int, str]:
    """A key to sort by. Among the doubtful, those with the most warnings come first."""
    n_warnings = len(overview.warnings) if overview.doubtful else 0
    return not overview.doubtful, -n_warnings, overview.name


def _colours_by_name(overviews: list[RecordingOverview]) -> dict[str, str]:
    classes: set[str] = set()
    for overview in overviews:
        classes.update(classes_in(overview.stages))
    colours = {name: colour for name, colour in STAGE_COLOURS.items() if name in classes}
    colours |= REASON_COLOURS
    return {display_name(name): colour for name, colour in colours.items()}


def _add_recording(section: Section, overview: RecordingOverview, with_hypnogram: bool) -> None:
    duration_s = len(overview.stages) * EPOCH_S
    marks = ticks(duration_s, overview.clock_s, most=10)
    section.add(
        "recording",
        recording=overview,
        nights=[_figures(row) for _, row in overview.summary.iterrows()],
        shapes=_hypnogram_shapes(overview.stages) if with_hypnogram else [],
        view_box=f"0 0 {len(overview.stages)} {_HYPNOGRAM_HEIGHT}",
        ticks=[(f"{100 * mark.time_s / duration_s:.1f}", mark.label) for mark in marks],
    )


def _figures(row: pd.Series) -> dict[str, str]:
    texts = {heading: with_interval(row, name) for name, heading in HEADLINES.items()}
    return {heading: text for heading, text in texts.items() if text}


def _hypnogram_shapes(epochs: pd.DataFrame) -> list[Shape]:
    """A band over the whole height for each reason, and a lane for each stage."""
    reasons = epochs["reason"].to_numpy(str)
    stages = epochs["stage"].to_numpy(str)
    shapes = [
        Shape(colour, _svg_bars(reasons == reason, 0, _HYPNOGRAM_HEIGHT))
        for reason, colour in REASON_COLOURS.items()
    ]
    classes = classes_in(epochs)
    height = _HYPNOGRAM_HEIGHT / len(classes)
    for lane, name in enumerate(classes):
        shapes.append(Shape(STAGE_COLOURS[name], _svg_bars(stages == name, lane * height, height)))
    return [shape for shape in shapes if shape.path]


def _svg_bars(marked: BoolArray, top: float, height: float) -> str:
    """A path with a rectangle for each run of marked epochs."""
    return "".join(
        f"M{start:g} {top:g}H{stop:g}v{height:g}H{start:g}z" for start, stop in spans_of(marked)
    )
