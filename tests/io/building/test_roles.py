"""Which role a channel gets by its label, or by the user's choice."""

import edf_bytes as edf
import pytest
from support import read_one

from somnoflow.io.building.roles import role_of


def test_a_named_channel_displaces_the_guess(tmp_path):
    edf.write(tmp_path / "a.edf", [edf.signal(label, edf.ramp(30, 100)) for label in ("ECG", "X1")])
    recording = read_one(tmp_path, channels={"ecg": "x1"})
    assert [channel.label for channel in recording.channels] == ["X1"]


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("ecg", ["ECG", "EKG II", "ECG1-ECG2", "MLII", "V5", "ECG Chest"]),
        ("airflow", ["Flow", "NEW AIR", "new A/F", "Resp oro-nasal", "Resp (nasal)"]),
        ("effort", ["THOR RES", "ABDO RES", "ribcage", "Resp (sum)", "Chest"]),
        ("respiration", ["RESP", "Respiration"]),
        ("heart-rate", ["H.R.", "Pulse", "PR", "Heart rate (bpm)"]),
        (None, ["C3-A2", "Pleth", "Resp rate", "EMG chest", "SaO2", "Position"]),
    ],
)
def test_usual_labels_get_their_role(role, labels):
    assert [role_of(label) for label in labels] == [role] * len(labels)
