"""The configuration of a COMTRADE record (IEEE C37.111-1991, -1999, -2013), read by what each line holds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone

from harmonix.errors import InputError
from harmonix.formatting import quoted
from harmonix.readers.limits import MAX_CHANNELS
from harmonix.readers.stored import Warn
from harmonix.recording import Channel
from harmonix.settings import NAME_OF

DATA_TYPES = ("ASCII", "BINARY", "BINARY32", "FLOAT32")

_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_TIMESTAMP = re.compile(
    r"(\d{1,4})[/.-] ?(\d{1,2})[/.-] ?(\d{1,4})[ ,T]+(\d{1,2}): ?(\d{1,2}): ?(\d{1,2})(?:[.,:](\d{0,12}))?"
)
# Skew is a part of one sampling step, and no step of a waveform comes near this.
_MAX_SKEW_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Analog:
    """A channel whose value is `gain * raw + offset`."""

    channel: Channel
    gain: float
    offset: float
    raw_range: tuple[float, float]


@dataclass(kw_only=True)
class ComtradeConfig:
    station: str
    revision: int
    analogs: list[Analog] = field(default_factory=list)
    status_names: list[str] = field(default_factory=list)
    nominal_hz: float | None = None
    rates: list[tuple[float, int]] = field(default_factory=list)
    """Hertz, 0 where only the timestamps tell, and the last sample's number."""
    start: datetime | None = None
    data_type: str = "ASCII"
    timestamp_unit_s: float = 1e-6
    """Seconds in one count of a data row's timestamp."""


class _Lines:
    """The lines that hold anything, as fields, with errors that name the line."""

    def __init__(self, text: str, name: str, first_line: int) -> None:
        lines = enumerate(re.split(r"\r*\n|\r", text), first_line)
        self.lines = [(at, kept) for at, line in lines if (kept := line.strip(" \t\0\x1a"))]
        self.name = name
        self.next = 0

    def peek(self, ahead: int = 0) -> list[str]:
        at = self.next + ahead
        return [_unquoted(each) for each in self.lines[at][1].split(",")] if at < len(self.lines) else []

    def take(self, what: str) -> list[str]:
        fields = self.peek()
        if not fields:
            raise self.error(f"the header ends before {what}; it is cut short, so copy it again")
        self.next += 1
        return fields

    def error(self, problem: str) -> InputError:
        line = self.lines[max(self.next - 1, 0)][0] if self.lines else 1
        return InputError(f"{self.name}, line {line}: {problem}")

    def number(self, text: str, what: str) -> float:
        value = _number(text)
        if value is None:
            raise self.error(f"{what} is {quoted(text)}, not a number; mend the line")
        return value


def parse_config(
    text: str, name: str, warn: Warn, first_line: int = 1, date_order: str | None = None
) -> ComtradeConfig:
    lines = _Lines(text, name, first_line)
    identity = [""] if _counts(lines.peek()) and not _counts(lines.peek(1)) else lines.take("the station")
    year = next((each for each in identity[:1:-1] if re.fullmatch(r"(?:19|20)\d\d", each)), "1991")
    config = ComtradeConfig(station=identity[0], revision=int(year))
    analog_count, status_count = _take_counts(lines, warn)
    config.analogs = [_take_analog(lines, number, warn) for number in range(1, analog_count + 1)]
    # Transformer ratios came with 1999, and so did the day before the month.
    if config.revision == 1991 and any(each.channel.primary_factor for each in config.analogs):
        config.revision = 1999
    for number in range(1, status_count + 1):
        fields = lines.take(f"status channel {number} of {status_count}")
        if len(fields) < 2:
            raise lines.error(
                f"status channel {number} of {status_count} is missing; check the channel counts"
            )
        config.status_names.append(fields[1] or f"D{number}")
    _take_rates(lines, config, warn)
    _take_tail(lines, config, date_order == "mdy" if date_order else config.revision == 1991, warn)
    return config


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _number(text: str) -> float | None:
    value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else None


