"""Names, counts, times and numbers as text, for messages, the terminal and the report."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import datetime, timedelta

UNKNOWN = "–"

_DAY_S = 86_400
# Control characters, line separators, overrides of the writing direction, and what XML cannot hold.
_ACTIVE = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"


def printable(text: str) -> str:
    """Spell out the characters that a terminal or a browser would obey, such as escape as `\\x1b`."""
    if text.isprintable():
        return text
    return re.sub(_ACTIVE, lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(text: str, most: int = 40) -> str:
    """Quote the first `most` characters of a file's text for a message."""
    text = text.strip()
    return repr(text if len(text) <= most else text[:most] + "…")


def counted(count: float, noun: str) -> str:
    """Such as `1 gap` or `1,200 gaps`."""
    return f"1 {noun}" if count == 1 else f"{count:,.0f} {noun}s"


def listed(names: Iterable[str], most: int = 4) -> str:
    """Such as `a, b and c`, or `a, b and 3 more`. Each name is given once."""
    items = list(dict.fromkeys(names))
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentences(*parts: str) -> str:
    """Join those that are not empty."""
    return " ".join(filter(None, parts))


def part_note(which: str, shown: int, total: int, verb: str = "listed") -> str:
    """Such as `The first 60 of 75 are listed.`, or nothing if all are shown."""
    return f"The {which} {shown} of {total:,} are {verb}." if total > shown else ""


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def cells_of(text: str) -> int:
    """The width in a terminal: an East Asian letter takes two cells, and a combining accent none."""
    spacing = (each for each in text if not unicodedata.combining(each))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in spacing)


def shortened(name: str, cells: int) -> str:
    """A printable label of at most so many cells, cut in the middle."""
    text = printable(name)
    if cells_of(text) <= cells:
        return text
    head, tail = text[:cells], text[-cells:]
    while cells_of(head) > (cells - 1) // 2:
        head = head[:-1]
    while cells_of(tail) > cells // 2:
        tail = tail[1:]
    return f"{head.rstrip()}…{tail.strip()}"


def short_names(names: Iterable[str], cells: int, *, numbered: bool = False) -> dict[str, str]:
    """Each name shortened. Those that this would confuse are left whole, or else `numbered`."""
    labels = {name: shortened(name, cells) for name in names}
    uses = Counter(labels.values())
    for place, (name, label) in enumerate(labels.items(), 1):
        if uses[label] > 1:
            labels[name] = f"{label} [{place}]" if numbered else printable(name)
    return labels


def decimals_for(sd: float) -> int:
    """The decimal places that show `sd` to one digit, or to two if the first is a 1."""
    if not 0 < sd < math.inf:
        return 15
    return max(-math.floor(math.log10(sd / 1.95)), 0)


def rounded(value: float, sd: float = 0.0, *, digits: int = 4, max_decimals: int = 15) -> str:
    """`value` to at most `digits` significant digits, and to fewer where `sd` does not support them."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = int(f"{value:.{digits - 1}e}".partition("e")[2])
    # However large `sd` is, a value keeps its first digit.
    decimals = max(min(digits - 1 - magnitude, decimals_for(sd), max_decimals), -magnitude, 0)
    if not -5 <= magnitude < 9:
        return f"{value:.{min(digits - 1, 2)}e}"
    return f"{value:.{decimals}f}"


def with_sd(value: float, sd: float, *, max_decimals: int = 4) -> str:
    """Such as `49.99 ± 0.02`. An `sd` too small for `max_decimals` is rounded up, never to zero."""
    decimals = min(decimals_for(sd), max_decimals)
    return f"{value:z.{decimals}f} ± {max(sd, 10.0**-decimals):.{decimals}f}"


def amount(value: float | None, unit: str | None, sd: float = 0.0, digits: int = 4) -> str:
    """Such as `230.7 V`, with a no-break space."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{rounded(value, sd, digits=digits)}\xa0{printable(unit or '')}".rstrip()


def percent(value: float | None, sd: float = 0.0, max_decimals: int = 2) -> str:
    """A level, without the % sign: three digits at most, and fewer where `sd` does not support them."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return rounded(value, sd, digits=3, max_decimals=max_decimals)


def with_minus(text: str) -> str:
    """Numbers with the minus sign of print, in place of the hyphen."""
    return text.replace("-", "−")


def fixed(value: float, decimals: int) -> str:
    return with_minus(f"{value:z.{decimals}f}") if math.isfinite(value) else UNKNOWN


def tabular(value: float | None, decimals: int = 2) -> str:
    """For a narrow column: one decimal fewer from 10, and two fewer from 100."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return fixed(value, max(decimals - (abs(value) >= 9.995) - (abs(value) >= 99.95), 0))


def prefixed(value: float, scale: float, unit: str) -> str:
    """Such as `1.50 kW`, with the prefix that suits `scale`, so that a row's values can be compared."""
    if not math.isfinite(value):
        return UNKNOWN
    thousands = min(max(math.floor(math.log10(scale) / 3), -1), 3) if scale > 0 else 0
    return f"{tabular(value / 1000**thousands)} {('m', '', 'k', 'M', 'G')[thousands + 1]}{unit}"


def margin(margin_pct: float) -> str:
    """With its sign, which rounding must not hide."""
    if not math.isfinite(margin_pct):
        return UNKNOWN
    decimals = 0 if abs(margin_pct) >= 9.95 else 1 if abs(margin_pct) >= 0.05 else 3
    return with_minus(f"{margin_pct:+.{decimals}f}")


def range_text(low: str, high: str) -> str:
    """Such as `49.9 to 50.1`, or one value where both ends read alike."""
    return low if low == high else f"{low} to {high}"


def duration_text(seconds: float, *, days: bool = False) -> str:
    """Such as `200 ms` or `20 min`. With `days`, 48 h or more are given in days."""
    if days and seconds >= 2 * _DAY_S:
        return f"{seconds / _DAY_S:.3g} days"
    for unit, size, below in (("ms", 1e-3, 1.0), ("s", 1.0, 600.0), ("min", 60.0, 7200.0)):
        if seconds < below * 0.9995:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 3600:.4g} h"


def rate_text(rate_hz: float) -> str:
    for unit, size in (("MHz", 1e6), ("kHz", 1e3)):
        if rate_hz >= size * 0.99999:
            return f"{rate_hz / size:.5g} {unit}"
    return f"{rate_hz:.5g} Hz"


def clock_text(time_s: float) -> str:
    """Seconds from 1970 as a timestamp in UTC, to the second."""
    try:
        return (datetime(1970, 1, 1) + timedelta(seconds=math.floor(time_s + 1e-4))).isoformat(" ")
    except OverflowError:
        return UNKNOWN


def period_text(first_s: float, last_s: float) -> str:
    """Such as `2024-03-01 10:00:00 to 10:05:00 UTC`, from seconds since 1970."""
    start, end = clock_text(first_s), clock_text(last_s)
    return f"{start} UTC" if start == end else f"{start} to {end.removeprefix(start[:11])} UTC"
