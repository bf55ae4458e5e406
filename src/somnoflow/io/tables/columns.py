"""Which columns of a table are the time, the beats, the heart rate and the waveforms."""

import itertools
import re
from dataclasses import dataclass, replace
from statistics import median

from somnoflow.errors import RecordingError
from somnoflow.io.building.roles import event_role_of, role_of
from somnoflow.io.clocks.time_text import BIRTH, HALF_DAYS, may_be_dates, parse_clock, parse_stamp
from somnoflow.io.options import KINDS, ReadOptions
from somnoflow.io.tables.number_table import MOMENT, NUMBER, TEXT, NumberTable
from somnoflow.io.text import cells
from somnoflow.io.text.cells import parse_number, plain
from somnoflow.recording import BREATHING_ROLES, Column
from somnoflow.support.wording import words_of

_TIME = re.compile(
    r"^([ts](?! \d)|(elapsed |date ?)?time ?(stamp)?|date|sec(ond)?s?|onset|elapsed"
    r"|(uhr)?zeit(stempel)?|temps|heure|tempo|ora|tiempo|hora)\b"
    r"|time ?stamp|^(unix|posix|utc|epoch) ?time"
)
_OTHER_TIME = re.compile(r"creat|updat|modif|sync|upload|export|\bend|stop")
_COUNTER = re.compile(r"^(|index|sample|n|no|nr|row|id|unnamed 0|sample (no|number|index))$")
_PERSON = re.compile(
    r"^(id|name|pid|(user|subj(ect)?|participant|patient|person|proband) ?(id|name|no|nr|code)?)$"
)
_DAY = re.compile(r"^(day|tag|jour|giorno|dia|date|datum|fecha)$")
_SERIES = (
    ("rr-intervals", re.compile(r"^(rri?|r r|nn|ibi|ppi|(beat |rr |pp )?intervals?)\b")),
    ("beat-times", re.compile(r"^(beats?|r ?peaks?|qrs)\b(?! per)")),
)
_NUMBERED = re.compile(r"([a-z]|ch|channel|sensor|piezo) ?\d{1,2}")
_MOST_TRANSDUCERS = 4
_FEWEST_COUNTED = 10
_BREATHS_PER_MIN = (4, 80)


@dataclass(frozen=True)
class ColumnMap:
    """Which column of a table of signals holds what, by index from 0."""

    time: int | None
    kinds: dict[int, str]
    """The kind or the role of each column that holds a signal."""
    date: int | None = None
    """Beside a time of day."""
    day: int | None = None
    """Beside a time of day, the number of its day."""
    half_day: int | None = None
    """AM or PM."""
    person: int | None = None
    flag: int | None = None
    """Says which rows to distrust."""

    @property
    def stamp_columns(self) -> list[int]:
        return [column for column in (self.date, self.time, self.half_day) if column is not None]

    @property
    def uses(self) -> dict[int, str]:
        others = {
            "time": self.time,
            "date": self.date,
            "day": self.day,
            "AM or PM": self.half_day,
            "person": self.person,
            "quality": self.flag,
        }
        return {column: use for use, column in others.items() if column is not None} | self.kinds


def map_columns(
    table: NumberTable, options: ReadOptions, known: ColumnMap | None = None
) -> ColumnMap:
    """Decide which column holds what.

    The user's `--column` comes first, then a device's `known` layout, then the headings, and last
    the columns' positions together with `--kind`.
    """
    given = _given_columns(table, options)
    chosen_times = [column for column, key in given.items() if key == "time"]
    kinds = {column: key for column, key in given.items() if key != "time"}
    if len(table.types) == 1 and options.kind and not given:
        is_stamped = options.kind == "beat-times" and table.types[0] == MOMENT
        return ColumnMap(0 if is_stamped else None, {0: options.kind})
    times = chosen_times + _time_columns(table, known)
    time = next((column for column in times if column not in kinds), None)
    if time is not None and not chosen_times:
        _check_time_is_whole(table, time)
    person = _person_column(table)
    if kinds:
        mapping = ColumnMap(time, kinds)
    elif known:
        mapping = ColumnMap(time, known.kinds)
    else:
        others = [column for column in range(len(table.types)) if column not in (*times, person)]
        mapping = _by_headings(table, options, time, others)
    mapping = replace(mapping, flag=known.flag if known else None)
    if person not in mapping.uses:
        mapping = replace(mapping, person=person)
    return _with_dates(table, mapping)


