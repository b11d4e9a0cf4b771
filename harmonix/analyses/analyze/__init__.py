"""Harmonics and interharmonics, window by window."""

from harmonix.analyses.analyze.pipeline import ANALYSIS

__all__ = ["ANALYSIS"]
