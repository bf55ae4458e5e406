"""Assembling a cohort's cube from its recordings' features."""

from dataclasses import astuple, dataclass
from typing import Any

from somnoflow.locations import Location
from somnoflow.storage.cube import Member, save_cube
from somnoflow.storage.keys import make_key
from somnoflow.storage.shelf import Shelf

CUBE_VERSION = 1


@dataclass(frozen=True)
class CubeJob:
    store_url: str
    name: str
    members: tuple[Member, ...]
    provenance: dict[str, Any]

    @property
    def key(self) -> str:
        members = [astuple(member) for member in self.members]
        return make_key(version=CUBE_VERSION, members=members, provenance=self.provenance)


def assemble_cube(job: CubeJob) -> None:
    save_cube(Shelf(Location.of(job.store_url)), job.key, job.members, job.provenance)
