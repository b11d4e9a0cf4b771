"""The subspace methods that can propose a window's lines. All share the fit that follows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from harmonix.arrays import Complexes, Floats
from harmonix.estimators.mswf import mswf_subspace
from harmonix.estimators.noise_subspace import NoiseModel, music_poles
from harmonix.estimators.shift_invariance import esprit_poles, qz_esprit_poles, svd_esprit_poles


@dataclass(frozen=True)
class Finder:
    poles: Callable[[Floats, int], tuple[Complexes, bool]]
    """Given a signal and a budget of exponentials: its poles, and whether they are all that it has."""
    knows_noise: bool = False
    """It allows for the noise's colour itself, and must be given samples that are not whitened."""


def _mswf_poles(signal: Floats, budget: int) -> tuple[Complexes, bool]:
    subspace = mswf_subspace(signal, max_stages=budget)
    return esprit_poles(subspace.basis), subspace.complete


def _dense(poles: Callable[[Floats], Complexes], knows_noise: bool = False) -> Finder:
    """A full decomposition costs the same whatever the budget."""
    return Finder(lambda signal, _: (poles(signal), True), knows_noise)


FINDERS = {
    "mswf": Finder(_mswf_poles),
    "esprit": _dense(svd_esprit_poles),
    "esprit-qz": _dense(qz_esprit_poles),
    "music": _dense(music_poles),
}


def music_in_noise(noise: Floats) -> Finder:
    model_for = lru_cache(maxsize=2)(lambda samples: NoiseModel.of(noise, samples))
    return _dense(lambda signal: music_poles(signal, noise=model_for(len(signal))), knows_noise=True)
