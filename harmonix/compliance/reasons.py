"""Why a finding is indicative or not assessed: a code and its figures, and their wording."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, NamedTuple

from harmonix.formatting import listed
from harmonix.settings import NAME_OF


class ReasonCode(StrEnum):
    """The words of `reason_code`, which never change. docs/check.md explains them."""

    NOT_JUDGED = auto()
    NO_CHANNEL = auto()
    NOT_RECORDED = auto()
    SETTING_NEEDED = auto()
    NO_ROW = auto()
    ROW_UNCONFIRMED = auto()
    NEUTRAL = auto()
    NO_PHASE = auto()
    DEAD = auto()
    NO_VALUES = auto()
    INTERVAL_NOT_STORED = auto()
    ALL_LEFT_OUT = auto()
    NEVER_LOCKED = auto()
    BEYOND_RATE = auto()
    TOTAL_BEYOND_RATE = auto()
    FAR_FROM_BUS_VOLTAGE = auto()
    FAR_FROM_NOMINAL_VOLTAGE = auto()
    FAR_FROM_DEMAND_CURRENT = auto()
    SECONDARY_VOLTAGE = auto()
    RATIO_UNCONFIRMED = auto()
    OUTSIDE_VOLTAGE_RANGE = auto()
    OTHER_FREQUENCY = auto()
    FAR_FROM_RATED_CURRENT = auto()
    SECONDARY_CURRENT = auto()
    OUTSIDE_CURRENT_RANGE = auto()
    LIMIT_UNCONFIRMED = auto()
    TOO_SHORT = auto()
    OLDER_RESULTS = auto()
    BELOW_THRESHOLD = auto()
    PHASE_LOST = auto()
    SHORT_PERIOD = auto()
    SHORTER_INTERVAL = auto()
    NO_VALID_INTERVAL = auto()
    MOSTLY_LEFT_OUT = auto()
    SOME_UNLOCKED = auto()
    SOME_DEAD = auto()
    SOME_OFF_LEVEL = auto()
    BETWEEN_LINES = auto()
    ASSUMED_BUS_VOLTAGE = auto()
    NOT_LOGGED = auto()
    INTERVAL_NOT_LOGGED = auto()
    FLAGS_UNKNOWN = auto()
    LEVEL_UNKNOWN = auto()
    ASSUMED_NOMINAL_VOLTAGE = auto()
    ASSUMED_RATED_CURRENT = auto()
    SHORT_PLT = auto()
    PART_INTERVALS = auto()
    LONGER_INTERVAL = auto()
    PRE_COMPLIANCE = auto()
    # These are of a week's warnings, and never of a finding.
    REPEATED_TIME = auto()
    CONFLICTING_TIME = auto()
    SHARED_TIME = auto()
    MISSING_SAMPLES = auto()
    NO_SHORT_VALUES = auto()
    LOGGED_TOO_SLOWLY = auto()
    SEVERAL_CIRCUITS = auto()
    UNKNOWN_CHANNELS = auto()
    SOME_OLDER = auto()
    OTHER = auto()


class _Wording(NamedTuple):
    cause: str
    remedy: str = ""
    plain: str = ""
    """The cause for a reader with no command line, where `cause` names a setting."""


_C = ReasonCode
_WORDINGS = {
    _C.NOT_JUDGED: _Wording("harmonix does not judge this clause"),
    _C.NO_CHANNEL: _Wording("no channel is known to be a {side}", "; {name.circuit} names one"),
    _C.NOT_RECORDED: _Wording("it needs {needs}"),
    _C.SETTING_NEEDED: _Wording("give {wanted}", plain="{lacking} not stated"),
    _C.NO_ROW: _Wording(
        "the limits have no row for this {name.bus_voltage} and these currents",
        plain="the limits have no row for this bus voltage and these currents",
    ),
    _C.ROW_UNCONFIRMED: _Wording(
        "{name.bus_voltage}, which picks the row, fits no voltage channel",
        plain="the stated bus voltage, which picks the row, fits no voltage channel",
    ),
    _C.NEUTRAL: _Wording("the limits are for phases, not for a neutral or a residual"),
    _C.NO_PHASE: _Wording(
        "it has no phase, beside currents that have", "; {name.circuit} makes it a line current"
    ),
    _C.DEAD: _Wording("dead, or no fundamental"),
    _C.NO_VALUES: _Wording(
        "it has no 10min or shorter values: samples are missing, or only longer ones are stored"
    ),
    _C.INTERVAL_NOT_STORED: _Wording(
        "the results hold no {interval} values", ": run meter with {name.interval} {interval}"
    ),
    _C.ALL_LEFT_OUT: _Wording("every value is {causes}"),
    _C.NEVER_LOCKED: _Wording("every value is {causes}", " (see {name.reference})"),
    _C.BEYOND_RATE: _Wording("beyond what the sample rate carries"),
    _C.TOTAL_BEYOND_RATE: _Wording("it takes in orders beyond what the sample rate carries"),
    _C.FAR_FROM_BUS_VOLTAGE: _Wording(
        "{name.bus_voltage} {stated} is far from the measured {level} primary",
        ": give line-to-line volts, and {name.scale} for secondary values with no ratio",
        "the stated bus voltage of {stated} V is far from the measured {level} primary",
    ),
    _C.FAR_FROM_NOMINAL_VOLTAGE: _Wording(
        "{name.nominal_voltage} {stated} is far from the measured {level}",
        ": give the channel's own nominal RMS",
        "the stated nominal voltage of {stated} V is far from the measured {level}",
    ),
    _C.FAR_FROM_DEMAND_CURRENT: _Wording(
        "{name.demand_current} {stated} is far from the measured {level} primary",
        ": give primary amperes, and {name.scale} for secondary values with no ratio",
        "the stated demand current of {stated} A is far from the measured {level} primary",
    ),
    _C.SECONDARY_VOLTAGE: _Wording(
        "the measured {level} is no supply voltage",
        ": if it is a secondary value, give its ratio with {name.scale}",
    ),
    _C.RATIO_UNCONFIRMED: _Wording(
        "the measured {level} primary comes from a voltage transformer",
        ": check its ratio, and confirm with {name.bus_voltage}",
    ),
    _C.OUTSIDE_VOLTAGE_RANGE: _Wording(
        "the measured {level} primary is outside {limits}, which is for {range} between lines",
        ": give other {name.limits}, {name.bus_voltage} or {name.scale}",
    ),
    _C.OTHER_FREQUENCY: _Wording(
        "{names}: the fundamental is {frequency} Hz, and {limits} is for 50 and 60 Hz",
        "; give {name.limits} of your own",
    ),
    _C.FAR_FROM_RATED_CURRENT: _Wording(
        "{name.rated_current} {stated} is far from the measured {level} primary",
        ": give primary amperes, and {name.scale} for secondary values with no ratio",
        "the stated rated current of {stated} A is far from the measured {level} primary",
    ),
    _C.SECONDARY_CURRENT: _Wording(
        "the measured {level} may be a current transformer's secondary",
        ": give its ratio with {name.scale}, or confirm it with {name.demand_current}",
    ),
    _C.OUTSIDE_CURRENT_RANGE: _Wording(
        "the measured {level} is outside {limits}, which is for up to {range}",
        ": give other {name.limits}, or {name.scale}",
    ),
    _C.LIMIT_UNCONFIRMED: _Wording(
        "no source confirms the limit of order {order}", "; enter it in a copy of the profile"
    ),
    _C.TOO_SHORT: _Wording("it needs {needed} of data outside dips, swells and interruptions"),
    _C.OLDER_RESULTS: _Wording("these results are from before it was measured", ": run meter again"),
    _C.BELOW_THRESHOLD: _Wording(
        "changes under {level} were not listed", ": run meter with a lower {name.rvc_threshold}"
    ),
    _C.PHASE_LOST: _Wording(
        "the phase has no voltage at any time",
        "; if it is not connected, pick the others with {name.channel}",
    ),
    _C.SHORT_PERIOD: _Wording("{held} of data, not a {period}"),
    _C.SHORTER_INTERVAL: _Wording("judged on {interval} values"),
    _C.NO_VALID_INTERVAL: _Wording("no valid {asked} value, so judged on {interval} values"),
    _C.MOSTLY_LEFT_OUT: _Wording("most of the {period} is left out"),
    _C.SOME_UNLOCKED: _Wording("{count} left out: not locked to its fundamental", " (see {name.reference})"),
    _C.SOME_DEAD: _Wording("{count} left out: dead, or no fundamental"),
    _C.SOME_OFF_LEVEL: _Wording("{count} left out: far from the nominal voltage"),
    _C.BETWEEN_LINES: _Wording("measured between lines, where zero-sequence harmonics do not show"),
    _C.ASSUMED_BUS_VOLTAGE: _Wording("if the bus is at most {level}"),
    _C.NOT_LOGGED: _Wording("the meter did not log it"),
    _C.INTERVAL_NOT_LOGGED: _Wording("the meter logged no {interval} values"),
    _C.FLAGS_UNKNOWN: _Wording("flags are unknown"),
    _C.LEVEL_UNKNOWN: _Wording("the log holds no voltage, so the limits are taken to apply"),
    _C.ASSUMED_NOMINAL_VOLTAGE: _Wording("if the nominal voltage is {level}"),
    _C.ASSUMED_RATED_CURRENT: _Wording("if the rated current is {level}"),
    _C.SHORT_PLT: _Wording("Plt is from {held} of Pst values, not 2 h"),
    _C.PART_INTERVALS: _Wording("no whole {interval} value is valid, so judged on what events leave of each"),
    _C.LONGER_INTERVAL: _Wording("judged on values of {interval}, which hide what {asked} values would show"),
    _C.PRE_COMPLIANCE: _Wording("a pre-compliance check, not the standard's test"),
    _C.REPEATED_TIME: _Wording(
        "{names}: left out, because other files of this station cover the same time",
        ". If they are from another place, give each its own {name.station}",
    ),
    _C.CONFLICTING_TIME: _Wording(
        "{names}: another file of this station has other values for the same time, so both are counted",
        ". Check their clocks, or give each its own {name.station}",
    ),
    _C.SHARED_TIME: _Wording("{names}: {held} left out, which other files of this station cover too"),
    _C.MISSING_SAMPLES: _Wording("{names}: up to {held} left out, where samples are missing"),
    _C.NO_SHORT_VALUES: _Wording(
        "{names}: left out, because no 10min or shorter values are stored", "; see {name.interval}"
    ),
    _C.LOGGED_TOO_SLOWLY: _Wording(
        "{names}: values logged at steps over 10 minutes are left out, since a longer mean hides the highs "
        "that limits for 10-minute values count",
        "; export the meter's 10-minute values, or set it to log them",
    ),
    _C.SEVERAL_CIRCUITS: _Wording(
        "one {name.demand_current} is applied to {count} currents",
        "; {name.channel} picks one circuit",
        "one demand current is applied to {count} currents",
    ),
    _C.UNKNOWN_CHANNELS: _Wording(
        "{names}: not judged, as neither voltage nor current", "; see {name.circuit}"
    ),
    _C.SOME_OLDER: _Wording(
        "{names}: left out of frequency, voltage variations and flicker, as results from before those",
        "; run meter again",
    ),
    _C.OTHER: _Wording("{text}"),
}


@dataclass(frozen=True)
class Reason:
    code: ReasonCode
    figures: tuple[tuple[str, str], ...] = ()
    """What its wording quotes, by name. `settings` holds the names of settings, joined by spaces."""

    @classmethod
    def of(cls, code: ReasonCode, **figures: str) -> Reason:
        return cls(code, tuple(sorted(figures.items())))

    def __str__(self) -> str:
        wording = _WORDINGS[self.code]
        return self._filled(wording.cause + wording.remedy)

    @property
    def cause(self) -> str:
        """Without the remedy, and with ratings in place of the names of settings."""
        wording = _WORDINGS[self.code]
        return self._filled(wording.plain or wording.cause)

    @property
    def settings(self) -> list[str]:
        return dict(self.figures).get("settings", "").split()

    def _filled(self, template: str) -> str:
        figures = dict(self.figures)
        if names := self.settings:
            lacking = listed(f"the {each.replace('_', ' ')}" for each in names)
            figures["lacking"] = f"{lacking} {'was' if len(names) == 1 else 'were'}"
            figures["wanted"] = " and ".join(NAME_OF[each] for each in names)
        return template.format(name=NAME_OF, **figures)


@dataclass(frozen=True)
class Explanation:
    """All the reasons of one finding or one warning."""

    reasons: tuple[Reason, ...] = ()
    channel: str | None = None
    """The channel that a warning is about."""

    def __str__(self) -> str:
        return self._lead + "; ".join(map(str, self.reasons))

    @property
    def cause(self) -> str:
        return self._lead + "; ".join(each.cause for each in self.reasons)

    @property
    def _lead(self) -> str:
        return "" if self.channel is None else f"{self.channel}: "

    def find(self, code: ReasonCode) -> Reason | None:
        return next((each for each in self.reasons if each.code == code), None)

    def to_json(self) -> dict[str, Any]:
        return {"channel": self.channel, "reasons": {x.code.value: dict(x.figures) for x in self.reasons}}

    @classmethod
    def from_json(cls, stored: dict[str, Any], sentence: str) -> Explanation:
        """One that has a code of a later version is kept as its sentence."""
        if not stored["reasons"].keys() <= _WORDINGS.keys():
            return because(ReasonCode.OTHER, text=sentence)
        reasons = (Reason.of(ReasonCode(code), **figures) for code, figures in stored["reasons"].items())
        return cls(tuple(reasons), stored["channel"])


def because(code: ReasonCode, **figures: str) -> Explanation:
    return Explanation((Reason.of(code, **figures),))
