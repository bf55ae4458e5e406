"""A stager's output as a scoring: read into `model_labels`, and never into the stages."""

import numpy as np
import pytest
from support import read_one, wandering_beats

import somnoflow
from somnoflow.errors import RecordingError
from somnoflow.hypnogram import StageProbabilities

THREE = [[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.2, 0.2, 0.6]]
NONE = [np.nan] * 3


@pytest.fixture
def read(tmp_path):
    """Reads a scoring beside four epochs of beats."""
    np.savetxt(tmp_path / "night.txt", wandering_beats(125), "%.3f")

    def with_scoring(text, name="night-stages.csv", **options):
        (tmp_path / name).write_text(text)
        return read_one(tmp_path, kind="beat-times", **options)

    return with_scoring


@pytest.mark.parametrize(
    "text",
    [
        "onset_s,p_wake,p_nrem,p_rem\n0,.7,.2,.1\n30,.1,.6,.3\n60,.2,.2,.6",
        "onset_s,p_rem,p_wake,p_nrem\n60,.6,.2,.2\n0,.1,.7,.2\n30,.3,.1,.6",
        "P(W);P(NREM);P(R)\n0,7;0,2;0,1\n0,1;0,6;0,3\n0,2;0,2;0,6",
        "epoch,W,NREM,R\n0,.7,.2,.1\n1,.1,.6,.3\n2,.2,.2,.6",
        "Epoch\tWake prob\tNREM prob\tREM prob\n1\t70\t20\t10\n2\t10\t60\t30\n3\t20\t20\t60",
        "onset_s,stage,p_wake,p_nrem,p_rem\n0,wake,.7,.2,.1\n30,nrem,.1,.6,.3\n60,rem,.2,.2,.6",
        "onset_s,p_wake,p_nrem,p_rem\n0,.7,.2,.1\n30,.1,.6,.3\n60,.2,.2,.6\n90,,,",
    ],
)
@pytest.mark.parametrize("name", ["night-stages.csv", "night.csv"])
def test_every_spelling_gives_the_same_probabilities_and_no_stages(read, text, name):
    recording = read(text + "\n", name)
    assert recording.stages == []
    assert recording.model_labels.task == "stages3"
    np.testing.assert_allclose(recording.model_labels.values, [*THREE, NONE], atol=1e-6)


def test_shorter_rows_are_averaged_and_a_missing_row_is_a_hole(read):
    rows = ["0,1,0", "10,1,0", "20,0.4,0.6", "30,0,1", "90,0,1", "100,0.5,0.5"]
    labels = read("\n".join(["onset,p_wake,p_sleep", *rows])).model_labels
    expected = [[0.8, 0.2], [np.nan] * 2, [np.nan] * 2, [0.25, 0.75]]
    np.testing.assert_allclose(labels.values, expected, atol=1e-6)
    assert labels.labelled == slice(0, 4)


def test_scores_that_are_not_probabilities_are_refused_by_line(read):
    with pytest.raises(RecordingError, match=r"night-stages\.csv: the probabilities on line 3"):
        read("onset,p_wake,p_sleep\n0,0.5,0.5\n30,2.3,-1.3")


def test_stages_that_a_person_corrected_stay_a_scorers_unless_the_user_says_otherwise(read):
    text = "onset_s,stage,p_wake,p_light,p_deep,p_rem\n0,wake,.7,.1,.1,.1\n30,rem,.1,.7,.1,.1"
    corrected = read(text)
    assert corrected.model_labels is None
    assert corrected.hypnogram()[:2].tolist() == ["wake", "rem"]
    assert any(note.is_warning and "--labelled-by" in note.text for note in corrected.notes)
    assert read(text, model_labels=True).model_labels.stages("stages4")[1] == "n2"


def test_a_models_plain_hypnogram_becomes_certain_probabilities(read):
    recording = read("W\nN2\n?\nR", model_labels=True)
    assert recording.stages == []
    assert recording.model_labels.stages("stages5").tolist() == ["wake", "n2", "unscored", "rem"]


def test_the_likeliest_class_is_that_of_the_merged_probabilities():
    labels = StageProbabilities("stages4", np.array([[0.4, 0.25, 0.35, 0.0]]))
    assert labels.stages("stages4").tolist() == ["wake"]
    assert labels.stages("stages3").tolist() == ["n3"]
    assert labels.merged("stages5") is None


def test_stage_gives_no_kappa_against_a_models_labels(tmp_path):
    np.savetxt(tmp_path / "night.txt", wandering_beats(1800), "%.3f")
    rows = [f"{epoch * 30},{epoch % 2},0,{1 - epoch % 2}" for epoch in range(59)]
    (tmp_path / "night-stages.csv").write_text("\n".join(["onset_s,p_wake,p_nrem,p_rem", *rows]))
    summary = somnoflow.stage(tmp_path, kind="beat-times").summary
    assert summary.reindex(columns=["kappa"])["kappa"].isna().all()


def test_a_hypnogram_of_undivided_nrem_is_refused_and_not_read_as_wake_and_rem_alone(read):
    with pytest.raises(RecordingError, match="its stage NREM does not say"):
        read("stage\nW\nNREM\nNREM\nREM")


def test_the_shared_model_labels_read_as_numpy_reads_them(data, tmp_path):
    labels = data / "model-labelled" / "nsr2db" / "nsr001.csv"
    (tmp_path / "nsr001.txt.gz").write_bytes((data / "nsr2db" / "nsr001.txt.gz").read_bytes())
    (tmp_path / "nsr001.csv").write_bytes(labels.read_bytes())
    found = read_one(tmp_path, kind="rr-intervals").model_labels
    table = np.loadtxt(labels, delimiter=",", skiprows=1)
    np.testing.assert_allclose(
        found.values[(table[:, 0] // 30).astype(int)], table[:, 1:], atol=3e-3
    )
    assert np.isfinite(found.values[:, 0]).sum() == len(table)
