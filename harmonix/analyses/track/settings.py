"""What `track` is asked to compute."""

from __future__ import annotations

import math
from dataclasses import dataclass

from harmonix.analyses.windowing import Length, check_range
from harmonix.errors import SettingsError

METHODS = ("surv", "fapi", "tw-fapi")


@dataclass(frozen=True, kw_only=True)
class TrackSettings:
    """What `track` computes. The fields are the command's options."""

    method: str = "surv"
    """`surv`, `fapi` or `tw-fapi`."""
    band: str | None = None
    """`LO:HI` in hertz, such as `100:400`. By default everything up to 20 kHz."""
    window: str | None = None
    """How much signal one estimate rests on, such as `0.5s` or `24c`. By default about 12 cycles."""
    hop: str | None = None
    """From one output step to the next. By default one cycle."""
    start: float | None = None
    """Seconds from the first sample."""
    end: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise SettingsError(f"--method {self.method!r}: give one of {', '.join(METHODS)}")
        if self.band is not None:
            parse_band(self.band)
        for option, text in (("--window", self.window), ("--hop", self.hop)):
            if text is not None and math.isinf(Length.parse(text, option).value):
                raise SettingsError(
                    f"{option} all: tracking needs many steps; give a length such as 0.2s or 10c"
                )
        check_range(self.start, self.end)


def parse_band(text: str) -> tuple[float, float]:
    """The edges of `LO:HI` in hertz. An edge that is left out is open."""
    try:
        low, high = str(text).split(":")
        low_hz, high_hz = float(low.strip() or 0), float(high.strip() or math.inf)
    except ValueError:
        low_hz = high_hz = math.nan
    if not 0 <= low_hz < high_hz:
        raise SettingsError(f"--band {text!r}: give LO:HI in hertz, the lower first, such as 100:400")
    return low_hz, high_hz
