"""Harmonics and interharmonics, window by window."""

from harmonix.analyses.analyze.pipeline import ANALYSIS, AnalyzeResult, analyze
from harmonix.analyses.analyze.settings import AnalyzeSettings

__all__ = ["ANALYSIS", "AnalyzeResult", "AnalyzeSettings", "analyze"]
