"""From a channel's values to volts and amperes."""

import re

# Capitals throughout, as in `MV` or `MA`, may be milli or mega. Nothing on a grid is read in megaamperes.
_PREFIXES = {
    r"(?i:kilo)|[kKкК千]": 1e3,
    r"(?i:micro)|мк|[uµμ]": 1e-6,
    r"(?i:milli)|[mм]|[MМ](?=[aAаА])": 1e-3,
    r"[MМ]": 1e6,
    r"n": 1e-9,
}
_BASE = r"(?i:v|a|в|а|伏|安)"


def unit_factor(unit: str) -> float:
    """1000 for kV and kA, and so on. A unit with no prefix, or no unit, is taken at face value."""
    return next(
        (factor for prefix, factor in _PREFIXES.items() if re.match(f"(?:{prefix}){_BASE}", unit)), 1.0
    )


def primary_scale(unit: str, primary_factor: float | None) -> float:
    """What turns a channel's values into primary volts or amperes, as far as the file tells."""
    return unit_factor(unit) * abs(primary_factor or 1.0)
