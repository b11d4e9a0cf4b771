"""Power-quality analysis of grid recordings. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from harmonix.errors import HarmonixError, InputError, ResultsError, SettingsError
from harmonix.exports import lazy_attributes
from harmonix.version import VERSION

if TYPE_CHECKING:
    from harmonix.analyses.analyze import AnalyzeResult, AnalyzeSettings, analyze
    from harmonix.analyses.diagnose import DiagnoseResult, DiagnoseSettings, diagnose
    from harmonix.analyses.meter import MeterResult, MeterSettings, meter
    from harmonix.analyses.modes import ModesResult, ModesSettings, find_modes
    from harmonix.analyses.track import TrackResult, TrackSettings, track
    from harmonix.compliance.checking import CheckResult, check
    from harmonix.compliance.settings import CheckSettings
    from harmonix.readers import ReadSettings, read
    from harmonix.recording import Channel, Recording

__version__ = VERSION

__all__ = [
    "AnalyzeResult",
    "AnalyzeSettings",
    "Channel",
    "CheckResult",
    "CheckSettings",
    "DiagnoseResult",
    "DiagnoseSettings",
    "HarmonixError",
    "InputError",
    "MeterResult",
    "MeterSettings",
    "ModesResult",
    "ModesSettings",
    "ReadSettings",
    "Recording",
    "ResultsError",
    "SettingsError",
    "TrackResult",
    "TrackSettings",
    "analyze",
    "check",
    "diagnose",
    "find_modes",
    "meter",
    "read",
    "track",
]

# Loaded on first use, so that `harmonix --help` does not pay for numpy.
_HOMES = {
    "CheckResult": "harmonix.compliance.checking",
    "CheckSettings": "harmonix.compliance.settings",
    "check": "harmonix.compliance.checking",
    "MeterResult": "harmonix.analyses.meter",
    "MeterSettings": "harmonix.analyses.meter",
    "meter": "harmonix.analyses.meter",
    "AnalyzeResult": "harmonix.analyses.analyze",
    "AnalyzeSettings": "harmonix.analyses.analyze",
    "analyze": "harmonix.analyses.analyze",
    "DiagnoseResult": "harmonix.analyses.diagnose",
    "DiagnoseSettings": "harmonix.analyses.diagnose",
    "diagnose": "harmonix.analyses.diagnose",
    "Channel": "harmonix.recording",
    "ReadSettings": "harmonix.readers",
    "Recording": "harmonix.recording",
    "read": "harmonix.readers",
    "ModesResult": "harmonix.analyses.modes",
    "ModesSettings": "harmonix.analyses.modes",
    "find_modes": "harmonix.analyses.modes",
    "TrackResult": "harmonix.analyses.track",
    "TrackSettings": "harmonix.analyses.track",
    "track": "harmonix.analyses.track",
}

__getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)
