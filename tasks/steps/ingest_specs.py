"""The specs of `ingest`, with their keys. They are all that a plan needs, and import no science."""

from dataclasses import asdict, dataclass, field
from functools import cached_property

from somnoflow import __version__
from somnoflow.errors import CohortError
from somnoflow.features import feature_packages, group_version, select_groups
from somnoflow.io.catalogue import options_for
from somnoflow.io.discovery.layout import Entry
from somnoflow.settings import IngestSettings
from somnoflow.storage.keys import make_key, package_versions
from somnoflow.storage.records import Member, Provenance
from somnoflow.storage.result_store import FOLDERS_FORMAT
from somnoflow.support.registry import Package

SIGNALS_VERSION = 2
INTERVALS_VERSION = 2
FEATURES_VERSION = 2
CUBE_VERSION = 3


@dataclass(frozen=True)
class RecordingSpec:
    store_url: str
    source_url: str
    entry: Entry
    fingerprints: dict[str, str]
    """Of the entry's files, by part."""
    settings: IngestSettings
    reader_packages: tuple[Package, ...] = ()
    """The plugins that read it."""
    store_format: int = FOLDERS_FORMAT

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def packages(self) -> tuple[Package, ...]:
        return self.reader_packages + feature_packages(self.group_versions)

    @cached_property
    def group_versions(self) -> dict[str, int | str]:
        groups = select_groups(self.settings.features)
        return {group.name: group_version(group.name) for group in groups}

    @cached_property
    def signals_key(self) -> str:
        return make_key(
            version=SIGNALS_VERSION,
            files=list(self.fingerprints.items()),
            options=asdict(options_for(self.entry, self.settings.read_options())),
            **package_versions(self.reader_packages),
        )

    @cached_property
    def intervals_key(self) -> str:
        return make_key(
            version=INTERVALS_VERSION,
            signals=self.signals_key,
            beat_detector=self.settings.beat_detector,
            breath_detector=self.settings.breath_detector,
        )

    @cached_property
    def features_key(self) -> str:
        return make_key(
            version=FEATURES_VERSION, intervals=self.intervals_key, groups=self.group_versions
        )

    @property
    def rejection_key(self) -> str:
        """A bad file is tried again once it, the settings or somnoflow have changed."""
        return make_key(features=self.features_key, somnoflow=__version__)


@dataclass(frozen=True)
class CubeSpec:
    store_url: str
    name: str
    members: tuple[Member, ...]
    rules: list[str]
    provenance: Provenance
    excluded: dict[str, str] = field(default_factory=dict)
    """The recordings that their covariates have ruled out already, with the reasons."""
    failures: dict[str, str] = field(default_factory=dict)
    """Recorded for the reports, and no part of the key: a cause's wording can vary."""
    earlier_cube: str | None = None
    """The key of the cube that it is to replace."""
    packages: tuple[Package, ...] = ()

    @cached_property
    def key(self) -> str:
        return make_key(
            version=CUBE_VERSION,
            members=[member.model_dump() for member in self.members],
            rules=self.rules,
            provenance=self.provenance.model_dump(),
            excluded=self.excluded,
        )


def broken_rules(verdicts: dict[str, str], rules: list[str]) -> list[str]:
    return [f"{rule}: {verdicts[rule]}" for rule in rules if rule in verdicts]


def everything_excluded(excluded: dict[str, str]) -> CohortError:
    name, reason = next(iter(excluded.items()))
    return CohortError(
        f"the rules exclude all {len(excluded)} recordings, such as {name} ({reason}). Relax them."
    )
