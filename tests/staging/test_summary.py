"""The night's summary: what is withheld, its intervals, and how it is judged."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from generated import generate_night, store_cohort, store_night
from scipy import stats
from support import job_here

import somnoflow
from somnoflow.evaluation.sleep_summary import sleep_summary, unsupported_figures
from somnoflow.evaluation.summary_agreement import agreement_by_figure
from somnoflow.evaluation.summary_errors import (
    best_estimates,
    fit_errors,
    interval_of,
    with_intervals,
)
from somnoflow.models.files import shipped
from somnoflow.models.files.archive import load_model, model_bytes
from somnoflow.models.files.measuring import held_out_intervals
from somnoflow.settings import Settings
from somnoflow.storage import open_store
from somnoflow.storage.result_store import ResultStore

TOTALS = {"total_sleep_min", "wake_after_onset_min", "awakenings"}
SHARES = {"efficiency_percent", "nrem_percent", "rem_percent"}
LATENCIES = {"onset_latency_min", "rem_latency_min"}


@pytest.mark.parametrize(
    ("unscored", "withheld"),
    [
        (slice(0, 0), set()),
        (slice(800, 1000), set()),
        (slice(799, 1000), TOTALS),
        (slice(499, 1000), TOTALS | SHARES),
        (slice(0, 21), LATENCIES),
        (slice(100, 121), {"rem_latency_min"}),
    ],
)
def test_a_figure_that_too_little_of_the_night_supports_is_withheld(unscored, withheld):
    night = np.array(["wake"] * 40 + ["nrem"] * 160 + ["rem"] * 800, dtype="U8")
    night[unscored] = "unscored"
    summary = sleep_summary(night, ["wake", "nrem", "rem"])
    assert set(unsupported_figures(night, summary)) == withheld


def pairs_of(figure, estimates, truths, scored_min=400.0):
    people = [f"p{number}" for number in range(len(truths))]
    who = {"cohort": "a", "subject": people, "recording": people, "figure": figure}
    return pd.DataFrame(who | {"estimate": estimates, "truth": truths, "scored_min": scored_min})


def test_agreement_by_hand():
    pairs = pairs_of("efficiency_percent", [80.0, 70, 90, 60], [70.0, 70, 80, 80])
    (found,) = agreement_by_figure(pairs.assign(subject=["a", "b", "c", "c"]))
    assert (found.bias, found.absolute_error) == (0, 10)
    assert found.upper_limit == -found.lower_limit == pytest.approx(1.96 * np.sqrt(200))
    assert found.correlation == pytest.approx(stats.pearsonr(pairs["estimate"], pairs["truth"])[0])
    # The other people's means are 230 / 3 for a and b, and 70 for c.
    assert found.constant_error == pytest.approx((2 * 20 / 3 + 2 * 10) / 4)


def test_a_constant_guess_of_total_sleep_knows_the_nights_length():
    pairs = pairs_of("total_sleep_min", [0.0, 0, 0], [100.0, 200, 300], [200.0, 400, 600])
    assert agreement_by_figure(pairs)[0].constant_error == pytest.approx(0)


@pytest.mark.parametrize(
    "figure", ["efficiency_percent", "total_sleep_min", "rem_latency_min", "apnea_minutes_per_hour"]
)
def test_intervals_from_thirty_nights_hold_nine_new_nights_in_ten(figure):
    rng = np.random.default_rng(0)
    held = []
    for _ in range(400):
        truths = rng.uniform(15, 45, 40)
        estimates = truths * rng.lognormal(0, 0.1, 40)
        errors = fit_errors(pairs_of(figure, estimates[:30], truths[:30]))
        for estimate, truth in zip(estimates[30:], truths[30:], strict=True):
            low, high = interval_of(figure, estimate, 400, errors)
            held.append(low <= truth <= high)
    assert np.mean(held) == pytest.approx(0.9, abs=0.02)


def test_too_few_nights_or_people_give_no_interval():
    pairs = pairs_of("efficiency_percent", np.arange(19.0), np.arange(19.0) + 1)
    assert fit_errors(pairs)
    assert not fit_errors(pairs[:18])
    assert not fit_errors(pairs.assign(subject=np.arange(19) % 9))


def test_shares_are_corrected_only_if_that_lowers_their_error():
    rng = np.random.default_rng(0)
    truths = rng.uniform(10, 30, 60)
    for bias, is_corrected in ((0, False), (10, True)):
        estimates = truths + bias + rng.normal(0, 1, 60)
        pairs = pd.concat(
            [
                pairs_of("rem_percent", estimates, truths),
                pairs_of("nrem_percent", 100 - estimates, 100 - truths),
            ]
        )
        errors = fit_errors(pairs)
        shares = best_estimates({"rem_percent": 30.0, "nrem_percent": 70.0}, 400, errors)
        assert shares["rem_percent"] == pytest.approx(20 if is_corrected else 30, abs=0.5)
        assert sum(shares.values()) == pytest.approx(100)
        for counted, scored_min in (({"rem_percent": 0, "nrem_percent": 100}, 400), (shares, 60)):
            assert best_estimates(counted, scored_min, errors) == counted
        given = with_intervals(pairs, errors)
        assert (given["estimate"] - given["truth"]).abs().mean() < 1


def test_a_nights_own_error_has_no_part_in_its_interval_on_a_card():
    rng = np.random.default_rng(0)
    pairs = pairs_of("efficiency_percent", rng.uniform(60, 80, 25), rng.uniform(60, 80, 25))
    pairs["protocol"] = "by-person"
    changed = pairs.assign(truth=np.r_[5.0, pairs["truth"][1:]])
    before = held_out_intervals(pairs, "by-person").sort_index()
    after = held_out_intervals(changed, "by-person").sort_index()
    assert after.loc[0, "low"] == before.loc[0, "low"]
    assert (after["low"][1:] < before["low"][1:]).any()


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_every_figure_of_a_real_night_lies_in_its_interval(data, classes, command, tmp_path):
    night = data / "ucddb" / "ucddb002_beats_s.txt"
    flags = ("--dataset", "ucddb", "--classes", classes, "--out", tmp_path)
    status, printed, _ = command("stage", night, *flags)
    assert status == 0
    row = pd.read_csv(tmp_path / "ucddb002.summary.csv").iloc[0]
    figures = [name.removesuffix("_low") for name in row.index if name.endswith("_low")]
    assert len(figures) == {2: 8, 3: 10, 4: 11}[classes]
    for name in set(figures) - {"time_in_bed_min", "rem_latency_min" if classes == 2 else ""}:
        assert row[f"{name}_low"] <= row[name] < row[f"{name}_high"]
    low = row["total_sleep_min_low"]
    high = row["total_sleep_min_high"]
    assert f"{row['total_sleep_min']:.0f} ({low:.0f} to {high:.0f})" in printed
    assert high <= row["time_in_bed_min"] == row["time_in_bed_min_low"]


def test_a_model_file_without_errors_says_so(data, tmp_path):
    model = shipped.shipped(shipped.BEATS)
    bare = replace(model, card=model.card.model_copy(update={"errors": {}}))
    file = tmp_path / "bare.somnoflow"
    file.write_bytes(model_bytes(bare))
    path = data / "ucddb" / "ucddb002_beats_s.txt"
    (night,) = somnoflow.stage(path, dataset="ucddb", model=file).nights.values()
    assert np.isnan(night.summary.loc[0, "total_sleep_min_low"])
    assert night.summary.loc[0, "total_sleep_min"] > 0
    assert any("have no intervals" in warning for warning in night.warnings)


def test_a_sweep_judges_the_summary_and_train_puts_its_errors_in_the_file(tmp_path):
    results = ResultStore.create(str(tmp_path / "store"))
    store_cohort(
        results, [store_night(results, f"p{at}", generate_night(at, 240)) for at in range(22)]
    )
    model = {"features": "goldammer", "folds": 2}
    settings = Settings(sweep=model | {"models": "lda"}, train=model | {"model": "lda"})
    swept = job_here("sweep", results.url, settings, cohort="generated")
    store = open_store(results.url)
    row = store.table("agreement").set_index("figure").loc["efficiency_percent"]
    assert row["bias"] == pytest.approx(store.metrics()["efficiency_error"].mean())
    epochs = store.predictions()
    commonest = epochs["truth"] == epochs["truth"].mode()[0]
    trivial = commonest.groupby(epochs["recording"]).mean().mean()
    assert swept.leaderboard[0].trivial_accuracy == pytest.approx(trivial)

    file = str(tmp_path / "mine.somnoflow")
    job_here("train", results.url, settings, cohort="generated", out=file)
    card = load_model(file).card
    assert set(card.errors) == {"stages2", "stages3"}
    worst = store.metrics()["efficiency_error"].max()
    assert -worst <= card.errors["stages3"]["efficiency_percent"].low <= 0
    assert card.agreement[0].coverage is not None