def label_of(table: NumberTable, column: int, kind: str, options: ReadOptions) -> str:
    """Name a column's channel by its heading, if that is understood or the user gave it.

    Any other heading may really be a title, which could name the patient.
    """
    if len(table.types) == 1:
        return kind
    heading = table.headings[column]
    chosen = ",".join([*options.columns.values(), *options.channels.values()]).split(",")
    is_plain = plain(heading) == "value" or _NUMBERED.fullmatch(plain(heading))
    known = kind_of(heading) or event_role_of(heading) or is_plain
    if heading and (known or plain(heading) in map(plain, chosen)):
        return heading
    return f"column {column + 1}"


def describe_columns(table: NumberTable, mapping: ColumnMap) -> list[Column]:
    """List the columns and their uses.

    They are named by their headings only if one is understood, which shows that the line is no
    title.
    """
    understood = any(
        kind_of(heading) or _TIME.search(words_of(heading)) for heading in table.headings
    )
    uses = mapping.uses
    return [
        Column(heading if understood and heading else f"column {column + 1}", uses.get(column))
        for column, heading in enumerate(table.headings)
    ]


def kind_of(heading: str) -> str | None:
    """The kind or the role of signal that a heading names."""
    for kind, pattern in _SERIES:
        if pattern.match(plain(heading)):
            return kind
    without_unit = re.sub(r"[(\[].*", "", heading)
    role = role_of(without_unit) or role_of(heading)
    return role.value if role else None


def rising_columns(table: NumberTable, mapping: ColumnMap) -> list[int]:
    """The unused columns whose first rows rise like a clock, as numbers or as text."""
    unused = [column for column in range(len(table.types)) if column not in mapping.uses]
    return [
        column
        for column in unused
        if _rises(table, column, share=0.9) or _rises_as_text(table, column)
    ]


def is_counter(table: NumberTable, column: int) -> bool:
    return any(table.headings) and bool(_COUNTER.match(table.names[column]))


def _given_columns(table: NumberTable, options: ReadOptions) -> dict[int, str]:
    """What the user said that columns hold, by `--column` or `--channel`."""
    wanted = options.columns | {role.value: label for role, label in options.channels.items()}
    given = {}
    for key, text in wanted.items():
        if key == "stage":
            continue
        names = [text] if plain(text) in table.names else text.split(",")
        for name in names:
            given[_find_column(table, name)] = key
    return given


def _find_column(table: NumberTable, wanted: str) -> int:
    above = [cells.split(line, table.delimiter) for line in table.preamble]
    is_above = any(plain(wanted) in map(plain, row) for row in above)
    if is_above and plain(wanted) not in table.names and not wanted.strip().isdecimal():
        raise RecordingError(
            f"{table.path.name}: {wanted!r} is in a line that does not fit the "
            f"{len(table.types)} columns below it. Give the column's number in its place."
        )
    return cells.find_column(table.headings, wanted, table.path)


def _time_columns(table: NumberTable, known: ColumnMap | None) -> list[int]:
    """The columns that may hold the time, the likeliest first."""
    moments = [column for column, kind in enumerate(table.types) if kind == MOMENT]
    moments.sort(key=lambda column: _unlikeliness(table, column))
    headed = [
        column
        for column, heading in enumerate(table.headings)
        if table.types[column] == NUMBER and _TIME.search(words_of(heading))
    ]
    headed.sort(key=lambda column: _is_constant(table, column))
    first = [] if known is None or known.time is None else [known.time]
    return first + moments + headed


def _check_time_is_whole(table: NumberTable, time: int) -> None:
    is_seconds = re.fullmatch(r"s|sec(ond)?s?", table.names[time])
    has_minutes = table.headed(r"min(ute)?s?$") is not None
    has_hours = table.headed(r"h(our)?s?$") is not None
    if is_seconds and has_minutes and has_hours:
        raise RecordingError(
            f"{table.path.name}: its hours, minutes and seconds are in separate columns. "
            "Join them into one, like 2024-03-01 23:05:00."
        )


def _unlikeliness(table: NumberTable, column: int) -> tuple[bool, ...]:
    """The signs that a column of times does not say when each row was measured, worst first."""
    is_other_time = bool(_OTHER_TIME.search(table.names[column]))
    return may_be_dates(table.sampled(column)), is_other_time, _is_constant(table, column)


