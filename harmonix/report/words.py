"""Names, times and numbers as the page writes them."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from harmonix.formatting import duration_text, rounded

UNKNOWN = "–"

_DAY_S = 86_400
_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def plain(text: str) -> str:
    """Spell out what XML cannot hold, and what would reorder the text around it."""
    if text.isprintable():
        return text
    return "".join(
        each.encode("unicode_escape").decode()
        if each in _REORDERING or unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp")
        else each
        for each in text
    )


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str], most: int = 4) -> str:
    """Such as `a, b and c`, or `a, b and 3 more`."""
    items = list(dict.fromkeys(names))
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def short_names(names: Sequence[str], cells: int) -> list[str]:
    """Labels for a chart, cut in the middle, and numbered where cutting makes two alike."""
    cut = [shortened(name, cells) for name in names]
    uses = Counter(cut)
    return [label if uses[label] == 1 else f"{label} [{place}]" for place, label in enumerate(cut, 1)]


def shortened(name: str, cells: int) -> str:
    text = plain(name)
    if cells_of(text) <= cells:
        return text
    head, tail = text[:cells], text[-cells:]
    while cells_of(head) > cells // 2:
        head = head[:-1]
    while cells_of(tail) > (cells - 1) // 2:
        tail = tail[1:]
    return f"{head}…{tail}"


def cells_of(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def amount(value: float | None, unit: str | None, sd: float = 0.0, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{rounded(value, sd, digits=digits)}\xa0{unit or ''}".rstrip()


def percent(value: float | None, sd: float = 0.0) -> str:
    """A level, without its sign: three digits at most, and fewer where `sd` leaves them in doubt."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return rounded(value, sd, digits=3, max_decimals=2)


def fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else UNKNOWN


def margin(margin_pct: float) -> str:
    """With its sign, which rounding must not hide."""
    if not math.isfinite(margin_pct):
        return UNKNOWN
    decimals = 0 if abs(margin_pct) >= 9.95 else 1 if abs(margin_pct) >= 0.05 else 3
    return f"{margin_pct:+.{decimals}f}".replace("-", "−")


def length(seconds: float) -> str:
    return f"{seconds / _DAY_S:.3g} days" if seconds >= 2 * _DAY_S else duration_text(seconds)


def clock(time_s: float) -> str:
    """Seconds from 1970 as a UTC stamp, to the second."""
    return str(np.datetime64(math.floor(time_s + 1e-4), "s")).replace("T", " ")


def period(first_s: float, last_s: float) -> str:
    start, end = clock(first_s), clock(last_s)
    return f"{start} UTC" if start == end else f"{start} to {end.removeprefix(start[:11])} UTC"


def epoch_s(time: np.datetime64) -> float:
    return math.nan if np.isnat(time) else int(time.astype("M8[us]").astype(np.int64)) / 1e6
