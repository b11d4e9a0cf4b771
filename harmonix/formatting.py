"""Numbers as text, with no more digits than their uncertainty supports."""

import math


def decimals_for(sd: float) -> int:
    """The decimal places that show `sd` to one digit, or to two if the first is a 1."""
    if not 0 < sd < math.inf:
        return 15
    return max(-math.floor(math.log10(sd / 1.95)), 0)


def rounded(value: float, sd: float = 0.0, *, digits: int = 4, max_decimals: int = 15) -> str:
    """`value` to at most `digits` significant digits, and to fewer where `sd` leaves them in doubt."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    magnitude = int(f"{value:.{digits - 1}e}".partition("e")[2])
    # However large the doubt, a value keeps its first digit.
    decimals = max(min(digits - 1 - magnitude, decimals_for(sd), max_decimals), -magnitude, 0)
    if not -5 <= magnitude < 9:
        return f"{value:.{min(digits - 1, 2)}e}"
    return f"{value:.{decimals}f}"


def with_sd(value: float, sd: float, *, max_decimals: int = 4) -> str:
    """Such as `49.99 ± 0.02`. An `sd` too small for `max_decimals` is rounded up, never to zero."""
    decimals = min(decimals_for(sd), max_decimals)
    return f"{value:.{decimals}f} ± {max(sd, 10.0**-decimals):.{decimals}f}"


def duration_text(seconds: float) -> str:
    for unit, size, below in (("ms", 1e-3, 1.0), ("s", 1.0, 600.0), ("min", 60.0, 7200.0)):
        if seconds < below * 0.9995:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 3600:.4g} h"


def rate_text(rate_hz: float) -> str:
    for unit, size in (("MHz", 1e6), ("kHz", 1e3)):
        if rate_hz >= size * 0.99999:
            return f"{rate_hz / size:.5g} {unit}"
    return f"{rate_hz:.5g} Hz"