def _filled(fields: list[str]) -> list[str]:
    """Drop the empty fields that a spreadsheet pads a line with."""
    return fields[: max((at + 1 for at, each in enumerate(fields) if each), default=1)]


def _counts(fields: list[str]) -> dict[str, int]:
    found = [re.fullmatch(r"([0-9]{1,12}) *([ADАД])", each.upper()) for each in fields[1:3]]
    return {each[2].translate(str.maketrans("АД", "AD")): int(each[1]) for each in found if each}


def _take_counts(lines: _Lines, warn: Warn) -> tuple[int, int]:
    fields = lines.take("the channel counts")
    counts = _counts(fields)
    if not counts:
        raise lines.error(
            f"expected COMTRADE's channel counts, such as 8,4A,4D, but found {quoted(','.join(fields))}; "
            f"if this is another format, give {NAME_OF.input_format}"
        )
    analog, status = counts.get("A", 0), counts.get("D", 0)
    if max(analog, status) > MAX_CHANNELS:
        raise lines.error(
            f"{max(analog, status)} channels, but the limit is {MAX_CHANNELS}; split the record"
        )
    if analog == 0:
        raise lines.error("the record has no analog channel, so there is no waveform; export it with them")
    if _number(fields[0]) != analog + status:
        warn(
            f"the channel total is {quoted(fields[0])}: {analog} analog and {status} status channels are used"
        )
    return analog, status


def _take_analog(lines: _Lines, number: int, warn: Warn) -> Analog:
    fields = _filled(lines.take(f"analog channel {number}"))
    if len(fields) < 6 or (len(fields) == 6 and _number(fields[5]) is None):
        raise lines.error(f"analog channel {number} has {len(fields)} fields, not 10 or 13; check the counts")
    # A comma in the name shifts the rest; one in a number cannot be told from a separator.
    flagged = fields[-1].upper() in ("P", "S")
    extra = len(fields) - (13 if flagged or len(fields) > 13 else 10)
    if extra > 0 and (flagged or len(fields) > 13 or _number(fields[5] or "0") is None):
        if _number(fields[4 + extra]) is None and fields[5 + extra]:
            fields[1 : 2 + extra] = [", ".join(fields[1 : 2 + extra]).strip('"')]
        elif fields[12:13] not in (["P"], ["S"], ["p"], ["s"]):
            raise lines.error(
                f"analog channel {number} has {len(fields)} fields, as if a comma were both separator and "
                "decimal mark; export the record with decimal points"
            )
    _, name, phase, circuit, unit, gain, offset, skew, low, high, *ratio = fields + [""] * (13 - len(fields))
    name = name or f"ch{number}"
    if not gain:
        warn(f"channel {quoted(name)} has no multiplier: its values are used as stored")
    skew_s = lines.number(skew or "0", "the skew") * 1e-6
    if abs(skew_s) >= _MAX_SKEW_S:
        warn(f"channel {quoted(name)} has a skew of {skew_s:.3g} s, which no recorder has: it is ignored")
        skew_s = 0.0
    channel = Channel(
        name=name,
        unit=unit,
        phase=phase,
        circuit=circuit or None,
        skew_s=skew_s,
        primary_factor=_primary_factor(ratio),
    )
    return Analog(
        channel=channel,
        gain=lines.number(gain or "1", "the multiplier"),
        offset=lines.number(offset or "0", "the offset"),
        raw_range=(_number(low) or 0.0, _number(high) or 0.0),
    )


def _primary_factor(fields: list[str]) -> float | None:
    primary, secondary, side = _number(fields[0]), _number(fields[1]), fields[2].upper()
    if side == "P":
        return 1.0
    if side == "S" and primary and secondary and 0 < primary / secondary < math.inf:
        return primary / secondary
    return None


