"""Made-up files in the layouts that devices and scoring programs write."""

import datetime
import json
import struct

import edf_bytes as edf
import numpy as np

from somnoflow.api.inspection import inspect_file
from somnoflow.io.options import ReadOptions

BEDTIME = datetime.datetime(2021, 2, 9, 23, 55)
BEDTIME_S = 23 * 3600 + 55 * 60
BEDTIME_AS_UNIX_S = 1_612_914_900
"""If that time were UTC."""
STAGES = ["wake"] * 4 + ["n1"] * 2 + ["n2"] * 6 + ["n3"] * 4 + ["rem"] * 3 + ["wake"]
_FIT_EPOCH_UNIX_S = 631_065_600


def at(seconds, start=BEDTIME):
    """The moment so many seconds after `start`."""
    return start + datetime.timedelta(seconds=float(seconds))


def iso(seconds, start=BEDTIME):
    return at(seconds, start).isoformat(timespec="milliseconds")


def bpm_at(seconds):
    """Whole beats a minute, different from one reading to the next."""
    return 55 + int(seconds) // 5 % 11


def intervals_ms(count, seed=0):
    return np.random.default_rng(seed).integers(850, 1050, count)


def write(path, lines, encoding="utf-8", line_end="\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(line_end.join([*lines, ""]).encode(encoding))
    return path


def inspect(path, **options):
    return inspect_file(str(path), ReadOptions(**options))


def night_edf(path, seconds=600, start=BEDTIME, label="ECG", rate_hz=2):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [edf.signal(label, edf.ramp(seconds, rate_hz))]
    return edf.write(path, signals, date=f"{start:%d.%m.%y}", time=f"{start:%H.%M.%S}")


def heart_rate_csv(path, times_s, stamp=iso, heading="timestamp,bpm"):
    return write(path, [heading, *(f"{stamp(time_s)},{bpm_at(time_s)}" for time_s in times_s)])


def stages_csv(path, stamp=iso, first_s=0):
    rows = (f"{stamp(first_s + 30 * epoch)},{stage}" for epoch, stage in enumerate(STAGES))
    return write(path, ["time,stage", *rows])


def empatica_ibi(path, ends_s, lengths_s):
    rows = (f"{end:.6f},{length:.6f}" for end, length in zip(ends_s, lengths_s, strict=True))
    return write(path, [f"{BEDTIME_AS_UNIX_S}.000000, IBI", *rows])


def empatica_hr(path, count, delay_s=0):
    values = (f"{bpm_at(second)}.00" for second in range(count))
    return write(path, [f"{BEDTIME_AS_UNIX_S + delay_s}.000000", "1.000000", *values])


def fitbit_json(path, times_s):
    readings = [
        {"dateTime": f"{at(time_s):%m/%d/%y %H:%M:%S}", "value": {"bpm": bpm_at(time_s)}}
        for time_s in times_s
    ]
    return write(path, [json.dumps(readings, indent=2)])


def apple_record(time_s, measure="HeartRate"):
    stamp = f"{at(time_s):%Y-%m-%d %H:%M:%S} +0100"
    return (
        f' <Record type="HKQuantityTypeIdentifier{measure}" sourceName="Zoë\'s Watch" '
        f'device="&lt;&lt;HKDevice: 0x1&gt;, name:Watch&gt;" unit="count/min" '
        f'creationDate="2024-01-01 00:00:00 +0100" startDate="{stamp}" endDate="{stamp}" '
        f'value="{bpm_at(time_s)}">\n'
        '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="0"/>\n </Record>'
    )


def apple_export(path, times_s, others=()):
    """Write an export with the unclosed declaration that iOS 16 wrote."""
    top = ['<?xml version="1.0"?>', "<!DOCTYPE HealthData [", "<!ATTLIST Vision brand CDATA", "]>"]
    records = [*map(apple_record, times_s), *others]
    return write(path, [*top, '<HealthData locale="en_GB">', *records, "</HealthData>"])


def domino(path, fields, rows):
    top = [fields[0], "Start Time: 2/9/2021 11:55:00 PM", *fields[1:], ""]
    return write(path, [*top, *rows], line_end="\r\n")


def domino_stamp(seconds):
    return f"{at(seconds):%d.%m.%Y %H:%M:%S,%f}"[:-3]


def domino_profile(path, stamp=domino_stamp):
    fields = ["Signal ID: SchlafProfil\\profil", "Unit: ", "Signal Type: Discret", "Rate: 30 s"]
    rows = (f"{stamp(30 * epoch)}; {stage.title()}" for epoch, stage in enumerate(STAGES))
    return domino(path, fields, rows)


def domino_signal(path, signal_type, rate_hz, seconds=600):
    rows = (f"{domino_stamp(n / rate_hz)}; {n % 97}" for n in range(seconds * rate_hz))
    fields = [f"Signal Type: {signal_type}_Type", f"Sample Rate: {rate_hz}", "Unit: "]
    return domino(path, fields, ["Data:", *rows])


def alice_rml(path, staging="UserStaging"):
    names = {"wake": "Wake", "n1": "NonREM1", "n2": "NonREM2", "n3": "NonREM3", "rem": "REM"}
    changes = "".join(
        f'<Stage Type="{names[stage]}" Start="{30 * epoch}" />'
        for epoch, stage in enumerate(STAGES)
        if epoch == 0 or stage != STAGES[epoch - 1]
    )
    lines = [
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><Acquisition><Sessions>',
        f"<Session><RecordingStart>{BEDTIME.isoformat()}</RecordingStart><Duration>600</Duration>",
        "</Session></Sessions></Acquisition><ScoringData><Events>",
        '<Event Family="Respiratory" Type="ObstructiveApnea" Start="200" Duration="14" />',
        '<Event Family="SpO2" Type="RelativeDesaturation" Start="220.5" Duration="9" />',
        '<Event Family="Limb" Type="LegMovement" Start="300" Duration="1" />',
        '<Event Family="User" Type="Gain" Start="0" Duration="0" /></Events><StagingData>',
        f'<{staging}><NeuroRKStaging><Stage Type="NotScored" Start="0" /></NeuroRKStaging>',
        f"<NeuroAdultAASMStaging>{changes}</NeuroAdultAASMStaging></{staging}>",
        "</StagingData></ScoringData></PatientStudy>",
    ]
    return write(path, lines)


def resmed_session(folder, start, seconds, apnea_ends_s=(), checksum=True):
    """The machine opens its file of events a few seconds before the others."""
    folder.mkdir(parents=True, exist_ok=True)
    minutes = seconds // 60

    def save(ending, began, signals, **fields):
        path = folder / f"{began:%Y%m%d_%H%M%S}_{ending}.edf"
        return edf.write(
            path, signals, date=f"{began:%d.%m.%y}", time=f"{began:%H.%M.%S}", **fields
        )

    crc = edf.signal("Crc16", np.zeros((minutes, 1)))
    save("PLD", start, [edf.signal("FlowLim.2s", edf.ramp(minutes, 30)), crc], record_s=60)
    save("SAD", start, [edf.signal("Pulse.1s", -np.ones((minutes, 60))), crc], record_s=60)
    entries = [(end_s + 4, 20, "Obstructive Apnea") for end_s in apnea_ends_s]
    signals = [edf.annotations([0], [(0, 0, "Recording starts"), *entries])]
    if checksum:
        signals.append(edf.signal("Crc16", [[7]]))
    save("EVE", at(-4, start), signals, record_s="0.00", reserved="EDF+D")
    return save("BRP", start, [edf.signal("Flow.40ms", edf.ramp(minutes, 1500)), crc], record_s=60)


def fit_time(seconds):
    return BEDTIME_AS_UNIX_S - _FIT_EPOCH_UNIX_S + int(seconds)


def fit(path, file_type, messages):
    """Write a FIT file by its protocol.

    Each message is its number and its fields, and each field is (number, struct code, values).
    """
    base_types = {"B": 0x02, "H": 0x84, "I": 0x86}
    body = b""
    for number, fields in [(0, [(0, "B", [file_type])]), *messages]:
        body += struct.pack("<BBBHB", 0x40, 0, 0, number, len(fields))
        for field, code, values in fields:
            body += bytes([field, struct.calcsize(code) * len(values), base_types[code]])
        body += b"\0"
        for _, code, values in fields:
            body += struct.pack(f"<{len(values)}{code}", *values)
    content = struct.pack("<BBHI4s", 12, 0x20, 2132, len(body), b".FIT") + body
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content + struct.pack("<H", _crc16(content)))
    return path


def fit_record(seconds):
    return 20, [(253, "I", [fit_time(seconds)]), (3, "B", [bpm_at(seconds)])]


def _crc16(content):
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            carries = crc & 1
            crc >>= 1
            if carries:
                crc ^= 0xA001
    return crc
