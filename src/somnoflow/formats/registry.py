"""Every format that is recognised by its content or its name. The first that fits is taken."""

from somnoflow.formats.devices import (
    alice,
    apple,
    bids,
    domino,
    empatica,
    fit,
    fitbit,
    luna,
    mmash,
    noxturnal,
    o2ring,
    polar,
    resmed,
    samsung,
    withings,
)
from somnoflow.formats.format import Format, Head

FORMATS: tuple[Format, ...] = (
    *resmed.FORMATS,
    *alice.FORMATS,
    *fit.FORMATS,
    *bids.FORMATS,
    *polar.FORMATS,
    *empatica.FORMATS,
    *mmash.FORMATS,
    *apple.FORMATS,
    *fitbit.FORMATS,
    *samsung.FORMATS,
    *o2ring.FORMATS,
    *withings.FORMATS,
    *domino.FORMATS,
    *luna.FORMATS,
    *noxturnal.FORMATS,
)


def recognise(head: Head) -> Format | None:
    """None for plain EDF, WFDB, XML scorings and tables, which need no entry, and for the rest."""
    return next((candidate for candidate in FORMATS if candidate.recognises(head)), None)


def unknown_format(name: str) -> str:
    """The message for a file that no reader takes."""
    makers = dict.fromkeys(known.name.split()[0] for known in FORMATS if known.holds)
    return (
        f"{name}: is in an unknown format. Somnoflow reads EDF, BDF, WFDB, tables of text, zip "
        f"archives of these, and the files of {', '.join(makers)}. Export it as EDF or CSV."
    )
