"""The keys that the first release gave to a recording's results. `first_release` reuses them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

from somnoflow.io.options import ReadOptions
from somnoflow.storage.keys import make_key

_READ_OPTIONS = (
    "channels",
    "aliases",
    "all_channels",
    "event_channels",
    "kind",
    "columns",
    "rate_hz",
    "interval_unit",
    "stage_scheme",
    "scoring_epoch_s",
    "start_clock_s",
    "ends_with_scoring",
)
# A recording could have only one file of beats, which was not numbered.
_PART_NAMES = {"beats 1": "beats"}


@dataclass(frozen=True)
class FirstReleaseKeys:
    """Where the first release would have stored a recording's three results."""

    signals: str
    intervals: str
    features: str


def first_signals_key(fingerprints: Mapping[str, str], options: ReadOptions) -> str:
    every = asdict(options)
    known = {name: every[name] for name in _READ_OPTIONS}
    files = [(_PART_NAMES.get(part, part), value) for part, value in fingerprints.items()]
    return make_key(version=1, files=files, options=known)


def first_features_key(intervals_key: str, group_versions: Mapping[str, int | str]) -> str:
    return make_key(version=1, intervals=intervals_key, groups=dict(group_versions))
