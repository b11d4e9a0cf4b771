"""The sentences that were stored before reasons had codes. They are part of the format: never edit them."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache, lru_cache

from harmonix.compliance.reasons import Explanation, Reason, ReasonCode, because
from harmonix.compliance.settings import CheckSettings

_SENTENCES = {
    "not_judged": "harmonix does not judge this clause",
    "no_channel": "no channel is known to be a {side}; --circuit names one",
    "not_recorded": "it needs {needs}",
    "setting_needed": "give --{settings}",
    "no_row": "the limits have no row for this --bus-voltage and these currents",
    "row_unconfirmed": "--bus-voltage, which picks the row, fits no voltage channel",
    "neutral": "the limits are for phases, not for a neutral or a residual",
    "no_phase": "it has no phase, beside currents that have; --circuit makes it a line current",
    "dead": "dead, or no fundamental",
    "no_values": "it has no 10min or shorter values: samples are missing, or meter stored only 2h",
    "interval_not_stored": "the results hold no {interval} values: run meter with --interval {interval}",
    "all_left_out": "every value is {causes}",
    "never_locked": "every value is {causes}",
    "beyond_rate": "beyond what the sample rate carries",
    "total_beyond_rate": "it takes in orders beyond what the sample rate carries",
    "far_from_bus_voltage": "--bus-voltage {stated} is far from the measured {level} primary: give "
    "line-to-line volts, and --scale for secondary values with no ratio",
    "far_from_nominal_voltage": "--nominal-voltage {stated} is far from the measured {level}: give the "
    "channel's own nominal RMS",
    "far_from_demand_current": "--demand-current {stated} is far from the measured {level} primary: give "
    "primary amperes, and --scale for secondary values with no ratio",
    "secondary_voltage": "the measured {level} is no supply voltage: if it is a secondary value, give its "
    "ratio with --scale",
    "ratio_unconfirmed": "the measured {level} primary comes from a voltage transformer: check its ratio, "
    "and confirm with --bus-voltage",
    "outside_voltage_range": "the measured {level} primary is outside {limits}, which is for {range} between "
    "lines: give other --limits, --bus-voltage or --scale",
    "short_period": "{held} of data, not a {period}",
    "shorter_interval": "judged on {interval} values",
    "no_valid_interval": "no valid {asked} value, so judged on {interval} values",
    "mostly_left_out": "most of the {period} is left out",
    "some_unlocked": "{count} left out: not locked to its fundamental",
    "some_dead": "{count} left out: dead, or no fundamental",
    "some_off_level": "{count} left out: far from the nominal voltage",
    "between_lines": "measured between lines, where zero-sequence harmonics do not show",
    "assumed_bus_voltage": "if the bus is at most {level}",
    "repeated_time": "{names}: left out, because other files of this station cover the same time. If they "
    "are from another place, give each its own --station",
    "conflicting_time": "{names}: another file of this station has other values for the same time, so both "
    "are counted. Check their clocks, or give each its own --station",
    "several_circuits": "one --demand-current is applied to {count} currents; --channel picks one circuit",
    "unknown_channels": "{names}: not judged, as neither voltage nor current; see --circuit",
}
_UNLOCKED, _ADVICE = "not locked to its fundamental", " (see --reference)"
_SETTINGS = ("limits", "bus_voltage", "demand_current", "short_circuit_current", "since", "until")


@lru_cache(maxsize=1024)
def explain(sentence: str) -> Explanation:
    """The codes and figures of a stored `reason` or warning. An unknown one keeps its text."""
    text = sentence.replace(_ADVICE, "").replace(", judged on ", "; judged on ")
    readings: list[tuple[list[str], str | None]] = [([text] if text else [], None), (text.split("; "), None)]
    readings += [([text[each.end() :]], text[: each.start()]) for each in re.finditer(": ", text)]
    for parts, channel in readings:
        with suppress(LookupError):
            return Explanation(tuple(map(_reason, parts)), channel)
    return because(ReasonCode.OTHER, text=sentence)


def complaint(place: str, settings: CheckSettings, why: Explanation, *, is_refusal: bool) -> list[str]:
    """What `batch` hashed, to remember that it had made a complaint."""
    parts = [] if is_refusal else ["nothing could be assessed"]
    parts += [] if why.channel is None else [why.channel]
    for reason in why.reasons:
        flags = " and --".join(reason.settings).replace("_", "-")
        parts.append(_SENTENCES.get(reason.code, "").format_map(dict(reason.figures) | {"settings": flags}))
    sentence = ": ".join(parts).replace(_UNLOCKED, _UNLOCKED + _ADVICE)
    given = ", ".join(f"{name}={getattr(settings, name)!r}" for name in _SETTINGS)
    return [place, f"CheckSettings({given})", re.sub(r"[\d.,]+", "", sentence)]


def _reason(text: str) -> Reason:
    for code, template in _SENTENCES.items():
        if match := _pattern(template).fullmatch(text):
            figures = dict(zip(re.findall(r"{(\w+)}", template), match.groups(), strict=True))
            if code == "setting_needed":
                figures["settings"] = figures["settings"].replace(" and --", " ").replace("-", "_")
            is_unlocked = code == "all_left_out" and _UNLOCKED in text
            return Reason.of(ReasonCode.NEVER_LOCKED if is_unlocked else ReasonCode(code), **figures)
    raise LookupError(text)


@cache
def _pattern(template: str) -> re.Pattern[str]:
    # Only what a user named can hold a semicolon.
    pattern = re.sub(r"\\{(?:names|limits)\\}", "(.*)", re.escape(template))
    return re.compile(re.sub(r"\\{\w+\\}", "([^;]*)", pattern), re.DOTALL)
