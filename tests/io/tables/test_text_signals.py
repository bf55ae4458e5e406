import gzip

import numpy as np
import pytest

from somnoflow.errors import RecordingError
from somnoflow.io.options import ReadOptions
from somnoflow.io.tables.reader import read_text_recording

BEATS_S = [0, 0.83, 1.8, 2.75, 3.5]


@pytest.fixture
def read(tmp_path):
    def read(text, kind=None, encoding="utf-8", name="a.csv", **options):
        content = text.encode(encoding)
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        return read_text_recording(tmp_path / name, ReadOptions(kind=kind, **options))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("beat-times", "0\n0.83\n1.8\n2.75\n3.5\n"),
        ("beat-times", "0\r\n0,83\r\n\r\n1,8\r\n2,75\r\n3,5\r\n\x1a"),
        ("beat-times", 'Exporté le 2 mars\r\rDurée (s)\r"0"\r"0.83"\r 1.8\r2.75\r3.5'),
        ("beat-times", "index;TIME (ms)\n1;0\n2;830\n;\n3;1800\n4;2750\n5;3500\n"),
        ("rr-intervals", "0.83\n0.97\n0.95\n0.75\n"),
        ("rr-intervals", "# from a chest strap\n830\n970\n950\n750\n"),
        ("rr-intervals", 'Chest strap\n""\nrr\n830\n970\n950\n750\n'),
        ("rr-intervals", "0,83\n0,97\n0,95\n0,75\n"),
        (None, "Time,RR (ms)\n23:00:01,830\n23:00:02,970\n23:00:03,950\n23:00:04,750\n"),
    ],
)
def test_beats_read_the_same_however_they_were_saved(read, kind, text, encoding):
    assert read(text, kind, encoding).beat_times_s == pytest.approx(BEATS_S)


def test_time_stamps_place_the_intervals_after_a_dropout(read):
    recording = read("t,rr\n1,1000\n2,1000\n63,1000\n64,1000\n")
    assert recording.beat_times_s.tolist() == [0, 1, 2, 62, 63, 64]


@pytest.mark.parametrize(
    "text",
    [
        "0,60\n5,62\n15,61\n",
        "time,hr\n,(bpm)\n43892.5,60\n43892.50005787,62\n43892.50017361,61\n",
        'My watch\n""\nt,hr\n-,-\n0,60\n5,62\n15,61\n',
        "0 60\n5   62\n15\t61\n",
        "BPM;Zeit\n60,0;0\n62,0;5\n61,0;15\n",
        "timestamp,heart_rate\n1700000000000,60\n1700000005000,62\n1700000015000,61\n",
        "Time,HR\n2020-03-02 23:59:55,60\n2020-03-03 00:00:00,62\n2020-03-03 00:00:10,61\n",
        "Date,Time,HR\n02/03/2020,23:59:55,60\n03/03/2020,00:00:00,62\n03/03/2020,00:00:10,61\n",
        "Datum;Zeit;Puls\n02.03.20;23:59:55;60\n03.03.20;00:00:00;62\n03.03.20;00:00:10;61\n",
        "Time,Beats per minute\n0,60\n5,62\n15,61\n",
        "time,hr,note\n0,60,ok\n15,61,\n5,62,late\n10,,lost\n",
    ],
)
def test_a_wearables_heart_rate(read, text):
    readings = read(text, "heart-rate").heart_rate
    assert readings.times_s.tolist() == [0, 5, 15]
    assert readings.bpm.tolist() == [60, 62, 61]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5\n-2\nNaN\n4\n", {"rate_hz": 10}),
        ('# Sampling Rate (Hz):= 10.00\n1.5\n-2\n""\n4\n', {}),
        ("Belt export\nSampling rate: 10.00\n1.5\n-2\nNaN\n4\n", {}),
        ("1.5\n-2\n#DIV/0!\n4\n", {"rate_hz": 10}),
        ("1.5\n-2\nn/a\n4\n", {"name": "belt_10Hz.txt.gz"}),
        ("time,x\n0,1.5\n0.1,-2\n0.2,\n0.3,4\n", {}),
        (
            "Time (ms)\tSpO2\tResp\n0\t97\t1,5\n100\t97\t-2\n300\t96\t4\n400\t96\t\n500\t9\t\n",
            {"tail": 2},
        ),
        (
            "a;b;c\n7;0;1.5\n7;0.1;-2\n7;0.2;\n7;0.3;4\n",
            {"columns": {"time": "B", "respiration": "3"}},
        ),
    ],
)
def test_a_waveform_its_rate_and_its_gaps(read, text, options):
    tail = [np.nan] * options.pop("tail", 0)
    (channel,) = read(text, "respiration", **options).channels
    assert channel.rate_hz == 10
    np.testing.assert_array_equal(channel.physical(), [1.5, -2, np.nan, 4, *tail])


