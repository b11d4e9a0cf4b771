"""The published methods: arrays in, arrays out. The names in `__all__` are public; the rest is internal."""

import sys
from types import ModuleType
from typing import TYPE_CHECKING

from harmonix.exports import lazy_attributes

if TYPE_CHECKING:
    from harmonix.estimators.esprit import esprit, esprit_qz
    from harmonix.estimators.exponentials import Exponentials
    from harmonix.estimators.fapi import Fapi
    from harmonix.estimators.fbep import fbep
    from harmonix.estimators.mswf import mswf_esprit
    from harmonix.estimators.music import music
    from harmonix.estimators.sinusoids import Sinusoids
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
    "esprit": "harmonix.estimators.esprit",
    "esprit_qz": "harmonix.estimators.esprit",
    "music": "harmonix.estimators.music",
    "mswf_esprit": "harmonix.estimators.mswf",
    "Exponentials": "harmonix.estimators.exponentials",
    "fbep": "harmonix.estimators.fbep",
    "Fapi": "harmonix.estimators.fapi",
    "Surv": "harmonix.estimators.surv",
}

__getattr__ = lazy_attributes(__name__, _HOMES)


def __dir__() -> list[str]:
    return sorted(__all__)


class _Package(ModuleType):
    """Importing a submodule binds its name here, which would hide the function of that name."""

    def __setattr__(self, name: str, value: object) -> None:
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
