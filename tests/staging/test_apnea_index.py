"""The summary's apnea index: what it counts, and what is said beside it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import night_of, wandering_beats

from somnoflow.cli.stage_display import show_summaries
from somnoflow.events.ahi_tracking import AHI_CORRELATION
from somnoflow.models.files import shipped
from somnoflow.models.files.model import Check
from somnoflow.report.night import night_report
from somnoflow.staging.night import stage_night
from somnoflow.staging.request import StagingRequest
from somnoflow.staging.summary import Summary, add_apnea_index

INDEX = "apnea_minutes_per_hour"


def summary_of(minutes):
    """`minutes` gives how many minutes have each stage and probability of apnea."""
    stages = np.repeat([stage for stage, _ in minutes], list(minutes.values()))
    p_apnea = np.repeat([p_apnea for _, p_apnea in minutes], list(minutes.values()))
    apnea = pd.DataFrame(
        {
            "onset_s": 60 * np.arange(len(stages)),
            "apnea": (p_apnea > 0.5).astype(int),
            "p_apnea": p_apnea,
        }
    )
    summary = Summary()
    add_apnea_index(summary, apnea, np.repeat(stages, 2), slice(0, 2 * len(stages)), errors={})
    return summary


def test_wake_adds_neither_apnea_nor_hours():
    summary = summary_of({("wake", 0.9): 200, ("nrem", 0.9): 30, ("nrem", 0.1): 90})
    assert summary.figures[INDEX].value == 15
    assert summary.denominators["apnea_scored_min"] == 120


@pytest.mark.parametrize(
    "minutes",
    [
        {("wake", 0.1): 300, ("nrem", 0.1): 19},
        {("nrem", np.nan): 101, ("nrem", 0.1): 100},
        {("unscored", np.nan): 101, ("nrem", 0.1): 100},
    ],
)
def test_the_index_is_withheld_if_little_of_the_sleep_was_judged(minutes):
    assert summary_of(minutes).withheld == [INDEX]


def staged_with(correlations):
    """A night and its report, by an apnea model whose card has these correlations by cohort."""
    checks = [
        Check(
            measure=AHI_CORRELATION,
            protocol="across-cohorts",
            cohort=cohort,
            people=12,
            value=value,
            without_detector=None,
        )
        for cohort, value in correlations.items()
    ]
    apnea_model = shipped.shipped(shipped.APNEA)
    card = apnea_model.card.model_copy(update={"checks": checks})
    request = StagingRequest(apnea=replace(apnea_model, card=card), assume_rest=True)
    night = night_of(7200, wandering_beats(7200))
    staged, model = stage_night(night, "night", "night", request)
    return staged, night_report(staged, night, model.card)


def test_a_low_correlation_is_given_in_the_summary_the_report_and_the_terminal(capsys):
    staged, report = staged_with({"near": 0.9, "far": 0.31})
    note = staged.summary.loc[0, "apnea_index_note"]
    assert "does not track the AHI" in note
    assert "0.31" in note
    assert "12 people of far" in note
    assert "does not track the AHI (r = 0.31)" in report
    show_summaries(staged.summary)
    assert "0.31" in capsys.readouterr().out


def test_a_high_correlation_is_given_without_a_warning():
    staged, report = staged_with({"near": 0.9, "far": 0.81})
    assert staged.summary.loc[0, "apnea_ahi_correlation"] == 0.81
    assert "their correlation was 0.81" in report
    assert "does not track" not in report + staged.summary.loc[0, "apnea_index_note"]


def test_a_card_without_a_correlation_claims_none():
    staged, report = staged_with({})
    assert np.isnan(staged.summary.loc[0, "apnea_ahi_correlation"])
    assert "does not compare it with one" in report


def test_the_index_can_be_counted_from_the_tables_of_minutes_and_stages(data):
    beats_s = np.loadtxt(data / "ucddb" / "ucddb003_beats_s.txt")
    night = night_of(beats_s[-1], beats_s)
    staged, _ = stage_night(night, "night", "night", StagingRequest(assume_rest=True))
    sleep = staged.stages[staged.stages["stage"].isin(["nrem", "rem"])]
    minutes = staged.apnea.dropna()
    counted = minutes[minutes["onset_s"].isin(sleep["onset_s"] // 60 * 60)]
    assert 100 < len(counted) < len(minutes)
    assert staged.summary.loc[0, INDEX] == pytest.approx(60 * counted["apnea"].mean())
