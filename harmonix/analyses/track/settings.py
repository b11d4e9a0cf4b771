"""What `track` is asked to compute."""

from __future__ import annotations

import math
from dataclasses import dataclass

from harmonix.errors import SettingsError
from harmonix.estimators.table import TRACK_METHODS
from harmonix.settings import (
    NAME_OF,
    BandLike,
    Length,
    LengthLike,
    check_choice,
    check_range,
    parse_band,
    settle_band,
    settle_lengths,
)

_EXAMPLE_BAND = "100:400"


@dataclass(frozen=True, kw_only=True)
class TrackSettings:
    """What `track` computes. The fields are the command's options."""

    method: str = "surv"
    """`surv`, `fapi` or `tw-fapi`."""
    band: BandLike | None = None
    """`LO:HI` in hertz, such as `100:400`. By default everything up to 20 kHz."""
    window: LengthLike | None = None
    """How much signal one estimate rests on, such as `0.5s` or `24c`. By default about 12 cycles."""
    hop: LengthLike | None = None
    """From one output step to the next. By default one cycle."""
    start: float | None = None
    """Seconds from the first sample."""
    end: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, TRACK_METHODS)
        settle_band(self, _EXAMPLE_BAND)
        settle_lengths(self)
        for setting, length in (("window", self.window), ("hop", self.hop)):
            if length is not None and math.isinf(Length.parse(length, setting).value):
                raise SettingsError(
                    f"{NAME_OF[setting]} all: tracking needs many steps; give a length such as 0.2s or 10c"
                )
        check_range(self.start, self.end)

    @property
    def band_hz(self) -> tuple[float, float]:
        return parse_band(self.band, _EXAMPLE_BAND)
