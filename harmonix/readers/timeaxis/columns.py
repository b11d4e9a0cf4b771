"""Which of a table's columns tell the time, for delimited text and Parquet alike."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from harmonix.arrays import Floats
from harmonix.channels.naming import describe_headings
from harmonix.channels.units import is_unit, says_nothing, seconds_in, split_unit
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.stored import Warn

_TIME_WORD = re.compile(
    r"time|times|timestamps?|datetime|date|epoch|unix|utc|elapsed|zeit|zeitstempel|uhrzeit|temps|tiempo|tempo|"
    r"tijd|tid|czas|čas|время|час|.{0,4}(?:时间|時間|时刻|時刻|시간).?"
)
_TIME_NAME = re.compile(r"t|ts|(?:t|time)[mun]s|x|x axis|x value|xaxis|soc|horizontal")
_INDEX_NAME = re.compile(
    r"|n|no|nr|num|number|idx|index|id|row|count|seq|sequence|samples?|points?|scan|record|unnamed 0|"
    r"(?:sample|point|row|record|scan) ?(?:no|nr|num|number|index|id|count)|index level 0|序号|номер|no\W*"
)
_LABEL_NAME = re.compile(
    r"(?:ch|channel|phase|sensor|signal|tag|pmu|point|historian|measurement|device|meter|station|variable)"
    r"(?: ?(?:id|name|key|no|number|tag))?|id|name|key"
)
# The project's own choices, with their cases in tests/readers/test_long_form.py.
# Channels take turns if this share of the rows change their label, and this share have a label and time
# of their own. They follow one another if the time starts again at this share of the changes.
_TURNS_SHARE, _DISTINCT_SHARE, _RESTART_SHARE = 0.3, 0.9, 0.5


@dataclass(frozen=True, kw_only=True)
class Column:
    """A column as its heading and its first rows show it."""

    index: int
    heading: str
    unit: str = ""
    kind: str = "number"
    """Or `timestamp`, `date`, `clock`, `text`, `empty`."""
    sample: Floats = field(default_factory=lambda: np.empty(0))
    """The first values; for timestamps and text, a number for each distinct one."""
    spread: Floats = field(default_factory=lambda: np.empty(0))
    """A few values from all over the file."""


@dataclass(kw_only=True)
class Roles:
    """What each column is for."""

    channels: list[Column] = field(default_factory=list)
    timestamps: list[Column] = field(default_factory=list)
    """A timestamp, or a date and a clock."""
    time: Column | None = None
    time_unit_s: float | None = None
    """None where the file does not say."""
    time_is_fraction: bool = False
    """`time` holds only the part of a second that the timestamps lack."""
    counter: Column | None = None
    label: Column | None = None
    """Names each row's channel, in a table with one row for each channel and time."""

    @property
    def axes(self) -> list[Column]:
        """The numeric columns that order the rows."""
        return [each for each in (self.time, self.counter) if each]


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def names_time(heading: str) -> bool:
    words = _words(split_unit(heading)[0])
    if len(words) > 1 and seconds_in(words[-1]):
        words = words[: -2 if words[-2] == "in" else -1]
    text = " ".join(words)
    return bool(_TIME_NAME.fullmatch(text) or seconds_in(text) or any(map(_TIME_WORD.fullmatch, words)))


def _time_unit_s(column: Column) -> float | None:
    words = _words(column.heading)
    if (tick := re.search(r"[(\[][x×*]? ?(\d+(?:\.\d+)?) ?(\w+)[)\]]$", column.heading)) and seconds_in(
        tick[2]
    ):
        return float(tick[1]) * (seconds_in(tick[2]) or 0) or None
    if joined := re.fullmatch(r"(?:t|time)([mun]s)", "".join(words)):
        return seconds_in(joined[1])
    stated = (column.unit, split_unit(column.heading)[1], *words[:0:-1], column.heading)
    return next((factor for each in stated if (factor := seconds_in(each))), None)


def _steps(column: Column) -> Floats:
    with np.errstate(all="ignore"):
        return np.diff(column.sample[np.isfinite(column.sample)])


