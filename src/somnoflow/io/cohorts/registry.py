"""The datasets that `--dataset` can name: built in, or from plugins."""

from importlib import import_module

from somnoflow.io.discovery import folder
from somnoflow.io.discovery.layout import Dataset
from somnoflow.support.registry import Registry

# Each is a module of this package, with underscores for the hyphens, that has a `DATASET`.
_BUILT_IN_NAMES = (
    "bed-sensor",
    "apnea-ecg",
    "cap",
    "cfs",
    "challenge-2018",
    "chat",
    "hmc",
    "mesa",
    "mros",
    "shhs",
    "sleep-accel",
    "sleep-edf",
    "slpdb",
    "sof",
    "ucddb",
    "wsc",
)


class DatasetRegistry(Registry[Dataset]):
    def check(self, name: str, member: object) -> Dataset:
        if not isinstance(member, Dataset):
            raise TypeError(f"it is a {type(member).__name__}, and must be a Dataset")
        if not callable(member.find):
            raise TypeError("its find must be a function")
        return member


def _built_in_dataset(name: str) -> Dataset:
    module_name = name.replace("-", "_")
    return import_module(f"somnoflow.io.cohorts.{module_name}").DATASET


_BUILT_IN = {"folder": folder.DATASET} | {name: _built_in_dataset(name) for name in _BUILT_IN_NAMES}
DATASETS = DatasetRegistry("somnoflow.datasets", _BUILT_IN)
