"""The published methods: arrays in, arrays out. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from harmonix.exports import lazy_attributes

if TYPE_CHECKING:
    from harmonix.estimators.sinusoids import Sinusoids, esprit, esprit_qz, mswf_esprit, music

__all__ = [
    "Sinusoids",
    "esprit",
    "esprit_qz",
    "mswf_esprit",
    "music",
]

_HOMES = {
    "Sinusoids": "harmonix.estimators.sinusoids",
    "esprit": "harmonix.estimators.sinusoids",
    "esprit_qz": "harmonix.estimators.sinusoids",
    "music": "harmonix.estimators.sinusoids",
    "mswf_esprit": "harmonix.estimators.sinusoids",
}

__getattr__ = lazy_attributes(__name__, _HOMES)