def _is_constant(table: NumberTable, column: int) -> bool:
    return len(set(table.sampled(column))) == 1


def _person_column(table: NumberTable) -> int | None:
    """The column that says whose a row is. Numbers that differ in most rows do not."""
    for column, name in enumerate(table.names):
        mostly_differs = len(set(table.sampled(column))) > len(table.sample) / 2
        may_be_other = name == "id" or table.types[column] != TEXT
        if _PERSON.match(name) and not (mostly_differs and may_be_other):
            return column
    return None


def _with_dates(table: NumberTable, mapping: ColumnMap) -> ColumnMap:
    """Add the columns that complete a time of day."""
    if mapping.time is None or table.types[mapping.time] != MOMENT:
        return mapping
    unused = [column for column in range(len(table.types)) if column not in mapping.uses]
    for column in unused:
        if set(map(words_of, table.sampled(column))) <= HALF_DAYS:
            mapping = replace(mapping, half_day=column)
    stamps = [parse_stamp(text) for text in table.sampled(mapping.time or 0)]
    if any(stamp and stamp.has_date for stamp in stamps):
        return mapping
    dates = [column for column in unused if _holds_dates(table, column)]
    if dates:
        return replace(mapping, date=dates[0])
    days = [column for column in unused if _counts_days(table, column)]
    return replace(mapping, day=days[0]) if days else mapping


def _counts_days(table: NumberTable, column: int) -> bool:
    """Whether a column numbers the days of a study, or has dates as a spreadsheet's numbers."""
    return table.types[column] == NUMBER and bool(_DAY.match(words_of(table.headings[column])))


def unread_date_column(table: NumberTable, mapping: ColumnMap) -> int | None:
    """A column that is headed as the date or the day, and was not understood."""
    unused = (column for column in range(len(table.types)) if column not in mapping.uses)
    return next((column for column in unused if _DAY.match(words_of(table.headings[column]))), None)


def _holds_dates(table: NumberTable, column: int) -> bool:
    if BIRTH.search(table.names[column]):
        return False
    return may_be_dates(table.sampled(column))


def _by_headings(
    table: NumberTable, options: ReadOptions, time: int | None, others: list[int]
) -> ColumnMap:
    """Map the columns `others`, which hold neither the time nor the person."""
    # A column headed as a signal is read as one, so that text in it is an error, not an omission.
    headed: dict[int, str] = {}
    for_events: dict[int, str] = {}
    for column in others:
        heading = table.headings[column]
        if kind := kind_of(heading):
            headed[column] = kind
        if options.event_channels and (role := event_role_of(heading)):
            for_events[column] = role.value
    beat_columns = [column for column, kind in headed.items() if kind == "beat-times"]
    counters = [column for column in beat_columns if _counts(table, column)]
    if counters and time is not None and (len(headed) == 1 or options.kind == "beat-times"):
        # Each row is a beat, so the time column holds the beat times.
        return ColumnMap(time, {time: "beat-times"} | for_events)
    if options.kind is None:
        kinds = _usable_headed_columns(table, headed, counters)
        if not kinds and not for_events:
            raise RecordingError(
                f"{table.path.name}: its columns do not say what they hold. "
                f"Say so with --kind ({', '.join(KINDS)}), or with --column KIND=NUMBER."
            )
        return ColumnMap(time, kinds | for_events)

    wanted = BREATHING_ROLES if options.kind == "respiration" else (options.kind,)
    matching = {column: kind for column, kind in headed.items() if kind in wanted}
    if matching:
        return ColumnMap(time, matching | for_events)
    unheaded = [column for column in others if column not in headed | for_events]
    candidates = [column for column in unheaded if _may_be_signal(table, column)]
    found = _by_position(table, options.kind, time, candidates)
    return ColumnMap(found.time, found.kinds | for_events)


def _usable_headed_columns(
    table: NumberTable, headed: dict[int, str], counters: list[int]
) -> dict[int, str]:
    headed = _without_false_beats(table, headed, counters)
    filled = {column: kind for column, kind in headed.items() if any(table.sampled(column))}
    kinds = filled or headed
    if "rr-intervals" in kinds.values():
        # A column headed 'beat' may only count them. If it is their time, its values show it.
        return {column: kind for column, kind in kinds.items() if kind != "beat-times"}
    return kinds


