"""The plot and the tables of one recording's report."""

import base64
import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import somnoflow
from somnoflow.report.colours import STAGE_COLOURS
from somnoflow.report.night_plot import night_section
from somnoflow.simulation import simulate_night

SVG = "{http://www.w3.org/2000/svg}"
HEART_RATE = "Heart rate, per minute"


@pytest.fixture(scope="module")
def staged():
    recording = somnoflow.make_recording(beat_times_s=simulate_night(hours=1).beats_s)
    return somnoflow.stage_recording(recording, assume_rest=True)


def with_heart_rates(staged, rates_bpm):
    return replace(staged, signals=staged.signals.assign(heart_rate_bpm=rates_bpm))


def svg_of(staged):
    (plot,) = night_section(staged).parts
    return base64.b64decode(re.search(r'base64,([^"]+)', plot)[1])


def colours_at(staged, title, points):
    """The colours of the drawn figure at (hours, value) points of one panel."""
    figure = somnoflow.plot_night(staged)
    pixels = imread(io.BytesIO(figure._repr_png_()))
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == title]
    columns, rows = axes.transData.transform(points).astype(int).T
    return [matplotlib.colors.to_hex(colour) for colour in pixels[::-1][rows, columns]]


@pytest.mark.parametrize("spread", [0, 0.3, 7, 41, 1000])
def test_a_rates_axis_has_a_few_ticks_whatever_its_range(staged, spread):
    rates_bpm = np.linspace(51.3, 51.3 + spread, len(staged.signals))
    figure = somnoflow.plot_night(with_heart_rates(staged, rates_bpm))
    (axes,) = [axes for axes in figure.axes if axes.get_title("left") == HEART_RATE]
    bottom, top = axes.get_ylim()
    assert 2 <= sum(bottom <= tick <= top for tick in axes.get_yticks()) <= 6


def test_markup_and_dollar_signs_in_a_label_stay_text(staged):
    text = '</text><script>alert("&")</script>$x^$'
    events = pd.DataFrame({"type": [text], "onset_s": [60.0], "duration_s": [10.0]})
    picture = ElementTree.fromstring(svg_of(replace(staged, events=events)))
    assert text in [element.text for element in picture.iter(f"{SVG}text")]
    assert not list(picture.iter(f"{SVG}script"))


def test_a_rate_between_two_holes_is_drawn_and_a_rate_that_is_never_known_is_not(staged):
    rates_bpm = np.full(len(staged.signals), np.nan)
    middle = [(60.5 / 120, 0.5)]
    assert colours_at(with_heart_rates(staged, rates_bpm), HEART_RATE, middle) == ["#ffffff"]
    rates_bpm[60] = 0.5
    assert colours_at(with_heart_rates(staged, rates_bpm), HEART_RATE, middle) != ["#ffffff"]


def test_probabilities_are_stacked_with_wake_on_top_and_nothing_where_unknown(staged):
    stages = staged.stages.assign(p_wake=0.2, p_rem=0.3, p_nrem=0.5)
    stages.loc[60:, ["p_wake", "p_rem", "p_nrem"]] = np.nan
    points = [(0.25, 0.45), (0.25, 0.55), (0.25, 0.75), (0.25, 0.85), (0.75, 0.45)]
    colours = colours_at(replace(staged, stages=stages), "Probability", points)
    expected = [STAGE_COLOURS[name] for name in ("nrem", "rem", "rem", "wake")]
    assert colours == [*expected, "#ffffff"]


def test_a_report_is_the_same_whatever_the_users_style(staged):
    usual = svg_of(staged)
    with matplotlib.style.context(["dark_background", {"savefig.bbox": "tight"}]):
        assert svg_of(staged) == usual
        assert matplotlib.rcParams["savefig.bbox"] == "tight"


def test_a_heart_rate_alone_has_no_count_of_breathing_windows(tmp_path):
    times_s = np.arange(0, 7200, 5)
    rates_bpm = 60 + np.random.default_rng(0).normal(size=len(times_s))
    path = tmp_path / "watch.csv"
    np.savetxt(path, np.column_stack([times_s, rates_bpm]), "%.1f", ",")
    somnoflow.stage(path, tmp_path / "out", kind="heart-rate")
    report = (tmp_path / "out" / "watch.report.html").read_text(encoding="utf-8")
    assert ">windows<" in report
    assert "its windows" not in report
