"""The published methods: arrays in, arrays out. The names in `__all__` are public; the rest is internal."""

from typing import TYPE_CHECKING

from harmonix.exports import lazy_attributes

if TYPE_CHECKING:
    from harmonix.estimators.exponentials import Exponentials, fbep
    from harmonix.estimators.fapi import Fapi
    from harmonix.estimators.sinusoids import Sinusoids, esprit, esprit_qz, mswf_esprit, music
    from harmonix.estimators.surv import Surv

__all__ = [
    "Exponentials",
    "Fapi",
    "Sinusoids",
    "Surv",
    "esprit",
    "esprit_qz",
    "fbep",
    "mswf_esprit",
    "music",
]

_HOMES = {
    "Sinusoids": "harmonix.estimators.sinusoids",
    "esprit": "harmonix.estimators.sinusoids",
    "esprit_qz": "harmonix.estimators.sinusoids",
    "music": "harmonix.estimators.sinusoids",
    "mswf_esprit": "harmonix.estimators.sinusoids",
    "Exponentials": "harmonix.estimators.exponentials",
    "fbep": "harmonix.estimators.exponentials",
    "Fapi": "harmonix.estimators.fapi",
    "Surv": "harmonix.estimators.surv",
}

__getattr__ = lazy_attributes(__name__, _HOMES)
