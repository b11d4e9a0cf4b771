"""Times as the page counts them."""

import math

import numpy as np

from harmonix.formatting import (
    UNKNOWN,
    amount,
    capitalised,
    counted,
    duration_text,
    fixed,
    listed,
    margin,
    percent,
)
from harmonix.formatting import clock_text as clock
from harmonix.formatting import period_text as period

__all__ = [
    "UNKNOWN",
    "amount",
    "capitalised",
    "clock",
    "counted",
    "fixed",
    "listed",
    "margin",
    "percent",
    "period",
]


def length(seconds: float) -> str:
    return duration_text(seconds, days=True)


def epoch_s(time: np.datetime64) -> float:
    return math.nan if np.isnat(time) else int(time.astype("M8[us]").astype(np.int64)) / 1e6
