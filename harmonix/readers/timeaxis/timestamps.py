"""Dates and times of day written as text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.stored import Warn
from harmonix.settings import NAME_OF

DAY_S = 86400.0
EPOCH = datetime(1970, 1, 1)
# A timestamp's parts: three date fields as one number, seconds of the day, and the zone's offset in seconds.
PARTS = 3

_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<y>0000)[-/.年](?P<m>00?)[-/.月](?P<d>00?)日?|(?P<y2>0000)(?P<m2>00)(?P<d2>00)(?=[t _])"
    r"|(?P<a>00?)(?P<mark>[-/.])(?P<b>00?)(?P=mark)(?P<y3>0000|00)"
    r"|(?P<d4>00?)[- ./]+(?P<name>[a-z]{3,9})[- ./,]+(?P<y4>0000|00)"
    r"|(?P<name5>[a-z]{3,9})\.? (?P<d5>00?),? (?P<y5>0000))"
)
_TIME = (
    r"(?:(?P<days>0{1,4}) days?,? )?(?P<h>0{1,3}):(?P<min>00?)(?::(?P<s>00?))?"
    r"(?:(?:[.,]|(?<=:00:00):)(?P<f>0{1,20}))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?: ?(?P<sign>[+-])(?P<zh>00?)(?::?(?P<zm>00))?)?"
)
_TIMESTAMP = re.compile(rf"[ '\"]*(?:{_DATE})?(?:(?:^|(?<=[ '\"])|[t_, -] *){_TIME})?[ '\"]*")
_TO_SHAPE = str.maketrans("123456789\xa0\u202f", "000000000  ")


class BadTimestampError(ValueError):
    """The timestamp at this index is no date or time."""

    def __init__(self, index: int) -> None:
        self.index = index


@lru_cache(maxsize=512)
def _match(shape: str) -> re.Match[str] | None:
    found = _TIMESTAMP.fullmatch(shape.lower()) if len(shape) < 80 and "0" in shape else None
    name = found and (found["name"] or found["name5"])
    return None if name and name[:3] not in _MONTH_NAMES else found


def timestamp_kind(text: str) -> str | None:
    """Return `date`, `clock` or `timestamp` (both) for text that is one."""
    found = _match(text.translate(_TO_SHAPE))
    if not found:
        return None
    has_date = any(found[each] for each in ("y", "y2", "y3", "y4", "y5"))
    return "timestamp" if has_date and found["h"] else "date" if has_date else "clock"


def parse_timestamps(texts: Array) -> Floats:
    """Parse an array of UTF-8 byte strings into (PARTS, timestamps), NaN where a part is absent.

    Timestamps that differ only in their digits are parsed together, from the layout of the first.
    """
    parts = np.full((PARTS, len(texts)), np.nan)
    letters = np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), texts.itemsize)
    digits = letters - np.uint8(ord("0"))
    shapes = np.where(digits < 10, np.uint8(ord("0")), letters).view(texts.dtype)[:, 0]
    todo = np.arange(len(texts))
    while todo.size:
        same = shapes[todo] == shapes[todo[0]]
        rows, todo = todo[same], todo[~same]
        shape = shapes[rows[0]].decode("utf-8", "replace")
        if shape.strip().lower() in ("", "nat", "nan", "null"):
            continue
        found = _match(shape.translate(_TO_SHAPE))
        if not found:
            raise BadTimestampError(int(rows[0]))
        parts[:, rows], valid = _read_fields(found, shape, digits[rows])
        if not valid.all():
            raise BadTimestampError(int(rows[valid.argmin()]))
    return parts


def _read_fields(found: re.Match[str], shape: str, digits: Array) -> tuple[Floats, Array]:
    def number(*names: str) -> Floats:
        name = next((each for each in names if found[each]), None)
        if name is None:
            return np.zeros(len(digits))
        begin, width = len(shape[: found.start(name)].encode()), len(found[name])
        value: Floats = digits[:, begin : begin + width] @ 10.0 ** np.arange(width - 1, -1, -1)
        return value

    parts = np.full((PARTS, len(digits)), np.nan)
    valid = np.ones(len(digits), dtype=bool)
    if any(found[each] for each in ("y", "y2", "y3", "y4", "y5")):
        parts[0], valid = _date_code(found, number)
    if found["h"]:
        hour, minute, second = number("h"), number("min"), number("s")
        if found["f"] and not found["s"]:  # Minutes and seconds, as a spreadsheet shortens a time.
            hour, minute, second = 0 * hour, hour, minute
        if found["half"]:
            hour = np.where(hour <= 12, hour % 12 + 12 * (found["half"][0] == "p"), hour)
        hour += 24 * number("days")
        parts[1] = 3600 * hour + 60 * minute + second + number("f") / 10.0 ** len(found["f"] or "")
        valid &= (minute < 60) & (second <= 60) & (np.isnan(parts[0]) | (hour <= 24))
        if found["sign"] or found["utc"]:
            parts[2] = (3600 * number("zh") + 60 * number("zm")) * (-1 if found["sign"] == "-" else 1)
    return parts, valid


def _date_code(found: re.Match[str], number: Callable[..., Floats]) -> tuple[Floats, Array]:
    """Return yyyymmdd; negative, as yyyyddmm or yyyymmdd, where the text leaves the order open.

    A date with dots, which by custom has the day first, is marked by a further half.
    """
    year = number("y", "y2", "y3", "y4", "y5")
    if len(found["y3"] or found["y4"] or "") == 2:
        year += np.where(year >= 70, 1900, 2000)
    month, day = number("m", "m2", "b"), number("d", "d2", "a", "d4", "d5")
    if name := found["name"] or found["name5"]:
        month += _MONTH_NAMES.index(name[:3]) + 1
    sign = -1 if found["mark"] else 1
    valid = ~np.isnan(_days(year, month, day))
    if sign < 0:
        valid |= ~np.isnan(_days(year, day, month))
    return sign * (year * 10000 + month * 100 + day + 0.5 * (found["mark"] == ".")), valid


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Return days since 1970, NaN for a date that does not exist."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    first, following = months.astype("M8[D]").astype(float), (months + 1).astype("M8[D]").astype(float)
    exists = (
        (year >= 2) & (year < 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    )
    return np.where(exists, first + day - 1, np.nan)


def _code_days(codes: Floats, month_first: bool) -> Floats:
    size = np.floor(np.abs(codes))
    year, month, day = size // 10000, size // 100 % 100, size % 100
    swap = (codes < 0) & month_first
    return _days(year, np.where(swap, day, month), np.where(swap, month, day))


def _month_first(codes: Floats, order: str | None, american: bool, name: str, warn: Warn) -> bool:
    """Settle 01/02/2024 by the user's word, or else from all of the file's dates."""
    if not (codes < 0).any():
        return False
    spans = [float(np.ptp(_code_days(codes, each))) for each in (False, True)]
    if np.isnan(spans).all():
        raise InputError(
            f"{name}: some dates have the day first and some the month; write them as 2024-01-31",
            code=ErrorCode.AMBIGUOUS,
        )
    if order:
        if np.isnan(spans[order == "mdy"]):
            raise InputError(
                f"{name}: some dates do not exist with {NAME_OF.date_order} {order}; leave it out",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        return order == "mdy"
    if np.isnan(spans).any() or (codes[codes < 0] % 1).all():
        return bool(np.isnan(spans[0]))
    if min(spans) < len(codes) + 1 < max(spans):
        return spans[1] < spans[0]
    month_first = american if spans[0] == spans[1] else spans[1] < spans[0]
    used, other = (
        EPOCH + timedelta(days=_code_days(codes, each)[0]) for each in (month_first, not month_first)
    )
    if used != other:
        warn(
            f"the date could be {used:%Y-%m-%d} or {other:%Y-%m-%d}: the first is used; "
            f"give {NAME_OF.date_order} {'dmy' if month_first else 'mdy'} for the second"
        )
    return month_first


def resolve_timestamps(
    blocks: Callable[[], Iterator[Floats]],
    zone: tzinfo | None,
    date_order: str | None,
    american: bool,
    name: str,
    warn: Warn,
) -> tuple[SpooledSeries, datetime | None]:
    """Return seconds from an origin, and the origin: None without dates, naive without a zone."""
    codes, zoned, latest_s = np.empty(0), False, 0.0
    for block in blocks():
        codes = np.union1d(codes, block[0][~np.isnan(block[0])])
        zoned |= not np.isnan(block[2]).all()
        latest_s = max(latest_s, float(np.fmax.reduce(block[1], initial=0)))
    if not codes.size:
        return SpooledSeries(name, _past_midnight(blocks(), DAY_S if latest_s > 3600 else 3600.0)), None
    days = _code_days(codes, _month_first(codes, date_order, american, name, warn))
    first_day = float(days.min())

    def local_s() -> Iterator[Floats]:
        for code, clock_s, offset_s in blocks():
            day = np.where(
                np.isnan(code), np.nan, days[np.minimum(np.searchsorted(codes, code), len(days) - 1)]
            )
            # A spreadsheet writes midnight as the bare date.
            yield (day - first_day) * DAY_S + np.nan_to_num(clock_s) - (offset_s if zoned else 0)

    return in_zone(local_s(), EPOCH + timedelta(days=first_day), UTC if zoned else zone, name, warn)


def _past_midnight(blocks: Iterator[Floats], period_s: float) -> Iterator[Floats]:
    added_s, last_s = 0.0, np.nan
    for _, clock_s, _ in blocks:
        known = np.flatnonzero(~np.isnan(clock_s))
        if known.size:
            turns = np.cumsum(np.diff(clock_s[known], prepend=last_s) < -0.75 * period_s)
            last_s = clock_s[known[-1]]
            clock_s[known] += added_s + turns * period_s
            added_s += turns[-1] * period_s
        yield clock_s


def in_zone(
    blocks: Iterator[Floats], origin: datetime, zone: tzinfo | None, name: str, warn: Warn
) -> tuple[SpooledSeries, datetime]:
    """Turn seconds on a wall clock into seconds of UTC, through any change of daylight saving."""
    if zone is None:
        return SpooledSeries(name, blocks), origin
    if (fixed := zone.utcoffset(None)) is not None:
        return SpooledSeries(name, blocks), origin.replace(tzinfo=UTC) - fixed
    series = SpooledSeries(name)
    latest_s, repeating_until_s, ambiguous, repeated = -np.inf, -np.inf, False, False
    for local_s in blocks:
        known = np.flatnonzero(~np.isnan(local_s))
        times_s = local_s[known]
        quarters, which = np.unique(times_s // 900, return_inverse=True)
        instants = [origin + timedelta(seconds=900 * each) for each in quarters]
        offsets = [
            [zone.utcoffset(each.replace(fold=fold)) or timedelta() for each in instants] for fold in (0, 1)
        ]
        early_s, late_s = np.array([[each.total_seconds() for each in row] for row in offsets])[:, which]
        # The repeated hour's second pass begins where the clock falls back.
        highest_s = np.maximum.accumulate(np.r_[latest_s, times_s])
        fell = (
            (early_s > late_s) & (np.diff(times_s, prepend=latest_s) <= 0) & (times_s < highest_s[:-1] - 60)
        )
        until_s = np.maximum.accumulate(np.r_[repeating_until_s, np.where(fell, times_s + 7200, -np.inf)])
        local_s[known] -= np.where(times_s < until_s[1:], late_s, early_s)
        latest_s, repeating_until_s = highest_s[-1], until_s[-1]
        ambiguous, repeated = ambiguous or bool((early_s != late_s).any()), repeated or bool(fell.any())
        series.append(local_s[None])
    if ambiguous and not repeated:
        warn(
            "some timestamps fall in the hour of a clock change: the offset before the change is used; "
            f"give {NAME_OF.timezone} as an offset to overrule"
        )
    return series, origin.replace(tzinfo=UTC)
