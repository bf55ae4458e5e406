"""Which columns of a table are the time, the beats, the heart rate and the waveforms."""

import itertools
import re
from dataclasses import dataclass

from somnoflow.errors import RecordingError
from somnoflow.formats.cells import find_column, parse_number, plain
from somnoflow.formats.number_table import MOMENT, NUMBER, NumberTable
from somnoflow.formats.options import KINDS, ReadOptions
from somnoflow.formats.roles import event_role_of, role_of
from somnoflow.formats.times import may_be_dates
from somnoflow.recording import BREATHING_ROLES

_TIME = re.compile(r"^([ts](?! \d)|(elapsed |date ?)?time ?(stamp)?|date|zeit|sec(ond)?s?|onset)\b")
_COUNTER = re.compile(r"^(|index|sample|n|no|nr|row|id|unnamed 0|sample (no|number|index))$")
_SERIES = (
    ("rr-intervals", re.compile(r"^(rri?|r r|nn|ibi|(beat |rr )?intervals?)\b")),
    ("beat-times", re.compile(r"^(beats?|r ?peaks?|qrs)\b(?! per)")),
)
_NUMBERED = re.compile(r"([a-z]|ch|channel|sensor|piezo) ?\d{1,2}")
_MOST_TRANSDUCERS = 4


@dataclass(frozen=True)
class ColumnMap:
    time: int | None
    kinds: dict[int, str]


def map_columns(table: NumberTable, options: ReadOptions) -> ColumnMap:
    """By the user's map; else by the headings; else by the kind, if only one reading fits."""
    names = [plain(heading) for heading in table.headings]
    wanted = options.columns | {role.value: label for role, label in options.channels.items()}
    given = {
        find_column(table.headings, name, table.path): key
        for key, text in wanted.items()
        if key != "stage"
        for name in ([text] if plain(text) in names else text.split(","))
    }
    if len(table.types) == 1 and options.kind and not given:
        return ColumnMap(None, {0: options.kind})
    numeric = [index for index, kind in enumerate(table.types) if kind == NUMBER]
    times = [index for index, key in given.items() if key == "time"]
    moments = [index for index, kind in enumerate(table.types) if kind == MOMENT]
    times += sorted(moments, key=lambda index: may_be_dates([row[index] for row in table.sample]))
    times += [index for index in numeric if _TIME.match(names[index])]
    time = next((index for index in times if given.get(index, "time") == "time"), None)
    kinds = {index: key for index, key in given.items() if key != "time"}
    if kinds:
        return ColumnMap(time, kinds)

    rest = [index for index in numeric if index not in times]
    # A column headed as a signal is read as one, so that text in it is an error, not an omission.
    candidates = [index for index in range(len(names)) if index not in times]
    headed = {index: kind for index in candidates if (kind := _kind_of(table.headings[index]))}
    extra = {
        index: role.value
        for index in candidates
        if options.event_channels and (role := event_role_of(table.headings[index]))
    }
    rest = [index for index in rest if index not in extra]
    if options.kind is None:
        headed |= extra
        if not headed:
            raise RecordingError(
                f"{table.path.name}: its columns do not say what they hold. "
                f"Say so with --kind ({', '.join(KINDS)}) or --column."
            )
        return ColumnMap(time, headed)
    family = BREATHING_ROLES if options.kind == "respiration" else (options.kind,)
    if matching := {index: kind for index, kind in headed.items() if kind in family}:
        return ColumnMap(time, matching | extra)
    filled = [one for one in rest if one not in headed and any(row[one] for row in table.sample)]
    found = _by_position(table, options.kind, time, filled)
    return ColumnMap(found.time, found.kinds | extra)


def label_of(table: NumberTable, column: int, kind: str, options: ReadOptions) -> str:
    """A heading cannot be told from a title, which may name the patient, but by what it says."""
    if len(table.types) == 1:
        return kind
    heading = table.headings[column]
    chosen = ",".join([*options.columns.values(), *options.channels.values()]).split(",")
    known = _kind_of(heading) or _NUMBERED.fullmatch(plain(heading))
    if heading and (known or plain(heading) in map(plain, chosen)):
        return heading
    return f"column {column + 1}"


def _by_position(table: NumberTable, kind: str, time: int | None, rest: list[int]) -> ColumnMap:
    if len(rest) > 1 or time is not None:
        named = any(table.headings)
        rest = [one for one in rest if not (named and _COUNTER.match(plain(table.headings[one])))]
    if kind == "beat-times" and time is not None and not rest:
        return ColumnMap(None, {time: kind})
    if kind != "beat-times" and time is None and len(rest) > 1 and _rises(table, rest[0], kind):
        time, rest = rest[0], rest[1:]
    if not 1 <= len(rest) <= (_MOST_TRANSDUCERS if kind == "bcg" else 1):
        raise RecordingError(
            f"{table.path.name}: "
            f"{len(rest)} of its {len(table.types)} columns could be the {kind}. "
            f"Say which with --column {kind}=HEADING or --column {kind}=NUMBER."
        )
    return ColumnMap(time, dict.fromkeys(rest, kind))


def _kind_of(heading: str) -> str | None:
    series = next((kind for kind, pattern in _SERIES if pattern.match(plain(heading))), None)
    role = role_of(re.sub(r"[(\[].*", "", heading)) or role_of(heading)
    return series or (role.value if role else None)


def _rises(table: NumberTable, column: int, kind: str) -> bool:
    """Whether a column without a heading looks like time. A wearable's may stall or step back."""
    values = [value for row in table.sample if (value := parse_number(row[column])) is not None]
    rises = sum(later > earlier for earlier, later in itertools.pairwise(values))
    return rises >= (0.7 if kind == "heart-rate" else 0.98) * (len(values) - 1)