def _rises(column: Column) -> bool:
    steps = _steps(column)
    return bool((steps > 0).any() and (steps >= 0).mean() > 0.97)


def _counts(column: Column) -> bool:
    steps = _steps(column)
    return bool(steps.size and (steps == 1).mean() > 0.8 and not np.nan_to_num(column.sample % 1).any())


def _runs_on(column: Column) -> bool:
    """Whether a column keeps rising through the file, as the first rows of a signal may seem to."""
    steps = np.diff(column.spread[np.isfinite(column.spread)])
    return len(steps) < 4 or bool((steps >= 0).mean() > 0.8)


def _is_time(column: Column, is_first: bool) -> bool:
    """By name or unit. `T`, `S` and `x` may be a temperature or a phase, so they must act as a time too."""
    name, stated = split_unit(column.heading)
    stated = column.unit or stated
    if stated and is_unit(stated) and not seconds_in(stated) and not says_nothing(stated):
        return False
    if not (names_time(column.heading) or seconds_in(stated)):
        return False
    steps = _steps(column)
    if not steps.size or (is_first and (len(name) > 2 or name == "t" or seconds_in(stated))):
        return True
    if len(name) > 2 or name == "t":
        return bool(steps.any() and ((steps >= 0).mean() > 0.8 or (steps <= 0).all()))
    return bool((steps >= 0).mean() > 0.8) and _runs_on(column) and (is_first or _is_even(steps))


def _is_even(steps: Floats) -> bool:
    return bool(np.ptp(np.quantile(steps, [0.1, 0.9])) < 0.3 * steps.mean())


def _is_counter(column: Column, is_first: bool) -> bool:
    label = " ".join(_words(column.heading))
    named = _INDEX_NAME.fullmatch(label) or (label == "x" and not seconds_in(column.unit))
    return bool(named and (label or is_first) and _counts(column))


def assign_roles(columns: Sequence[Column], name: str, has_rate: bool, warn: Warn) -> Roles:
    roles = Roles()
    by_kind = {
        kind: [each for each in columns if each.kind == kind] for kind in ("timestamp", "date", "clock")
    }
    # A date column may carry a midnight, which the clock column beside it overrules.
    roles.timestamps = (by_kind["timestamp"] + by_kind["date"])[:1]
    if not by_kind["timestamp"] or np.count_nonzero(_steps(roles.timestamps[0])) < 2:
        roles.timestamps += by_kind["clock"][:1]
    numbers = [each for each in columns if each.kind == "number"]
    roles.counter = next((each for each in numbers[:3] if _is_counter(each, each is numbers[0])), None)
    others = [each for each in numbers if each is not roles.counter]
    times = [each for each in others if _is_time(each, each is others[0] and not roles.timestamps)]
    fraction = (
        others[0] if others and roles.timestamps and _is_fraction(others[0], roles.timestamps[-1]) else None
    )
    if fraction or times:
        roles.time = fraction or max(times[:3], key=_fineness)
        roles.time_unit_s, roles.time_is_fraction = _time_unit_s(roles.time), fraction is not None
    elif len(others) > 1 and not roles.timestamps and _may_be_time(others[0], has_rate):
        roles.time = others[0]
        if others[0].heading not in ("", "0"):
            warn(
                f"no column is named as the time: {quoted(others[0].heading)} rises, and is taken as seconds"
            )
    spare = [each for each in others if each is not roles.time and _repeats_time(each, roles, times, name)]
    taken = {each.index for each in (*roles.axes, *spare)}
    roles.channels = [
        each for each in columns if each.kind in ("number", "empty") and each.index not in taken
    ]
    roles.label = _channel_label(columns, roles)
    return roles


def _fineness(column: Column) -> tuple[bool, int]:
    name = split_unit(column.heading)[0]
    return len(name) > 2 or name == "t", int(np.count_nonzero(_steps(column)))


