"""The arguments that commands share, and how they become settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from somnoflow.errors import SettingsError

if TYPE_CHECKING:
    from somnoflow.settings import Settings

Source = Annotated[
    str, Argument(metavar="SOURCE", help="A folder of recordings, or a URL such as s3://lab/raw.")
]
StoreUrl = Annotated[
    str, Option("--store", metavar="URL", help="The folder or bucket that holds the results.")
]
Dataset = Annotated[
    str | None,
    Option(metavar="NAME", help="A known layout: slpdb or ucddb. By default a plain folder."),
]
Cohort = Annotated[
    str | None,
    Option(metavar="NAME", help="Its name in the store; by default the dataset's or folder's."),
]
Sweep = Annotated[
    str | None, Option(metavar="NAME_OR_FILE", help="default, quick, shuffled, or a YAML file.")
]
Channels = Annotated[
    list[str] | None,
    Option("--channel", metavar="ROLE=LABEL", help="Name a channel, as in ecg=X1. Repeatable."),
]
Features = Annotated[
    list[str] | None,
    Option(metavar="SET", help="A feature set to compute; by default all. Repeatable."),
]
SubjectPattern = Annotated[
    str | None,
    Option(metavar="REGEX", help="Its first group finds the person in a recording's name."),
]
SettingsFile = Annotated[
    Path | None, Option("--settings", metavar="FILE", help="A YAML file, which flags override.")
]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Worker processes; by default one per core.")
]
Verbose = Annotated[bool, Option("--verbose", help="Show Prefect's log instead of progress bars.")]


def build_settings(
    file: Path | None,
    workers: int | None,
    sweep: str | None = None,
    channels: list[str] | None = None,
    features: list[str] | None = None,
    subject_pattern: str | None = None,
) -> "Settings":
    from somnoflow.settings import Settings, load_file, load_sweep, validate

    given: dict[str, Any] = (load_file(Settings, file) if file else Settings()).model_dump()
    for text in channels or ():
        role, _, label = text.partition("=")
        if not label:
            raise SettingsError(f"--channel {text}: expected ROLE=LABEL, such as ecg=EKG2.")
        given["ingest"]["channels"][role] = label
    if features:
        given["ingest"]["features"] = [name for text in features for name in text.split(",")]
    if subject_pattern:
        given["ingest"]["subject_pattern"] = subject_pattern
    if sweep:
        given["sweep"] = load_sweep(sweep)
    if workers:
        given["cluster"]["workers"] = workers
    return validate(Settings, given, "")
