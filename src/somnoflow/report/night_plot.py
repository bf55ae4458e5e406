"""The plot of one recording as a Matplotlib figure, for notebooks."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from somnoflow.report.night_panels import Bars, Line, Mark, NightPanels, Panel, night_panels
from somnoflow.report.page import WIDTH_IN, label, plot_style
from somnoflow.staging.result import StagedNight

# The figure's time axis is in hours.
_HOUR_S = 3600
_TITLE_HEIGHT_IN = 0.3


class NotebookFigure(Figure):
    """A figure that Jupyter shows although pyplot, and so the user's backend, is never touched."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def night_figure(staged: StagedNight) -> Figure:
    """The plot by itself. With no report around it, its title carries the marks of doubt."""
    title = f"{label(staged.name)}, staged by {label(staged.model)}"
    if staged.summary["simulated"].any():
        title += ". SIMULATED"
    if "optimistic" in staged.summary and staged.summary["optimistic"].eq(True).any():
        title += ". OPTIMISTIC: trained on this person"
    if staged.summary["doubtful"].any():
        title += ". DOUBTFUL: see its warnings"
    night = night_panels(staged)
    with plot_style():
        size_in = (WIDTH_IN, night.height_in + _TITLE_HEIGHT_IN)
        figure = NotebookFigure(size_in, layout="constrained")
        figure.suptitle(title)
        _draw_night(figure, night)
        # Ticks are made when first drawn, and must be made in our style.
        figure.draw_without_rendering()
    return figure


def _draw_night(figure: Figure, night: NightPanels) -> None:
    heights_in = [panel.height_in for panel in night.panels]
    all_axes = figure.subplots(len(heights_in), sharex=True, height_ratios=heights_in)
    for axes, panel in zip(all_axes, night.panels, strict=True):
        _draw_panel(axes, panel)
    lowest = all_axes[-1]
    ticks_h = [tick.time_s / _HOUR_S for tick in night.time_ticks]
    lowest.set_xticks(ticks_h, [tick.label for tick in night.time_ticks])
    lowest.set_xlabel(night.time_label)
    lowest.set_xlim(0, night.duration_s / _HOUR_S)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for zorder, mark in enumerate(panel.marks):
        _draw_mark(axes, mark, zorder)
    axes.set_title(panel.title, loc="left", pad=3)
    axes.set_yticks(list(panel.tick_labels), list(panel.tick_labels.values()))
    axes.set_ylim(panel.bottom, panel.top)
    if panel.legend:
        patches = [Patch(color=colour, label=name) for name, colour in panel.legend.items()]
        axes.legend(
            handles=patches, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0
        )


def _draw_mark(axes: Axes, mark: Mark, zorder: int) -> None:
    if isinstance(mark, Bars):
        bars_h = [(start_h, stop_h - start_h) for start_h, stop_h in mark.spans_s / _HOUR_S]
        band = (mark.low, mark.high - mark.low)
        axes.broken_barh(bars_h, band, color=mark.colour, linewidth=mark.outline_pt, zorder=zorder)
    elif isinstance(mark, Line):
        axes.plot(
            mark.times_s / _HOUR_S,
            mark.values,
            color=mark.colour,
            linewidth=mark.width_pt,
            linestyle="--" if mark.dashed else "-",
            zorder=zorder,
        )
    else:
        times_h = mark.times_s / _HOUR_S
        axes.fill_between(
            times_h, mark.lows, mark.highs, color=mark.colour, linewidth=0, zorder=zorder
        )
