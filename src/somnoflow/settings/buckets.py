"""How the source's bucket and the store's are reached. They can be on different servers."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from somnoflow.errors import SettingsError
from somnoflow.settings.section import Section
from somnoflow.support.s3_access import AWS, S3Options, profile_endpoint

_LONGEST_SIGNATURE_HOURS = 7 * 24
"""S3's own limit."""


def _check_web_address(address: str) -> str:
    parts = urlsplit(address)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise SettingsError("expected an address such as https://s3.example.org.")
    if parts.username or parts.query:
        raise SettingsError("the address must hold no password or token, as it is shown in logs.")
    return address.rstrip("/")


def _check_endpoint(endpoint: str) -> str:
    return AWS if endpoint.lower() == AWS else _check_web_address(endpoint)


BlockName = Annotated[str, Field(pattern=r"^[a-z0-9-]+/[a-z0-9-]+$")]


class S3Settings(Section):
    """How one S3 bucket is reached. What is left out comes from the environment."""

    anonymous: bool = False
    """Send no keys, as for a public bucket."""
    profile: str | None = None
    """A profile of the AWS configuration files, which every worker must have."""
    credentials_block: BlockName | None = None
    """A Prefect block with the keys, such as secret/lab."""
    endpoint: Annotated[str, AfterValidator(_check_endpoint)] | None = None
    """The server's address; or aws, for Amazon's even where AWS_ENDPOINT_URL names another."""
    region: str | None = None
    """Such as eu-west-1."""
    requester_pays: bool = False
    """Agree to pay for the requests and the traffic, which some buckets demand."""

    @model_validator(mode="after")
    def _check_together(self) -> "S3Settings":
        if sum(map(bool, (self.anonymous, self.profile, self.credentials_block))) > 1:
            raise SettingsError("give only one of anonymous, profile and credentials_block.")
        if self.anonymous and self.requester_pays:
            raise SettingsError("requester_pays needs keys, so it cannot be anonymous.")
        return self

    @property
    def has_identity(self) -> bool:
        return bool(self.anonymous or self.profile or self.credentials_block)

    def options(self, from_block: S3Options | None = None) -> S3Options:
        """The arguments for s3fs, on top of those that a Prefect block gave."""
        options = dict(from_block or {})
        if self.anonymous:
            options["anon"] = True
        if self.requester_pays:
            options["requester_pays"] = True
        if self.region:
            options["client_kwargs"] = {"region_name": self.region}
        endpoint = self.endpoint
        if self.profile:
            options["profile"] = self.profile
            # botocore would put AWS_ENDPOINT_URL before it, and so ask the wrong server.
            own_endpoint = profile_endpoint(self.profile)
            endpoint = endpoint or own_endpoint
        if endpoint == AWS:
            options.pop("endpoint_url", None)
            options["config_kwargs"] = {"ignore_configured_endpoint_urls": True}
        elif endpoint:
            options["endpoint_url"] = endpoint
        return options


class BucketSettings(Section):
    """How the source and the store are reached, and how reports are linked to."""

    source: S3Settings = S3Settings()
    """For a source on S3."""
    store: S3Settings = S3Settings()
    """For a store on S3."""
    web_address: Annotated[str, AfterValidator(_check_web_address)] | None = None
    """Where a web server of yours shows the store. Prefect's links to reports then lead there."""
    signed_link_hours: Annotated[float, Field(gt=0, le=_LONGEST_SIGNATURE_HOURS)] | None = None
    """Sign Prefect's link to the report. Whoever sees it can then open the report for so long."""
