"""The formats that are recognised by their content or their name: built in, or from plugins."""

from functools import cache
from importlib import import_module

from somnoflow.errors import PluginError, one_line
from somnoflow.io.devices.format import Format
from somnoflow.io.options import KINDS
from somnoflow.io.text.head import Head, suffix_of
from somnoflow.support.registry import Package, Registry

# The modules of this folder that have `FORMATS`. The first format that fits is taken.
_DEVICE_MODULES = (
    "resmed",
    "alice",
    "challenge_2018",
    "wisconsin",
    "fit",
    "bids",
    "polar",
    "empatica",
    "mmash",
    "apple",
    "fitbit",
    "samsung",
    "o2ring",
    "withings",
    "domino",
    "luna",
    "noxturnal",
)


class FormatRegistry(Registry[Format]):
    def check(self, name: str, member: object) -> Format:
        if not isinstance(member, Format):
            raise TypeError(f"it is a {type(member).__name__}, and must be a Format")
        if member.read_signals is None and member.read_scoring is None:
            raise ValueError("it has neither read_signals nor read_scoring")
        if not member.suffixes or not all(map(_is_suffix, member.suffixes)):
            raise ValueError("its suffixes must be listed in lower case, like ('.csv',)")
        if not set(member.holds) <= set(KINDS):
            raise ValueError(f"what it holds must be a tuple of some of {', '.join(KINDS)}")
        return member


def _is_suffix(text: str) -> bool:
    return bool(text) and suffix_of(f"night{text}") == text


def _built_in_formats() -> dict[str, Format]:
    formats: dict[str, Format] = {}
    for module_name in _DEVICE_MODULES:
        module = import_module(f"somnoflow.io.devices.{module_name}")
        for file_format in module.FORMATS:
            if file_format.name in formats:
                raise ValueError(f"two formats are named {file_format.name!r}. Rename one.")
            formats[file_format.name] = file_format
    return formats


_BUILT_IN = _built_in_formats()
FORMATS = FormatRegistry("somnoflow.formats", _BUILT_IN)


@cache
def all_formats() -> tuple[Format, ...]:
    """Every format, in the order in which they are tried. This imports the plugins."""
    return tuple(FORMATS.values())


@cache
def plugin_formats() -> dict[str, Format]:
    """The formats that other packages add, by the names of their entry points."""
    return {name: FORMATS[name] for name in FORMATS if name not in _BUILT_IN}


def recognise(head: Head) -> Format | None:
    """Find a file's format.

    Gives None for plain EDF, WFDB, XML scorings and tables, which have general readers, and for
    files that nothing reads.
    """
    name = _recognised_name(head)
    return None if name is None else FORMATS[name]


def package_that_reads(head: Head) -> Package | None:
    """The plugin whose format a file has, or None if somnoflow's own code would read it."""
    name = _recognised_name(head)
    return None if name is None else FORMATS.package_of(name)


def unknown_format(file_name: str) -> str:
    """The message for a file that no reader takes."""
    signal_formats = [file_format for file_format in all_formats() if file_format.holds]
    makers = dict.fromkeys(file_format.name.split()[0] for file_format in signal_formats)
    return (
        f"{file_name}: is in an unknown format. Somnoflow reads EDF, BDF, WFDB, tables of text, "
        f"zip archives of these, and the files of {', '.join(makers)}. Export it as EDF or CSV."
    )


def _recognised_name(head: Head) -> str | None:
    for name, file_format in _BUILT_IN.items():
        if file_format.recognises(head):
            return name
    for name in plugin_formats():
        if _plugin_recognises(name, head):
            return name
    return None


def _plugin_recognises(name: str, head: Head) -> bool:
    file_format = FORMATS[name]
    if not head.content or head.suffix not in file_format.suffixes:
        return False
    try:
        return file_format.recognises(head)
    except Exception as error:  # A plugin's code can raise anything.
        raise PluginError(
            f"{head.name}: the format {name!r} of the package {FORMATS.package_of(name)} failed "
            f"to tell whether this is its file ({one_line(error).rstrip('.')}). "
            "Correct the package, or uninstall it."
        ) from error