def _may_be_signal(table: NumberTable, column: int) -> bool:
    has_numbers = table.types[column] == NUMBER and any(table.sampled(column))
    return has_numbers and not _DAY.match(table.names[column])


def _without_false_beats(
    table: NumberTable, headed: dict[int, str], counters: list[int]
) -> dict[int, str]:
    """Drop the columns that are headed like beats or intervals, and hold neither."""
    if counters and len(counters) == len(headed):
        raise RecordingError(
            f"{table.path.name}: column {counters[0] + 1} goes up by one, so it counts the beats "
            "and does not time them. Export their times or their intervals."
        )
    kinds = {column: kind for column, kind in headed.items() if column not in counters}
    plausible = {column: kind for column, kind in kinds.items() if _may_hold(table, column, kind)}
    return plausible or kinds  # With nothing else to read, reading it will say what is wrong.


def _counts(table: NumberTable, column: int) -> bool:
    """Whether a column holds whole numbers that nearly always go up by one."""
    texts = table.sampled(column)
    if len(texts) < _FEWEST_COUNTED or not all(map(str.isdecimal, texts)):
        return False
    steps = [float(later) - float(earlier) for earlier, later in itertools.pairwise(texts)]
    return steps.count(1) > 0.9 * len(steps)


def _may_hold(table: NumberTable, column: int, kind: str) -> bool:
    """Whether a column's values fit the kind that its heading suggests.

    'RR' is also a breathing rate, 'interval' the time between rows, and 'R peak' a 0 or a 1.
    """
    values = [value for value in map(parse_number, table.sampled(column)) if value is not None]
    if kind == "beat-times":
        return not values or not set(values) <= {0, 1}
    if kind != "rr-intervals" or not values:
        return True
    is_step = table.names[column].startswith("interval") and _is_constant(table, column)
    return not is_step and not _BREATHS_PER_MIN[0] <= median(values) <= _BREATHS_PER_MIN[1]


def _by_position(
    table: NumberTable, kind: str, time: int | None, candidates: list[int]
) -> ColumnMap:
    """Map columns without telling headings: perhaps a time first, then the signal."""
    if len(candidates) > 1 or time is not None:
        candidates = [column for column in candidates if not is_counter(table, column)]
    if kind == "beat-times" and time is not None and not candidates:
        return ColumnMap(time, {time: kind})
    # A wearable's time may stall or step back.
    share = 0.7 if kind == "heart-rate" else 0.98
    if (
        kind != "beat-times"
        and time is None
        and len(candidates) > 1
        and _rises(table, candidates[0], share)
    ):
        time = candidates[0]
        candidates = candidates[1:]
    most_columns = _MOST_TRANSDUCERS if kind == "bcg" else 1
    if not 1 <= len(candidates) <= most_columns:
        raise RecordingError(
            f"{table.path.name}: "
            f"{len(candidates)} of its {len(table.types)} columns could be the {kind}. "
            f"Say which with --column {kind}=HEADING or --column {kind}=NUMBER."
        )
    return ColumnMap(time, dict.fromkeys(candidates, kind))


def _rises(table: NumberTable, column: int, share: float) -> bool:
    """Whether a column's first values rise in at least this share of their steps."""
    values = [value for value in map(parse_number, table.sampled(column)) if value is not None]
    rises = sum(later > earlier for earlier, later in itertools.pairwise(values))
    if rises and sorted(values) == values and rises >= len(values) / 4:
        return True  # Stamps in whole seconds repeat when rows come faster than that.
    return len(values) > 1 and rises >= share * (len(values) - 1)


def _rises_as_text(table: NumberTable, column: int) -> bool:
    """Whether text with digits in it mostly rises, as times of any spelling do."""
    if table.types[column] != TEXT:
        return False
    texts = [text for text in table.sampled(column) if parse_clock(text) is None]
    numbers = [_integers_in(text) for text in texts]
    steps = [(earlier, later) for earlier, later in itertools.pairwise(numbers) if earlier != later]
    rises = sum(later > earlier for earlier, later in steps)
    return len(steps) > 1 and rises >= 0.9 * len(steps)


def _integers_in(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,18}", text[:100])]
