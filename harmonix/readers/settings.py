"""How a file is to be read. Field names are the command line's option names."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from numbers import Real

from harmonix.errors import SettingsError

INPUT_FORMATS = ("comtrade", "csv", "parquet", "wav")
DATE_ORDERS = ("dmy", "mdy")

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ReadSettings:
    """What a file does not say about itself, or says wrongly."""

    channel: tuple[str, ...] = ()
    """Names or globs of the channels to keep; all of them if empty."""
    rate: float | None = None
    """Samples per second. Overrules the file's time axis."""
    nominal_frequency: float | None = None
    """In hertz. Overrules the header and the signal."""
    encoding: str | None = None
    timezone: str | None = None
    """Of stamps that carry no zone: a name such as `Europe/Berlin`, or an offset such as `+05:30`."""
    date_order: str | None = None
    """`dmy` or `mdy`: how to read a date such as 01/02/2024."""
    station: str | None = None
    input_format: str | None = None
    scale: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Factors by channel name or glob, such as a probe's ratio."""
    primary: bool = False
    """Convert secondary values to primary ones by the file's transformer ratios."""

    def __post_init__(self) -> None:
        names = (self.channel,) if isinstance(self.channel, str) else tuple(self.channel)
        object.__setattr__(self, "channel", names)
        object.__setattr__(self, "scale", dict(self.scale))
        if not all(isinstance(name, str) and name for name in (*names, *self.scale)):
            raise SettingsError("--channel and --scale need a channel's name or a glob such as 'V*'")
        for option, value in (("--rate", self.rate), ("--nominal-frequency", self.nominal_frequency)):
            if value is not None and not (_is_finite(value) and value > 0):
                raise SettingsError(f"{option} is {value!r}: give a positive number of hertz")
        for name, factor in self.scale.items():
            if not _is_finite(factor) or factor == 0:
                raise SettingsError(f"--scale {name}={factor!r}: give a finite factor other than 0")
        if self.input_format is not None and self.input_format not in INPUT_FORMATS:
            choices = ", ".join(INPUT_FORMATS)
            raise SettingsError(f"--input-format is {self.input_format!r}: choose one of {choices}")
        if self.date_order not in (None, *DATE_ORDERS):
            raise SettingsError(f"--date-order is {self.date_order!r}: choose dmy or mdy")
        if self.station is not None and not self.station.strip():
            raise SettingsError("--station is empty: give a name")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            parse_timezone(self.timezone)


def parse_timezone(name: str) -> tzinfo:
    """Return the zone that an IANA name or an offset from UTC stands for."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-span if offset[1] == "-" else span)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError(
            f"--timezone {name!r} is unknown: give a name such as Europe/Berlin or an offset such as +05:30"
        ) from None


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_encoding(name: str) -> None:
    try:
        # Codecs such as `hex` exist but give no text; only decoding shows that.
        b"a".decode(codecs.lookup(name).name, "replace")
    except (LookupError, ValueError):
        raise SettingsError(
            f"--encoding {name!r} is unknown: give one such as utf-8, utf-16, gbk, cp1251 or latin-1"
        ) from None
