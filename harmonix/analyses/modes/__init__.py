"""Decaying, steady and growing oscillations, window by window.

A threshold marked empirical has no closed form or published source. Such thresholds were tuned together,
on the synthetic scenes that benchmarks/modes_accuracy.py scores and tests/analyses/modes runs.
"""

from harmonix.analyses.modes.pipeline import ANALYSIS, ModesResult, find_modes
from harmonix.analyses.modes.settings import ModesSettings

__all__ = ["ANALYSIS", "ModesResult", "ModesSettings", "find_modes"]
