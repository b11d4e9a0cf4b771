"""How power-system oscillations are described. The bands are conventions, not a standard."""

import math

_BAND_TOPS_HZ = {"governor": 0.1, "inter-area": 0.8, "local": 2.0, "control": 5.0}
_HIGHEST_NOMINAL_HZ = 60.0


def damping_pct(sigma_per_s: float, frequency_hz: float) -> float:
    """The damping ratio of a mode exp(σt) · cos(ωt + φ): ζ = -σ / √(σ² + ω²).

    Parameters
    ----------
    sigma_per_s : float
        σ, its rate of growth; negative decays. [1/s]
    frequency_hz : float
        Its damped frequency, ω / 2π. [Hz]

    Returns
    -------
    float
        ζ; positive decays. [%]
    """
    return -100 * sigma_per_s / math.hypot(sigma_per_s, 2 * math.pi * frequency_hz)


def band_name(frequency_hz: float, nominal_hz: float | None) -> str:
    """The usual name for oscillations of a frequency.

    Parameters
    ----------
    frequency_hz : float
        The oscillation's frequency. [Hz]
    nominal_hz : float or None
        The grid's nominal frequency; None is taken as 60. [Hz]

    Returns
    -------
    str
        ``governor`` below 0.1 Hz, ``inter-area`` below 0.8, ``local`` below 2, ``control`` below 5,
        ``sub-synchronous`` below the nominal frequency, and else ``super-synchronous``.
    """
    for name, top_hz in _BAND_TOPS_HZ.items():
        if frequency_hz < top_hz:
            return name
    return "sub-synchronous" if frequency_hz < (nominal_hz or _HIGHEST_NOMINAL_HZ) else "super-synchronous"
