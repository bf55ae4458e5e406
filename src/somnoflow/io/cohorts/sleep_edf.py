"""The cassette study of Sleep-EDF Expanded (Kemp et al. 2000): airflow at 1 Hz, and no ECG.

The telemetry study has neither breathing nor ECG, so it is left out. A night is the publisher's
`-PSG.edf`, or else its airflow alone as text, named like `SC4001E0_resp_oronasal_1Hz.csv`.
"""

from somnoflow.io.discovery.layout import Dataset, Entry, night_files
from somnoflow.io.options import ReadOptions
from somnoflow.io.sources.source import Source


def _find(source: Source, _: ReadOptions) -> list[Entry]:
    # SC4ssNEO: subject ss, night N. The hypnogram's eighth character names its scorer.
    hypnograms = _by_night(source, r"-Hypnogram\.edf")
    # Where a night has both, the EDF file is taken.
    signals = _by_night(source, r"_resp\w*\.csv") | _by_night(source, r"-PSG\.edf")
    entries = []
    for night, path in signals.items():
        files = night_files(path, hypnograms.get(night))
        subject = night[: len("SC4ss")]
        entries.append(
            Entry(night, subject, files, options={"kind": "respiration", "rate_hz": 1.0})
        )
    return entries


def _by_night(source: Source, ending: str) -> dict[str, str]:
    matches = source.matching(rf"(SC4\d{{3}})\w\w{ending}")
    return {match[1].upper(): match[0] for match in matches}


DATASET = Dataset("files named like SC4001E0-PSG.edf", _find, "sleep-edfx/1.0.0")
