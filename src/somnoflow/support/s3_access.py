"""Which keys and which server are used for an `s3://` URL."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from somnoflow.errors import SettingsError, one_line

AWS = "aws"
"""As an endpoint: Amazon's own servers, whatever the environment says."""
_PROTOCOLS = ("s3", "s3a")

S3Options = Mapping[str, object]
"""Arguments of `s3fs.S3FileSystem`. They may hold credentials, so they are never shown."""


@dataclass(frozen=True, repr=False)
class S3Access:
    default: S3Options = field(default_factory=dict)
    by_folder: Mapping[str, S3Options] = field(default_factory=dict)
    """For what lies within such a folder, given as `bucket/path`. The deepest one counts."""

    @classmethod
    def of(
        cls,
        default: S3Options,
        source: tuple[str, S3Options] | None = None,
        store: tuple[str, S3Options] | None = None,
    ) -> "S3Access":
        """From the URL and the options of the source, and of the store."""
        by_folder = {}
        if source and is_s3(source[0]):
            folder = _path_of(source[0])
            # A single file's companions, and a manifest, lie elsewhere in its bucket.
            by_folder[folder.split("/")[0]] = source[1]
            by_folder[folder] = source[1]
        if store and is_s3(store[0]):
            folder = _path_of(store[0])
            if source and folder == _path_of(source[0]) and store[1] != source[1]:
                raise SettingsError(
                    f"{store[0]}: is both the source and the store, with different options. "
                    "Give the store a folder of another name."
                )
            by_folder[folder] = store[1]
        return cls(default, by_folder)

    def options_for(self, url: str) -> S3Options:
        path = f"{_path_of(url)}/"
        within = [folder for folder in self.by_folder if path.startswith(f"{folder}/")]
        return self.by_folder[max(within, key=len)] if within else self.default


s3_options: ContextVar[S3Access | None] = ContextVar("s3_options", default=None)
"""What is used in place of the environment's keys and server."""


@contextmanager
def using(access: S3Access) -> Iterator[None]:
    token = s3_options.set(access)
    try:
        yield
    finally:
        s3_options.reset(token)


def is_s3(url: str) -> bool:
    return "://" in url and url.split("://")[0] in _PROTOCOLS


def profile_endpoint(profile: str) -> str | None:
    """The server that a profile of the AWS configuration names, for S3 or for all services."""
    from botocore.exceptions import BotoCoreError
    from botocore.session import Session

    try:
        session = Session(profile=profile)
        own = session.get_scoped_config()
        services = session.full_config.get("services", {}).get(own.get("services"), {})
    except BotoCoreError as error:
        raise SettingsError(
            f"profile: {one_line(error).rstrip('.')}. Check ~/.aws/config and ~/.aws/credentials."
        ) from None
    return services.get("s3", {}).get("endpoint_url") or own.get("endpoint_url")


def _path_of(url: str) -> str:
    return url.split("://")[-1].strip("/")
