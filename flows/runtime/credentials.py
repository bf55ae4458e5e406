"""The keys for the source and the store. Each process finds them itself: no parameter has them."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass

from somnoflow.errors import SettingsError
from somnoflow.settings import BucketSettings, S3Settings, Settings
from somnoflow.support.s3_access import S3Access, S3Options, using

_OPTIONS = {
    "aws_access_key_id": "key",
    "aws_secret_access_key": "secret",
    "aws_session_token": "token",
    "aws_endpoint_url": "endpoint_url",
    "endpoint_url": "endpoint_url",
    "profile_name": "profile",
}


@dataclass(frozen=True)
class Buckets:
    """A run's source and store, and where their keys are to be found."""

    source_url: str
    store_url: str
    settings: BucketSettings
    shared_block: str | None = None
    """For whatever has no keys of its own."""

    @classmethod
    def of(cls, settings: Settings, parameters: Mapping[str, object]) -> "Buckets":
        """From a flow's settings and its other parameters."""
        return cls(
            source_url=str(parameters.get("source") or ""),
            store_url=str(parameters["store"]),
            settings=settings.buckets,
            shared_block=settings.cluster.credentials_block,
        )

    @property
    def needs_prefect(self) -> bool:
        """Only Prefect can read a block."""
        own = (self.settings.source.credentials_block, self.settings.store.credentials_block)
        return bool(self.shared_block or any(own))

    def in_use(self, read_blocks: bool = True) -> AbstractContextManager[None]:
        """Without `read_blocks`, the environment's keys stand in for those of a Prefect block."""

        def load(block: str | None) -> S3Options:
            return _load(block) if block and read_blocks else {}

        shared = load(self.shared_block)

        def options(own: S3Settings) -> S3Options:
            return own.options(load(own.credentials_block) if own.has_identity else shared)

        source = (self.source_url, options(self.settings.source)) if self.source_url else None
        store = (self.store_url, options(self.settings.store)) if self.store_url else None
        return using(S3Access.of(shared, source, store))


def _load(block: str) -> S3Options:
    """Options for s3fs from the block's fields, so that prefect-aws need not be installed."""
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    kind, _, name = block.partition("/")
    try:
        with get_client(sync_client=True) as client:
            data = client.read_block_document_by_name(name, kind).data
    except ObjectNotFound:
        raise SettingsError(f"Prefect has no block {block}. See `prefect block ls`.") from None
    fields = data.get("value", data)
    with suppress(TypeError, ValueError):  # A secret block may hold its JSON as text.
        fields = json.loads(fields)
    if not isinstance(fields, dict):
        fields = {}
    fields = fields | (fields.get("aws_client_parameters") or {})
    options = {
        _OPTIONS[name.lower()]: value
        for name, value in fields.items()
        if value and name.lower() in _OPTIONS
    }
    if not options:
        raise SettingsError(
            f"the block {block} holds no credentials. Make it a JSON object with "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    return options
