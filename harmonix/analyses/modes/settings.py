"""What `modes` computes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from harmonix.errors import SettingsError
from harmonix.estimators.fbep import MAX_PREDICTION_ORDER
from harmonix.estimators.table import SOLVERS, Solver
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

_MAX_MODEL_ORDER = 100

_EXAMPLE_BAND = "0.1:2.5"


@dataclass(frozen=True, kw_only=True)
class ModesSettings:
    """What `find_modes` computes. The fields are the options of the command ``modes``.

    Parameters
    ----------
    window : str, float or timedelta, optional
        The length of sliding windows: seconds, text such as ``"10s"`` or ``"50c"`` (nominal cycles), or
        ``"all"`` for the span uncut. By default the span is cut at each disturbance and where very long.
    hop : str, float or timedelta, optional
        From the start of one window to the next, given like `window`. By default the window's length.
    start : float, timedelta or "auto", optional
        Where to start, from the first sample [s]. ``"auto"`` takes the ringdown after the largest
        disturbance.
    end : float or timedelta, optional
        Where to stop, from the first sample [s].
    band : str or pair of float, optional
        The frequencies to list [Hz], as ``"0.1:2.5"`` or ``(0.1, 2.5)``. Either edge may be left out.
        By default chosen from the signal.
    joint : bool, default False
        Fit one set of modes to all channels.
    envelope : bool, default False
        Analyse the peak amplitude of a mains waveform.
    model_order : int, optional
        Exponentials to fit besides the offset and the trend, from 1 to 100, none of them pruned. A mode
        takes two. By default chosen from the signal.
    prediction_order : int, optional
        The order of FBEP's linear prediction [samples], at least `model_order`. By default chosen from
        the window's length.
    solver : str, default "tls"
        How FBEP solves for its polynomials: ``"tls"`` (total least squares) or ``"pseudoinverse"``.
    no_polish : bool, default False
        Report FBEP's own poles and covariance, without the final least-squares fit.
    min_damping : float, optional
        Modes with less damping are marked ``below_limit`` [%]. Those of the mains wave, and those
        flagged as too slight or too uncertain to matter, are not.
    ambient : bool, default False
        Estimate the system's modes from its response to ordinary noise, in windows of 20 minutes unless
        `window` is given. It needs no disturbance, and takes no order.

    Raises
    ------
    SettingsError
        If a value is out of range, or `hop` is given without a window length.
    """

    window: LengthLike | None = None
    hop: LengthLike | None = None
    start: float | Literal["auto"] | None = None
    end: float | None = None
    band: BandLike | None = None
    joint: bool = False
    envelope: bool = False
    model_order: int | None = None
    prediction_order: int | None = None
    solver: Solver = "tls"
    no_polish: bool = False
    min_damping: float | None = None
    ambient: bool = False

    def __post_init__(self) -> None:
        settle_lengths(self)
        if isinstance(self.start, str) and self.start != "auto":
            raise SettingsError(
                f"{NAME_OF.start} {self.start!r}: give seconds from the first sample, or auto"
            )
        settle_range(self, allow_auto=True)
        settle_band(self, _EXAMPLE_BAND)
        if self.hop is not None and not self.slides:
            raise SettingsError(
                f"{NAME_OF.hop} steps from one window to the next: give {NAME_OF.window} too, such as 10s"
            )
        check_choice("solver", self.solver, SOLVERS)
        _check_order(NAME_OF.model_order, self.model_order, 1, _MAX_MODEL_ORDER)
        _check_order(
            NAME_OF.prediction_order, self.prediction_order, self.model_order or 2, MAX_PREDICTION_ORDER
        )
        if self.min_damping is not None and not -100 < self.min_damping < 100:
            raise SettingsError(f"{NAME_OF.min_damping} {self.min_damping}: give a percentage, such as 3")
        if self.ambient:
            self._check_ambient()

    def _check_ambient(self) -> None:
        for name in ("model_order", "prediction_order", "no_polish"):
            if getattr(self, name):
                raise SettingsError(
                    f"{NAME_OF[name]} is for ringdowns: give it or {NAME_OF.ambient}, not both"
                )
        if self.start == "auto":
            raise SettingsError(
                f"{NAME_OF.start} auto seeks a ringdown: with {NAME_OF.ambient}, give seconds or leave it out"
            )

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


def _check_order(name: str, order: int | None, least: int, most: int) -> None:
    if order is not None and (not least <= order <= most or not hasattr(order, "__index__")):
        raise SettingsError(f"{name} {order}: give a whole number from {least} to {most}")
