"""What `track` is asked to compute."""

from __future__ import annotations

import math
from dataclasses import dataclass

from harmonix.analyses.windowing import Length, check_range, parse_band
from harmonix.errors import SettingsError

METHODS = ("surv", "fapi", "tw-fapi")
_EXAMPLE_BAND = "100:400"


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
        parse_band(self.band, _EXAMPLE_BAND)
        for option, text in (("--window", self.window), ("--hop", self.hop)):
            if text is not None and math.isinf(Length.parse(text, option).value):
                raise SettingsError(
                    f"{option} all: tracking needs many steps; give a length such as 0.2s or 10c"
                )
        check_range(self.start, self.end)

    @property
    def band_hz(self) -> tuple[float, float]:
        return parse_band(self.band, _EXAMPLE_BAND)
