"""What causes the distortion, on which side of the meter, and the supply's impedance."""

from harmonix.analyses.diagnose.pipeline import ANALYSIS, DiagnoseResult, diagnose
from harmonix.analyses.diagnose.settings import DiagnoseSettings

__all__ = ["ANALYSIS", "DiagnoseResult", "DiagnoseSettings", "diagnose"]
