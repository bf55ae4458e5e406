"""The time and peak memory of reading every night of a made-up Apple Health export of 2 GB.

It is the hardest case for memory: nearly every record is a heart rate. The file is written to a
temporary folder, and deleted afterwards.
"""

import datetime
import resource
import tempfile
import time
from pathlib import Path

from harness import print_table  # isort: skip

from somnoflow.io.catalogue import find_recordings
from somnoflow.io.options import ReadOptions

_SIZE_BYTES = 2 * 1024**3
_FIRST_NIGHT = datetime.datetime(2019, 1, 1, 23)
_RECORD = (
    ' <Record type="HKQuantityTypeIdentifierHeartRate" sourceName="Zoë’s Apple Watch" '  # noqa: RUF001
    'sourceVersion="7.6.2" device="&lt;&lt;HKDevice: 0x282d03020&gt;, name:Apple Watch, '
    'manufacturer:Apple Inc., model:Watch, hardware:Watch5,4, software:7.6.2&gt;" '
    'unit="count/min" creationDate="{stamp}" startDate="{stamp}" endDate="{stamp}" value="{bpm}">\n'
    '  <MetadataEntry key="HKMetadataKeyHeartRateMotionContext" value="0"/>\n </Record>\n'
)


def write_export(path: Path) -> None:
    """Each day has 8 h with a reading every 10 s, and then one every 5 minutes."""
    times_s = [*range(0, 8 * 3600, 10), *range(8 * 3600, 24 * 3600, 300)]
    with path.open("wb") as file:
        file.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<HealthData locale="en_GB">\n')
        day = 0
        while file.tell() < _SIZE_BYTES:
            for time_s in times_s:
                moment = _FIRST_NIGHT + datetime.timedelta(days=day, seconds=time_s)
                file.write(_RECORD.format(stamp=f"{moment} +0100", bpm=55 + time_s % 17).encode())
            day += 1
        file.write(b"</HealthData>\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.xml")
        write_export(path)
        began = time.perf_counter()
        found = find_recordings(str(path))
        nights = (found.read(entry, ReadOptions()) for entry in found.entries)
        n_readings = sum(len(night.heart_rate.bpm) for night in nights)
        elapsed_s = time.perf_counter() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print_table(
        "An Apple Health export of 2 GB",
        ["Nights", "Readings", "Time", "Peak memory"],
        [[len(found.entries), f"{n_readings:,}", f"{elapsed_s:.0f} s", f"{peak_mb:.0f} MB"]],
    )


if __name__ == "__main__":
    main()
