"""How power-system oscillations are described. The bands are conventions, not a standard."""

import math

_BAND_TOPS_HZ = {"governor": 0.1, "inter-area": 0.8, "local": 2.0, "control": 5.0}
_HIGHEST_NOMINAL_HZ = 60.0


def damping_pct(sigma_per_s: float, frequency_hz: float) -> float:
    """The damping ratio -σ / √(σ² + ω²), in percent. Positive decays."""
    return -100 * sigma_per_s / math.hypot(sigma_per_s, 2 * math.pi * frequency_hz)


def band_name(frequency_hz: float, nominal_hz: float | None) -> str:
    """The usual name for oscillations of this frequency. An unknown grid is taken to run at 60 Hz."""
    for name, top_hz in _BAND_TOPS_HZ.items():
        if frequency_hz < top_hz:
            return name
    return "sub-synchronous" if frequency_hz < (nominal_hz or _HIGHEST_NOMINAL_HZ) else "super-synchronous"
