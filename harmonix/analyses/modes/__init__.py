"""Decaying, steady and growing oscillations, window by window.

A threshold marked empirical has no closed form or published source. Such thresholds were tuned together,
on the synthetic scenes that tests/analyses/modes runs. benchmarks/modes_alarms.py and modes_ambient.py
score them on other scenes and seeds.
"""

from harmonix.analyses.modes.pipeline import ANALYSIS, ModesResult, find_modes
from harmonix.analyses.modes.settings import ModesSettings

__all__ = ["ANALYSIS", "ModesResult", "ModesSettings", "find_modes"]
