"""A run's report in Prefect's UI: its main plots, and a link that a browser can open."""

import shlex
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import quote

from somnoflow.errors import LocationError
from somnoflow.flows.results import markdown
from somnoflow.flows.results.base import StoredReport
from somnoflow.flows.results.markdown import Artifact
from somnoflow.io.sources.locations import HTML, Location
from somnoflow.settings import BucketSettings
from somnoflow.support.s3_access import is_s3

_MOST_PLOTS = 6
_LARGEST_PLOT_CHARACTERS = 500_000
"""Prefect keeps artifacts in its database."""
_AWS_CONSOLE = "https://s3.console.aws.amazon.com/s3/object"
_GOOGLE_STORAGE = "https://storage.cloud.google.com"
_ON_SIGNING = (
    "For one that needs no login, set `buckets.signed_link_hours` or `buckets.web_address`."
)


@dataclass(frozen=True)
class Plot:
    data_url: str
    description: str
    """Markdown."""


@dataclass(frozen=True)
class Link:
    url: str
    remark: str = ""
    """Markdown, on who can open it."""


def main_plots(report: StoredReport) -> list[Plot]:
    """The report's first plots, as they stand in it."""
    location = Location.of(report.url)
    parser = _PlotFinder()
    parser.feed((location.parent().read(location.name) or b"").decode())
    warning = f"{markdown.SIMULATED_IN_BOLD} " if report.simulated else ""
    plots = [
        Plot(data_url, warning + markdown.text(description))
        for data_url, description in parser.images
        if len(data_url) <= _LARGEST_PLOT_CHARACTERS
    ]
    return plots[:_MOST_PLOTS]


def report_artifact(report: StoredReport, store_url: str, settings: BucketSettings) -> Artifact:
    store = Location.of(store_url)
    link = link_to(store, report.url.removeprefix(f"{store.url}/"), settings)
    command = ["somnoflow", "report", "--store", store.url, "--run", report.run]
    command += _store_flags(settings)
    paragraphs = [
        f"{markdown.link('Open the report', link.url)}: {markdown.text(report.url)}",
        link.remark,
        "This copies it to `report.html`:",
        markdown.code(shlex.join(command)),
    ]
    return Artifact("report", "Report", list(filter(None, paragraphs)))


def link_to(store: Location, path: str, settings: BucketSettings) -> Link:
    """It is signed only if the settings ask for that, since a signed link is a credential."""
    if settings.web_address:
        return Link(f"{settings.web_address}/{quote(path)}")
    if store.is_local:
        return Link(
            Path(store.path(path)).as_uri(),
            "A browser follows no link from the web to a file, so paste the path into its address "
            "bar. If a web server shows the store, set `buckets.web_address`.",
        )
    if settings.signed_link_hours and not settings.store.anonymous:
        try:
            return _signed(store, path, settings.signed_link_hours)
        except LocationError as error:
            return Link(_unsigned(store, path).url, f"It is not signed: {markdown.text(error)}")
    return _unsigned(store, path)


def _signed(store: Location, path: str, hours: float) -> Link:
    seconds = max(round(3600 * hours), 1)
    with store.reaching():
        if is_s3(store.url):
            # For links, botocore still defaults to a signature that newer regions refuse.
            config = dict(store.filesystem.config_kwargs, signature_version="s3v4")
            signer = type(store.filesystem)(**store.options | {"config_kwargs": config})
            url = signer.sign(store.path(path), seconds, ResponseContentType=HTML)
        else:
            url = store.filesystem.sign(store.path(path), expiration=seconds)
    return Link(
        url,
        f"The link is signed: whoever has it can open the report, for {hours:g} h from the end of "
        "the run, or until the keys that signed it expire.",
    )


def _unsigned(store: Location, path: str) -> Link:
    whole_path = quote(store.path(path))
    with_login = f"It opens with your own login to the cloud. {_ON_SIGNING}"
    if store.url.startswith(("gs://", "gcs://")):
        return Link(f"{_GOOGLE_STORAGE}/{whole_path}", with_login)
    if not is_s3(store.url):
        return Link(store.url_of(quote(path)), f"A browser may not open it. {_ON_SIGNING}")
    with store.reaching():
        endpoint = store.filesystem.s3.meta.endpoint_url.rstrip("/")
    if endpoint.endswith(".amazonaws.com"):
        bucket, _, key = whole_path.partition("/")
        return Link(f"{_AWS_CONSOLE}/{bucket}?prefix={key}", with_login)
    return Link(
        f"{endpoint}/{whole_path}", f"It opens if anyone may read the bucket. {_ON_SIGNING}"
    )


def _store_flags(settings: BucketSettings) -> list[str]:
    flags = []
    given = settings.store.model_dump(exclude_defaults=True, exclude={"credentials_block"})
    for name, value in given.items():
        flags += ["--store-option", name if value is True else f"{name}={value}"]
    return flags


class _PlotFinder(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.images: list[tuple[str, str]] = []
        """Each one's data URL and description."""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        source = attributes.get("src") or ""
        if tag == "img" and source.startswith("data:image/"):
            self.images.append((source, attributes.get("alt") or ""))
