"""The subspace methods that can propose a window's lines. All share the fit that follows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from harmonix.arrays import Complexes, Floats
from harmonix.estimators.music import MeasuredNoise, music_poles
from harmonix.estimators.table import ESTIMATORS


@dataclass(frozen=True)
class Finder:
    poles: Callable[[Floats, int], tuple[Complexes, bool]]
    """Given a signal and a budget of exponentials: its poles, and whether they are all that it has."""
    knows_noise: bool = False
    """It allows for the noise's colour itself, and must be given samples that are not whitened."""


def _dense(poles: Callable[[Floats], Complexes], knows_noise: bool = False) -> Finder:
    """A full decomposition costs the same whatever the budget."""
    return Finder(lambda signal, _: (poles(signal), True), knows_noise)


def finder_named(method: str) -> Finder:
    estimator = ESTIMATORS[method]
    return Finder(estimator.load()) if estimator.takes_budget else _dense(estimator.load())


def music_in_noise(noise: Floats) -> Finder:
    model_for = lru_cache(maxsize=2)(lambda samples: MeasuredNoise.of(noise, samples))
    return _dense(lambda signal: music_poles(signal, noise=model_for(len(signal))), knows_noise=True)
