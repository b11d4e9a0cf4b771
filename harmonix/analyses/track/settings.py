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
    parse_band,
    settle_band,
    settle_lengths,
    settle_range,
)

_EXAMPLE_BAND = "100:400"


@dataclass(frozen=True, kw_only=True)
class TrackSettings:
    """What `track` computes. The fields are the command's options.

    Parameters
    ----------
    method : {"surv", "fapi", "tw-fapi"}, default "surv"
        The subspace tracker: the signed URV decomposition, which tracks the rank too, or fast approximated
        power iteration with an exponential or a truncated window. `track` cites the papers.
    band : str or pair of float, optional
        The frequencies to follow, as ``"100:400"`` or ``(100, 400)``. Either edge may be left out.
        By default everything up to 20 kHz. [Hz]
    window : str, float or datetime.timedelta, optional
        How much signal one estimate rests on, such as ``"0.5s"``, ``"24c"`` (nominal cycles) or a number
        of seconds. It is rounded to a multiple of 48 samples. A longer one resolves closer components,
        and a shorter one catches briefer ones. By default 12 cycles.
    hop : str, float or datetime.timedelta, optional
        The time from one row of a track to the next, given like `window`. By default one cycle.
    start, end : float or timedelta, optional
        The part to track, counted from the first sample. By default the whole recording. [s]

    Raises
    ------
    SettingsError
        If a value is wrong whatever the recording holds.
    """

    method: str = "surv"
    band: BandLike | None = None
    window: LengthLike | None = None
    hop: LengthLike | None = None
    start: float | None = None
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
        settle_range(self)

    @property
    def band_hz(self) -> tuple[float, float]:
        """The edges of `band`; an open upper edge is infinite. [Hz]"""
        return parse_band(self.band, _EXAMPLE_BAND)
