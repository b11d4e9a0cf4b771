"""How a file is to be read. Field names are the command line's option names."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo

from harmonix.channels.matching import as_pattern, as_patterns
from harmonix.errors import SettingsError
from harmonix.readers.formats import READABLE
from harmonix.settings import NAME_OF, check_choice, check_positive, is_number, set_field

INPUT_FORMATS = tuple(READABLE)
DATE_ORDERS = ("dmy", "mdy")

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ReadSettings:
    """What a file does not say about itself, or says wrongly.

    Parameters
    ----------
    channel : str, int or a sequence of them, optional
        The channels to keep, in this order; by default all. Each is a name, a heading as written, a glob
        such as ``"V*"``, or an index from 0, so that ``2`` and ``"@3"`` are both the third analog channel.
        An exact match wins. If there is none, letter case is ignored.
    rate : float, optional
        The sample rate [Hz]. It replaces the file's time axis, gaps included.
    nominal_frequency : float, optional
        The grid's frequency [Hz]. It overrules the header and the signal.
    encoding : str, optional
        Of the file's text, such as ``"gbk"``. By default it is detected.
    timezone : str or datetime.tzinfo, optional
        Of timestamps that carry no zone: a name such as ``"Europe/Berlin"``, an offset such as
        ``"+05:30"``, a ``zoneinfo.ZoneInfo`` or a ``datetime.timezone``. By default UTC.
    date_order : {"dmy", "mdy"}, optional
        How to read a date such as 01/02/2024. By default the file's other dates settle it.
    station : str, optional
        The place's name in the results. By default the file's own, else its folder's name.
    input_format : str, optional
        One of ``harmonix.readers.INPUT_FORMATS``, such as ``"csv"``. By default it is detected.
    scale : mapping, optional
        Factors to multiply channels by, for example a probe's ratio. Keys are as in `channel`.
    primary : bool, default False
        Convert secondary values to primary ones by the file's transformer ratios.
    columns : mapping, optional
        What the columns of a meter's log hold, by heading or glob: ``{"Ch 7": "voltage THD L1 [%]"}``.
        docs/logs.md gives the words.

    Raises
    ------
    SettingsError
        If a value could not be right for any file.
    """

    channel: tuple[str, ...] = ()
    rate: float | None = None
    nominal_frequency: float | None = None
    encoding: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    station: str | None = None
    input_format: str | None = None
    scale: Mapping[str, float] = field(default_factory=dict, hash=False)
    primary: bool = False
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        set_field(self, "channel", as_patterns(self.channel, "channel"))
        set_field(self, "scale", _factors(self.scale))
        set_field(self, "columns", _meanings(self.columns))
        check_positive("rate", self.rate, "hertz")
        check_positive("nominal_frequency", self.nominal_frequency, "hertz")
        for name, choices in (("input_format", INPUT_FORMATS), ("date_order", DATE_ORDERS)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.station is not None and not (isinstance(self.station, str) and self.station.strip()):
            raise SettingsError(f"{NAME_OF.station} is {self.station!r}: give a name")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.timezone is not None:
            set_field(self, "timezone", _zone_name(self.timezone))
            parse_timezone(self.timezone)


def _factors(given: Mapping[str, float] | None) -> dict[str, float]:
    try:
        factors = dict(given or {})
    except (TypeError, ValueError):
        raise SettingsError(
            f"{NAME_OF.scale} is {given!r}: give factors by channel, such as {{'V*': 100}}"
        ) from None
    for name, factor in factors.items():
        if not is_number(factor) or factor == 0:
            raise SettingsError(f"{NAME_OF.scale} {name}={factor!r}: give a finite factor other than 0")
    return {as_pattern(name, "scale"): factor for name, factor in factors.items()}


def _meanings(given: Mapping[str, str] | None) -> dict[str, str]:
    try:
        meanings = dict(given or {})
    except (TypeError, ValueError):
        raise SettingsError(
            f"{NAME_OF.columns} is {given!r}: give meanings by heading, such as {{'Ch 7': 'Pst L1'}}"
        ) from None
    if meanings:
        from harmonix.readers.logged.mapping import check_mapping

        check_mapping(meanings)
    return meanings


def _zone_name(zone: str | tzinfo) -> str:
    """A zone's stored form: its IANA name, or else its fixed offset."""
    if isinstance(zone, tzinfo):
        # zoneinfo keeps the name in `key`, and pytz in `zone`.
        if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
            return str(name)
        if (offset := zone.utcoffset(None)) is not None:
            return str(timezone(offset)).removeprefix("UTC") or "UTC"
    return str(zone)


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
            f"{NAME_OF.timezone} {name!r} is unknown: give a name such as Europe/Berlin or an offset such "
            "as +05:30"
        ) from None


def _check_encoding(name: str) -> None:
    try:
        # Codecs such as `hex` exist but give no text; only decoding shows that.
        b"a".decode(codecs.lookup(name).name, "replace")
    except (LookupError, TypeError, ValueError):
        raise SettingsError(
            f"{NAME_OF.encoding} {name!r} is unknown: give one such as utf-8, utf-16, gbk, cp1251 or latin-1"
        ) from None