def _is_fraction(column: Column, timestamp: Column) -> bool:
    unit_s = seconds_in(column.heading) or seconds_in(column.unit)
    if (
        not unit_s
        or unit_s >= 1
        or column.index != timestamp.index + 1
        or np.count_nonzero(_steps(timestamp)) > 0.6 * len(timestamp.sample)
    ):
        return False
    return bool(np.fmax.reduce(column.sample, initial=0) * unit_s < 1)


def _may_be_time(column: Column, has_rate: bool) -> bool:
    """Whether a first column with no telling name is the time."""
    if (
        not _rises(column)
        or column.unit
        or split_unit(column.heading)[1]
        or re.search("(?i)freq", column.heading)
    ):
        return False
    if describe_headings([column.heading])[0].quantity != "other":
        return False
    if len(column.spread) > 4 and not _runs_on(column):
        # A clock that starts again is still even, to its last digit; a rising signal is not.
        return bool(np.ptp(_steps(column)[:100]) < 1e-3 * _steps(column)[:100].mean())
    return len(column.spread) > 4 or _is_even(_steps(column)) or not has_rate


def _repeats_time(column: Column, roles: Roles, times: list[Column], name: str) -> bool:
    """Whether a column is one more time axis, as where each channel has its own."""
    if roles.time is None:
        return False
    same = np.array_equal(column.sample, roles.time.sample, equal_nan=True)
    if same and (column.heading == roles.time.heading or _rises(column)):
        return True
    is_named = any(column is each for each in times) and _fineness(column)[0]
    # As `Time 1, Va, Time 2, Ia`. Side by side, two clocks are no pair of axes.
    numbered_alike = (
        re.sub(r"[\d\W_]", "", column.heading) == re.sub(r"[\d\W_]", "", roles.time.heading)
        and column.unit == roles.time.unit
        and abs(column.index - roles.time.index) > 1
        and (is_named or re.fullmatch(r"[txTX][\W_]?\d+", column.heading))
        and _runs_on(column)
    )
    if column.heading != roles.time.heading and not numbered_alike:
        return is_named and _rises(column)
    if column.heading and _rises(column):
        raise InputError(
            f"{name}: columns {roles.time.index + 1} and {column.index + 1} give their channels different "
            "times; export the channels on one time axis, or one to a file",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    return False


def _channel_label(columns: Sequence[Column], roles: Roles) -> Column | None:
    """Find the column that names each row's channel, without which the rows would pass for one channel."""
    clock = roles.time or (roles.timestamps[-1] if roles.timestamps else None)
    if clock is None or len(clock.sample) < 12:
        return None
    for column in columns:
        if column is clock or column is roles.counter or len(column.sample) != len(clock.sample):
            continue
        heading = " ".join(_words(column.heading))
        named = bool(_LABEL_NAME.fullmatch(heading)) or (not heading and column.index < clock.index)
        whole = column.kind == "number" and not np.nan_to_num(column.sample % 1).any()
        if (column.kind == "text" or (named and whole)) and _tells_channels(column, clock, named):
            return column
    return None


def _tells_channels(label: Column, clock: Column, named: bool) -> bool:
    changes = np.diff(label.sample) != 0
    count = len(np.unique(label.sample))
    if 1 < count <= len(label.sample) / 3:
        # By turns: rows share their time, and then differ in their label.
        pairs = np.unique(np.column_stack([clock.sample, label.sample]), axis=0)
        if (np.diff(clock.sample) == 0).mean() > _TURNS_SHARE:
            return len(pairs) > _DISTINCT_SHARE * len(label.sample)
        if named and changes.mean() > _TURNS_SHARE:
            return True
    # One after another: the time starts again wherever the label changes, and nowhere else.
    # The order of timestamps is known here only as text, in which a time of day falls at midnight.
    if clock.kind != "number" and not named:
        return False
    for labels, times in ((label.sample, clock.sample), (label.spread, clock.spread)):
        changes, falls = np.diff(labels) != 0, np.diff(times) < 0
        if falls.any() and not (falls & ~changes).any() and falls.sum() > _RESTART_SHARE * changes.sum():
            return not falls.all() and (named or count < len(label.sample) / 3)
    return False