def test_a_long_file_with_jittery_stamps_and_a_gap_across_midnight(read):
    rng = np.random.default_rng(0)
    numbers = np.r_[0:50_000, 56_000:120_000]
    clocks_s = (86_000 + numbers / 100 + 0.004 * rng.random(len(numbers))) % 86_400
    rows = (
        f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{np.floor(s % 60 * 1000) / 1000:06.3f},{n}"
        for s, n in zip(clocks_s, numbers, strict=True)
    )
    (channel,) = read("time,ECG\n" + "\n".join(rows)).channels
    assert channel.rate_hz == 100
    np.testing.assert_array_equal(channel.physical()[numbers], numbers)


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        (None, "1\n2\n3\n", "--kind"),
        ("ecg", "1\n2\n3\n", "--rate"),
        ("ecg", "3,1,4\n1,5,9\n2,6,5\n", "--column ecg="),
        ("ecg", "t,x\n0,1\n2,1\n1,1\n", "does not run forwards at data row 3"),
        ("beat-times", "1\n2\nlost\n4\n5\n6\n", "line 3, column 1 is not a number"),
        ("beat-times", "0.8\n0.9\n0.7\n0.85\n", "--kind rr-intervals"),
        ("beat-times", "250\n480\n730\n", "not seconds"),
        ("rr-intervals", "60\n62\n61\n", "no beat interval"),
        ("rr-intervals", "980\n1.024\n990\n", "thousands separator"),
        ("rr-intervals", "980\n1,024\n990\n970\n", "thousands separator"),
        ("rr-intervals", "1,812\n2,790\n3,801\n", "could be decimal marks"),
        ("heart-rate", "t,hr\n0,60\n5,61,5\n10,62\n15,60\n", "line 3 has more cells"),
        ("heart-rate", "t,hr\n0,60,5\n5,61,5\n10,62,5\n15,60,5\n", "--column"),
        ("rr-intervals", "1,020\n980\n1,024\n1,100\n", "thousands separator"),
        ("rr-intervals", "rr\nca. 980\n990\n970\n960\n", "line 2, column 1 is not a number"),
        (
            "bcg",
            't,bcg1,bcg2\n0,1,"2,046.0"\n0.1,2,"1,788.0"\n',
            "line 2, column 3 is not a number",
        ),
        ("rr-intervals", "t,rr\n3,900\n2,950\n1,990\n", "does not run forwards"),
        (
            "heart-rate",
            "t,hr\n23:00,60\n06:00,61\n23:00,62\n06:00,63\n",
            "goes back at data row 3",
        ),
        ("heart-rate", "1700000000.0\n1.0\n62.5\n63.0\n", "first row looks like a start time"),
        ("ecg", "", "is empty"),
        ("ecg", "PK\x03\x04", "Save it as CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, kind, text, words):
    with pytest.raises(RecordingError, match=rf"a\.csv: .*{words}"):
        read(text, kind)


def test_the_public_text_files(data):
    bidmc = read_text_recording(data / "bidmc/bidmc_01_Signals.csv.gz", ReadOptions())
    assert {channel.label: channel.role for channel in bidmc.channels} == {
        "RESP": "respiration",
        "V": "ecg",
        "AVR": "ecg",
        "II": "ecg",
    }
    assert bidmc.channels[0].rate_hz == 125
    assert bidmc.channels[0].physical()[1] == pytest.approx(0.35679)
    assert len(bidmc.channels[0].samples) == 60_001
    assert read_text_recording(data / "bcg/bcg.txt", ReadOptions()).channels[0].rate_hz == 1000
    options = ReadOptions(columns={"heart-rate": "1", "respiration": "2"}, rate_hz=2)
    santa_fe = read_text_recording(next((data / "slp60-respiration").iterdir()), options)
    assert santa_fe.channels[0].physical()[1] == 8117
    assert santa_fe.heart_rate.bpm[0] == 76.53


def test_single_intervals_removed_from_a_stamped_list_do_not_add_up_to_a_drift(read):
    rows = (f"{0.9 * beat:.1f},900" for beat in range(1, 3001) if beat % 50 != 7)
    beats_s = read("time,rr\n" + "\n".join(rows)).beat_times_s
    assert beats_s[-1] == pytest.approx(2700, abs=3)
    assert not any(1 < step_s <= 3 for step_s in np.diff(beats_s))


def test_a_time_column_may_be_in_minutes(read):
    assert read("Time (mins),hr\n0,60\n1,61\n2,62\n").heart_rate.times_s.tolist() == [0, 60, 120]


@pytest.mark.parametrize(("top", "label"), [("Patient,Jo Smith", "column 2"), ("time,S_1", "S_1")])
def test_a_title_with_as_many_cells_as_the_table_is_not_a_label(read, top, label):
    recording = read(f"{top}\n0,1\n0.01,5\n0.02,3\n", "bcg")
    assert [channel.label for channel in (*recording.channels, *recording.listing)] == [label] * 2