def _take_rates(lines: _Lines, config: ComtradeConfig, warn: Warn) -> None:
    """Read the frequency, the count of rates and the rates. Either of the first two may be blank."""
    singles: list[str] = []
    while len(singles) < 2 and len(_filled(lines.peek())) == 1 and not _is_date(lines.peek()):
        singles.append(lines.take("the sample rates")[0])
    while len(fields := _filled(lines.peek())) == 2 and not _is_date(fields):
        lines.take("the sample rates")
        rate_hz, last = lines.number(fields[0] or "0", "the rate"), lines.number(fields[1], "the last sample")
        if rate_hz < 0 or last < 0:
            raise lines.error("a rate or a sample number is negative; mend the line")
        config.rates.append((rate_hz, int(last)))
    if not _is_date(lines.peek()) and not config.rates:
        fields = lines.take("the sample rates")
        raise lines.error(
            f"expected the frequency and the sample rates, but found {quoted(','.join(fields))}; check the "
            "channel counts, and that numbers have decimal points"
        )
    numbers = [_number(each.lower().removesuffix("hz").strip()) for each in singles]
    if len(numbers) == 1 and numbers[0] in (0, len(config.rates)):
        numbers.insert(0, None)
    nominal_hz, count = [*numbers, None, None][:2]
    config.nominal_hz = nominal_hz if nominal_hz and 1 <= nominal_hz <= 1e5 else None
    if count is not None and max(count, 1) != max(len(config.rates), 1):
        warn(f"the header announces {count:g} sample rates but lists {len(config.rates)}, which are used")


def _is_date(fields: list[str]) -> bool:
    return any("/" in each or ":" in each for each in fields)


def _take_tail(lines: _Lines, config: ComtradeConfig, month_first: bool, warn: Warn) -> None:
    timestamps: list[str] = []
    while (
        kind := re.sub(r"[\s_-]", "", (fields := lines.take("the data type"))[0]).upper()
    ) not in DATA_TYPES:
        if len(timestamps) == 2 or (kind[:1].isalpha() and not _is_date(fields)):
            raise lines.error(
                f"expected the data type ({', '.join(DATA_TYPES)}), but found {quoted(','.join(fields))}; "
                "mend the line or export the record again"
            )
        timestamps.append(",".join(_filled(fields)))
    config.data_type = kind
    config.start = _parse_start(timestamps[0] if timestamps else "", month_first, warn)
    if timestamps and re.search(r"\.\d{7,}$", timestamps[0]):
        config.timestamp_unit_s = 1e-9
    if len(fields := _filled(lines.peek())) == 1 and fields[0]:
        multiplier = _number(lines.take("the time multiplier")[0])
        if not multiplier or multiplier < 0:
            warn(f"the time multiplier is {quoted(fields[0])}: 1 is used")
        config.timestamp_unit_s *= multiplier if multiplier and multiplier > 0 else 1
    zone = re.fullmatch(r"([+-]?)([0-9]{1,2})(?:[h:]([0-5][0-9])?)?", "".join(lines.peek()[:1]).lower())
    if zone and config.start and len(lines.peek()) > 1 and int(zone[2]) <= 14:
        span = timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0))
        config.start = config.start.replace(tzinfo=timezone(-span if zone[1] == "-" else span))


def _parse_start(text: str, month_first: bool, warn: Warn) -> datetime | None:
    if found := _TIMESTAMP.fullmatch(text):
        first, second, year, hour, minute, seconds = map(int, found.groups()[:6])
        orders = [(first, second), (second, first)][:: 1 if month_first else -1]
        if len(found[1]) == 4:
            year, orders = first, [(second, year)]
        elif len(found[3]) <= 2:
            year += 1900 if year >= 70 else 2000
        clock = timedelta(hours=hour, minutes=minute, seconds=seconds + float(f"0.{found[7] or 0}"))
        for attempt, (month, day) in enumerate(orders if hour < 24 and minute < 60 and seconds <= 60 else []):
            try:
                start = datetime(year, month, day) + clock
            except (ValueError, OverflowError):
                continue
            if attempt:
                warn(
                    f"the date {quoted(text)} has day and month the other way round: read as {start:%Y-%m-%d}"
                )
            return start
    warn(f"the start time {quoted(text)} is impossible: results count from the first sample, with no clock")
    return None
