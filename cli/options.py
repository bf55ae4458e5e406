"""The arguments that commands share, and how they become settings."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from somnoflow.errors import SettingsError

if TYPE_CHECKING:
    from somnoflow.settings import Settings

Source = Annotated[
    str,
    Argument(
        metavar="SOURCE",
        help="A folder of recordings, or a URL such as s3://lab/raw or physionet://slpdb.",
    ),
]
StoreUrl = Annotated[
    str, Option("--store", metavar="URL", help="The folder or bucket that holds the results.")
]
_S3_OPTIONS = "anonymous, profile=NAME, endpoint=URL, region=NAME or requester-pays. Repeatable."
SourceOptions = Annotated[
    list[str] | None,
    Option("--source-option", metavar="KEY[=VALUE]", help=f"For a source on S3: {_S3_OPTIONS}"),
]
StoreOptions = Annotated[
    list[str] | None,
    Option("--store-option", metavar="KEY[=VALUE]", help=f"For a store on S3: {_S3_OPTIONS}"),
]
Dataset = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="A known cohort's layout, such as shhs, mesa, slpdb or hmc; "
        "by default a plain folder.",
    ),
]
Cohort = Annotated[
    str | None,
    Option(metavar="NAME", help="Its name in the store; by default the dataset's or folder's."),
]
Cohorts = Annotated[
    list[str] | None, Option(metavar="NAME", help="A cohort in the store. Repeatable.")
]
ModelFeatures = Annotated[
    list[str] | None,
    Option(metavar="SET", help="A feature set or pattern; by default the model's own. Repeatable."),
]
Classes = Annotated[
    int | None,
    Option(min=2, max=4, metavar="N", help="2, 3 or 4; by default 3, or the model's own."),
]
ModelFiles = Annotated[
    list[str] | None,
    Option("--model", metavar="FILE", help="From `somnoflow train`; by default a shipped one."),
]
Sweep = Annotated[
    str | None,
    Option(
        metavar="NAME_OR_FILE",
        help="A YAML file, or a built-in such as quick, shuffled or fonseca.",
    ),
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
DryRun = Annotated[bool, Option("--dry-run", help="Show what would be done, and change nothing.")]
Verbose = Annotated[bool, Option("--verbose", help="Show Prefect's log instead of progress bars.")]
Kind = Annotated[
    str | None,
    Option(
        "--kind",
        metavar="KIND",
        help="What a table's numbers are, if it does not say: beat-times, rr-intervals, "
        "heart-rate, respiration, ecg or bcg.",
    ),
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="KEY=HEADING",
        help="A text file's column, as in time=t, bcg=2,3 or stage=label.",
    ),
]
Rate = Annotated[
    float | None, Option("--rate", metavar="HZ", help="Of a text file that has no time column.")
]
IntervalUnit = Annotated[
    str | None, Option(metavar="s|ms", help="Of RR intervals; by default their size tells.")
]
StageScheme = Annotated[
    str | None,
    Option(metavar="NAME", help="For integer stages: profusion, rk, yasa, ucddb or sleepecg."),
]
ScoringEpoch = Annotated[
    float | None,
    Option("--scoring-epoch", metavar="SECONDS", help="A row of a hypnogram without times."),
]
Timezone = Annotated[
    str | None,
    Option(metavar="ZONE", help="Where it was recorded, such as Europe/Berlin or +01:00."),
]
DateOrder = Annotated[
    str | None,
    Option(metavar="dmy|mdy|ymd", help="Of dates such as 02/03/2024, if the file leaves it open."),
]
AssumeRest = Annotated[
    bool,
    Option("--assume-rest", help="Stage all the time in bed, and do not look for being up."),
]
AllChannels = Annotated[
    bool, Option("--all-channels", help="Store every channel, not only those with a role.")
]
EventChannels = Annotated[
    bool, Option("--event-channels", help="Also read leg EMG, EOG, microphone and SpO2.")
]
Manifest = Annotated[
    str | None, Option(metavar="FILE", help="A CSV file of recordings, subjects and covariates.")
]
LabelledBy = Annotated[
    str | None,
    Option(
        metavar="TEXT", help="The model that made the scorings, which then serve only for training."
    ),
]
TrainingOnly = Annotated[
    list[str] | None,
    Option(
        metavar="COHORT[=WEIGHT]",
        help="A stored cohort to train on and never test. The weight is up to 1. Repeatable.",
    ),
]
Rules = Annotated[
    list[str] | None,
    Option("--rule", metavar="NAME", help="A cohort rule, such as sleep-window. Repeatable."),
]

BeatDetector = Annotated[
    str | None, Option(metavar="NAME", help="default, afonso, hamilton or annotated.")
]
BreathDetector = Annotated[
    str | None, Option(metavar="NAME", help="default, local-maxima, respdetect or fonseca.")
]

_S3_OPTIONS_WITH_A_VALUE = ("profile", "endpoint", "region", "credentials_block")
_PAIRS = {"channels": "ROLE=LABEL, such as ecg=EKG2", "columns": "KEY=HEADING, such as time=t"}


def build_settings(flags: Mapping[str, Any], section: str = "ingest") -> "Settings":
    """The settings file, overridden by a command's parameters.

    A parameter that is named like a field of the section sets that field.
    """
    from somnoflow.settings import Settings
    from somnoflow.settings.files import load_file, load_sweep
    from somnoflow.settings.section import validate

    file = flags.get("settings_file")
    from_file = load_file(Settings, file) if file else Settings()
    given = from_file.model_dump()
    for name in given[section]:
        value = flags.get(name)
        if value is None or value is False or name == "training_only":
            continue
        if name in _PAIRS:
            given[section][name] |= dict(_pair(name, text) for text in value)
        elif isinstance(value, list) and section != "apply":  # A file's name may hold a comma.
            given[section][name] = [part for text in value for part in text.split(",")]
        else:
            given[section][name] = value
    if flags.get("sweep"):
        given["sweep"] = load_sweep(flags["sweep"]).model_dump()
    if flags.get("training_only"):
        training_section = "train" if section == "train" else "sweep"
        given[training_section]["training_only"] |= dict(map(_with_weight, flags["training_only"]))
    if flags.get("workers"):
        given["cluster"]["workers"] = flags["workers"]
    given["buckets"]["source"] |= _s3_options(flags.get("source_options"))
    given["buckets"]["store"] |= _s3_options(flags.get("store_options"))
    return validate(Settings, given, "")


def reaching(url: str, s3_flags: list[str] | None) -> AbstractContextManager[None]:
    """Apply `--store-option` or `--source-option` in a command that runs no flow."""
    if not s3_flags:
        return nullcontext()
    from somnoflow.settings import S3Settings
    from somnoflow.settings.section import validate
    from somnoflow.support.s3_access import S3Access, using

    settings = validate(S3Settings, _s3_options(s3_flags), url)
    if settings.credentials_block:
        raise SettingsError("only a flow can read a Prefect block. Give a profile instead.")
    return using(S3Access.of({}, source=(url, settings.options())))


def _s3_options(flags: list[str] | None) -> dict[str, str]:
    options = {}
    for text in flags or []:
        key, equals, value = text.partition("=")
        key = key.replace("-", "_")
        if not equals and key in _S3_OPTIONS_WITH_A_VALUE:
            raise SettingsError(f"the option {key} needs a value, as in {key}=VALUE.")
        options[key] = value if equals else "true"
    return options


def _with_weight(text: str) -> tuple[str, str]:
    cohort, equals, weight = text.rpartition("=")
    return (cohort, weight) if equals else (text, "1")


def _pair(name: str, text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not value:
        raise SettingsError(f"--{name.removesuffix('s')} {text}: expected {_PAIRS[name]}.")
    return key, value
