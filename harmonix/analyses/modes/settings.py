"""What `modes` computes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from harmonix.errors import SettingsError
from harmonix.estimators.fbep import MAX_PREDICTION_ORDER
from harmonix.estimators.table import SOLVERS, Solver
from harmonix.settings import (
    BandLike,
    Length,
    LengthLike,
    check_range,
    parse_band,
    settle_band,
    settle_lengths,
)

_MAX_MODEL_ORDER = 100

_EXAMPLE_BAND = "0.1:2.5"


@dataclass(frozen=True, kw_only=True)
class ModesSettings:
    """What `find_modes` computes. The fields are the command's options."""

    window: LengthLike | None = None
    """Such as `10s` or `all`. By default all, cut at each disturbance and where it is very long."""
    hop: LengthLike | None = None
    """From one window to the next. By default the window."""
    start: float | Literal["auto"] | None = None
    """Seconds from the first sample, or `auto` for the ringdown after the largest disturbance."""
    end: float | None = None
    band: BandLike | None = None
    """`LO:HI` in hertz; either may be left out. By default chosen from the signal."""
    joint: bool = False
    """One set of modes for all channels."""
    envelope: bool = False
    """Analyse the peak amplitude of a mains waveform."""
    model_order: int | None = None
    """Exponentials to fit besides the offset and the trend, none of them pruned. A mode takes two."""
    prediction_order: int | None = None
    solver: Solver = "tls"
    no_polish: bool = False
    """Report FBEP's own poles and covariance, without the final least-squares fit."""
    min_damping: float | None = None
    """In percent. Modes below it are marked `below_limit`."""

    def __post_init__(self) -> None:
        settle_lengths(self)
        if isinstance(self.start, str) and self.start != "auto":
            raise SettingsError(f"--start {self.start!r}: give seconds from the first sample, or auto")
        check_range(self.start_s, self.end)
        settle_band(self, _EXAMPLE_BAND)
        if self.hop is not None and not self.slides:
            raise SettingsError("--hop steps from one window to the next: give --window too, such as 10s")
        if self.solver not in SOLVERS:
            raise SettingsError(f"--solver {self.solver!r}: give {' or '.join(SOLVERS)}")
        _check_order("--model-order", self.model_order, 1, _MAX_MODEL_ORDER)
        _check_order("--prediction-order", self.prediction_order, self.model_order or 2, MAX_PREDICTION_ORDER)
        if self.min_damping is not None and not -100 < self.min_damping < 100:
            raise SettingsError(f"--min-damping {self.min_damping}: give a percentage, such as 3")

    @property
    def slides(self) -> bool:
        """Whether the windows have a length of their own."""
        return self.window is not None and math.isfinite(Length.parse(self.window, "window").value)

    @property
    def start_s(self) -> float | None:
        return None if isinstance(self.start, str) else self.start

    @property
    def band_hz(self) -> tuple[float, float]:
        return parse_band(self.band, _EXAMPLE_BAND)


def _check_order(option: str, order: int | None, least: int, most: int) -> None:
    if order is not None and (not least <= order <= most or not hasattr(order, "__index__")):
        raise SettingsError(f"{option} {order}: give a whole number from {least} to {most}")
