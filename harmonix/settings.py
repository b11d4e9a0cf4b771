"""What settings share: how messages name them, and how lengths, bands, times and numbers are given."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any, TypeGuard, TypeVar

from harmonix.errors import SettingsError

LengthLike = str | float | timedelta
BandLike = str | Sequence[float | None]
TimeLike = str | date | datetime
Settings = TypeVar("Settings")

_as_flags: ContextVar[bool] = ContextVar("as_flags", default=False)

_LENGTH = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(s|ms|min|c)\s*", re.IGNORECASE)
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0}
# One sample of a 10 MHz travelling-wave recorder. A shorter window or hop is a slip of the exponent.
_MIN_LENGTH_S, _MIN_CYCLES = 1e-7, 5e-6
_MAX_TOML_DEPTH = 16


class _Names:
    def __getitem__(self, setting: str) -> str:
        return f"--{setting.replace('_', '-')}" if _as_flags.get() else f"`{setting}`"

    def __getattr__(self, setting: str) -> str:
        if setting.startswith("_"):
            raise AttributeError(setting)
        return self[setting]


NAME_OF = _Names()
"""A setting as the caller writes it: `NAME_OF.bus_voltage` is the field in Python, else --bus-voltage.

Use it when the message is made, never in a module's constants.
"""


@contextmanager
def named_as_flags() -> Iterator[None]:
    """Inside this block, messages name the command line's flags."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def are_named_as_flags() -> bool:
    return _as_flags.get()


def build_settings(settings_type: type[Settings], options: Mapping[str, Any]) -> Settings:
    """Fill a settings dataclass from the options named like its fields; the rest keep their defaults."""
    names = [field.name for field in fields(settings_type)]  # type: ignore[arg-type]
    return settings_type(**{name: options[name] for name in names if options.get(name) is not None})


def parse_toml(data: bytes) -> dict[str, Any]:
    """Parse a file of settings in UTF-8, or in the UTF-16 that PowerShell writes. Raises ValueError."""
    import tomllib

    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig")
    try:
        content = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        content = None
    if content is None or _is_deeper(content, _MAX_TOML_DEPTH):
        raise ValueError(f"its lists or tables lie more than {_MAX_TOML_DEPTH} deep in one another")
    return content


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(each, levels - 1) for each in inner)


def is_number(value: object) -> TypeGuard[float]:
    """Whether this is a finite real number, and no truth value."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_positive(setting: str, value: object, unit: str) -> None:
    if value is not None and not (is_number(value) and value > 0):
        raise SettingsError(f"{NAME_OF[setting]} is {value!r}: give a positive number of {unit}")


def check_choice(setting: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{NAME_OF[setting]} {value!r}: give one of {', '.join(choices)}")


def as_seconds(given: object) -> object:
    """A timedelta in seconds, and anything else as it is."""
    return given.total_seconds() if isinstance(given, timedelta) else given


def settle_range(settings: Any, *, allow_auto: bool = False) -> None:
    """Keep `start` and `end` as seconds, and refuse a pair that no recording could satisfy."""
    for name in ("start", "end"):
        set_field(settings, name, as_seconds(getattr(settings, name)))
    start_s, end_s = None if allow_auto and settings.start == "auto" else settings.start, settings.end
    if start_s is not None and not (is_number(start_s) and start_s >= 0):
        raise SettingsError(f"{NAME_OF.start} {start_s!r}: give seconds from the first sample, zero or more")
    if end_s is not None and not (end_s == math.inf or (is_number(end_s) and end_s > (start_s or 0))):
        raise SettingsError(f"{NAME_OF.end} {end_s!r}: give a time after the start, {start_s or 0} s")


def set_field(settings: object, name: str, value: Any) -> None:
    """Put a frozen field into its one stored form, so that equal settings compare and hash alike."""
    object.__setattr__(settings, name, value)


@dataclass(frozen=True)
class Length:
    """A window or a hop: so many seconds, or nominal cycles. `all` is infinitely many seconds."""

    value: float
    in_cycles: bool = False

    @classmethod
    def parse(cls, given: LengthLike, setting: str) -> Length:
        text = _length_text(given)
        if text.strip().lower() == "all":
            return cls(math.inf)
        match = _LENGTH.fullmatch(text)
        if not match or not 0 < float(match[1]) < math.inf:
            raise SettingsError(
                f"{NAME_OF[setting]} {given!r}: give a length such as 0.2s, 30ms, 10c (cycles) or all"
            )
        unit = match[2].lower()
        length = cls(float(match[1]) * _SECONDS.get(unit, 1.0), in_cycles=unit == "c")
        if length.value < (_MIN_CYCLES if length.in_cycles else _MIN_LENGTH_S):
            raise SettingsError(
                f"{NAME_OF[setting]} {given!r}: give at least {_MIN_LENGTH_S:g}s or {_MIN_CYCLES:g}c, "
                "such as 0.2s or 10c (cycles)"
            )
        return length


def _length_text(given: object) -> str:
    seconds = as_seconds(given)
    return f"{float(seconds)!r}s" if is_number(seconds) else str(given)


def settle_lengths(settings: Any) -> None:
    """Check `window` and `hop`, and keep them as text."""
    for name in ("window", "hop"):
        if (given := getattr(settings, name)) is not None:
            Length.parse(given, name)
            set_field(settings, name, _length_text(given))


def parse_band(given: BandLike | None, example: str) -> tuple[float, float]:
    """The edges in hertz of `LO:HI`, or of a pair. An edge that is left out is open."""
    try:
        low, high = _band_text(":" if given is None else given).split(":")
        low_hz, high_hz = float(low.strip() or 0), float(high.strip() or math.inf)
    except (TypeError, ValueError):
        low_hz = high_hz = math.nan
    if not 0 <= low_hz < high_hz:
        raise SettingsError(
            f"{NAME_OF.band} {given!r}: give LO:HI in hertz, the lower first, such as {example}"
        )
    return low_hz, high_hz


def _band_text(given: BandLike) -> str:
    if isinstance(given, str):
        return given
    return ":".join("" if edge is None else repr(float(edge)).removesuffix(".0") for edge in given)


def settle_band(settings: Any, example: str) -> None:
    """Check `band`, and keep it as text."""
    if settings.band is not None:
        parse_band(settings.band, example)
        set_field(settings, "band", _band_text(settings.band))


def parse_time(given: TimeLike, setting: str) -> datetime:
    """An ISO 8601 date or time, in UTC. One with no zone is taken as UTC."""
    try:
        time = datetime.fromisoformat(str(given))
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise SettingsError(
            f"{NAME_OF[setting]} {given!r}: give a time such as 2025-01-06 or 2025-01-06T08:00+01:00"
        ) from None


def parse_period(since: TimeLike | None, until: TimeLike | None) -> tuple[float, float]:
    """The first instant and the first one left out, in seconds from 1970. An end that is None is open."""
    first_s = -math.inf if since is None else parse_time(since, "since").timestamp()
    stop_s = math.inf if until is None else parse_time(until, "until").timestamp()
    if stop_s <= first_s:
        raise SettingsError(f"{NAME_OF.until} {until}: give a time after {NAME_OF.since} {since}")
    return first_s, stop_s
