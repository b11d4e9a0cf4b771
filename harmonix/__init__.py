"""Power-quality analysis of grid recordings. The names in `__all__` are public; the rest is internal."""

from importlib import import_module
from typing import TYPE_CHECKING

from harmonix.errors import HarmonixError, InputError, SettingsError
from harmonix.version import VERSION

if TYPE_CHECKING:
    from harmonix.recording import Channel, Recording

__version__ = VERSION

__all__ = [
    "Channel",
    "HarmonixError",
    "InputError",
    "Recording",
    "SettingsError",
]

# Loaded on first use, so that `harmonix --help` does not pay for numpy.
_HOMES = {
    "Channel": "harmonix.recording",
    "Recording": "harmonix.recording",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'harmonix' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
