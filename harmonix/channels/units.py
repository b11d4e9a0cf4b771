"""Units as instruments write them, and their factors to volts, amperes and seconds."""

from __future__ import annotations

import re
import unicodedata

# Capitals throughout, as in `MV` or `MA`, may be milli or mega. Nothing on a grid is read in megaamperes.
_PREFIXES = {
    r"(?i:kilo)|[kKкК千]": 1e3,
    r"(?i:micro)|мк|[uµμ]": 1e-6,
    r"(?i:milli)|[mм]|[MМ](?=[aAаА])": 1e-3,
    r"[MМ]": 1e6,
    r"n": 1e-9,
}
_PREFIX = f"(?!千)(?:{'|'.join(_PREFIXES)})?"
_BASE = r"(?i:v|a|в|а|伏|安)"
_RMS = r"(?i:[ _]?(?:rms|ac|dc|pk|peak|eff|pri|prim|sec))?"
_VOLTS = re.compile(rf"{_PREFIX}(?i:v|volts?|voltios?|в|вольт){_RMS}|千?伏特?")
_AMPERES = re.compile(rf"{_PREFIX}(?i:a|amps?|amp[eè]res?|а|ампер){_RMS}|千?安培?")
_OTHER = re.compile(
    rf"{_PREFIX}(?i:w|(?-i:VA)|var|wh|varh|hz|ohms?|ω|pa|вт|вар|гц|ом)|"
    r"(?i:%|°|°c|°f|deg|degs|degrees?|degc|rad|rad/s|hz/s|rpm|m/s|m/s\^?2|mm|nm|bar|db|dbv|dbm|watts?|град)|g"
)
_NEUTRAL = re.compile(r"(?i:|-|\?|none|n/a|na|p\.?u\.?|counts?|units?|raw|adc|lsb|о\.?е\.?)")

_SECONDS = {
    1.0: "s sec secs second seconds sek sekunde sekunden seg segundos secondes с сек 秒",
    1e-3: "ms msec msecs millis millisecond milliseconds millisec millisekunden мс 毫秒",
    1e-6: "us μs usec usecs μsec micros microsecond microseconds microsec mikrosekunden мкс 微秒",
    1e-9: "ns nsec nanos nanosecond nanoseconds нс",
    1e-12: "ps",
    60.0: "min mins minute minutes мин",
    3600.0: "h hr hrs hour hours",
    86400.0: "days",
}
_SECONDS_BY_NAME = {name: factor for factor, names in _SECONDS.items() for name in names.split()}


def bare(unit: str) -> str:
    """Take off brackets and padding."""
    return unit.strip().strip("()[]{}（）").strip()


def first_of_pair(unit: str) -> str | None:
    """Some recorders name the secondary and the primary unit, as in `V/kV`. A gauge's `mV/V` is no pair."""
    halves = [each.strip() for each in re.split(r"[/\\／]", unit)]
    is_alike = any(all(map(pattern.fullmatch, halves)) for pattern in (_VOLTS, _AMPERES))
    return halves[0] if is_alike and sorted(map(unit_factor, halves)) == [1, 1e3] else None


def is_volts(unit: str) -> bool:
    return bool(_VOLTS.fullmatch(first_of_pair(unit) or unit))


def is_amperes(unit: str) -> bool:
    return bool(_AMPERES.fullmatch(first_of_pair(unit) or unit))


def says_nothing(unit: str) -> bool:
    """Whether a unit leaves the quantity open, as `pu` and `counts` do."""
    return bool(_NEUTRAL.fullmatch(unit))


def unit_factor(unit: str) -> float:
    """1000 for kV and kA, and so on. A unit with no prefix, or no unit, is taken at face value."""
    return next(
        (factor for prefix, factor in _PREFIXES.items() if re.match(f"(?:{prefix}){_BASE}", unit)), 1.0
    )


def primary_scale(unit: str, primary_factor: float | None) -> float:
    """What turns a channel's values into primary volts or amperes, as far as the file tells."""
    return unit_factor(unit) * abs(primary_factor or 1.0)


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time, or None if it is not one."""
    return _SECONDS_BY_NAME.get(unicodedata.normalize("NFKC", bare(unit)).lower().rstrip("."))


def is_unit(text: str) -> bool:
    unit = bare(text)
    known = is_volts(unit) or is_amperes(unit) or says_nothing(unit) or _OTHER.fullmatch(unit)
    return bool(unit and (known or seconds_in(unit)))


def split_unit(heading: str) -> tuple[str, str]:
    """Split `Va (kV)`, `Va [kV]`, `Va / kV` or `Va in kV` into name and unit; `V(out)` stays whole."""
    if found := re.fullmatch(r"(.+?)[\s_]*[(\[（]([^()\[\]]{1,16})[)\]）]", heading):
        name, unit = found[1], found[2].strip()
        # V(a) and I(a) are a simulator's node or a phase, and so is the A of `Voltage (A)`.
        misfit = is_amperes(unit) and len(unit) == 1 and re.fullmatch(r"(?i)[uv]|volt\w*", name)
        simulated = heading[:2] in ("V(", "I(") and unit not in ("V", "kV", "mV", "A", "kA", "mA")
        if is_unit(unit) and not misfit and not simulated:
            return name, unit
    if heading.startswith("in ") and seconds_in(heading[3:]):
        return "time", heading[3:]
    found = re.fullmatch(r"(.+?)\s*(?:/|,| in )\s*(\S{1,12})", heading)
    # As a heading, V/kV is a voltage in kilovolts.
    is_whole = (is_unit(heading) and not first_of_pair(heading)) or heading.upper() == "N/A"
    if found and is_unit(found[2]) and found[2] != "a" and not is_whole:
        return found[1], found[2]
    return heading, ""
