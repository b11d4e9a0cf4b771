"""Spectral lines followed through time: when they appear, how they move, and when they vanish."""

from harmonix.analyses.track.pipeline import ANALYSIS, TrackResult, track
from harmonix.analyses.track.settings import TrackSettings

__all__ = ["ANALYSIS", "TrackResult", "TrackSettings", "track"]
