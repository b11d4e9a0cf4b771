"""Decaying, steady and growing oscillations, window by window."""

from harmonix.analyses.modes.pipeline import ANALYSIS, ModesResult, find_modes
from harmonix.analyses.modes.settings import ModesSettings

__all__ = ["ANALYSIS", "ModesResult", "ModesSettings", "find_modes"]
