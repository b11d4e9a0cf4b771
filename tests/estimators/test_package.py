"""The package's public names, its table, and the parts that several methods share."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

from harmonix import estimators
from harmonix.estimators.esprit import subspace_poles
from harmonix.estimators.mdl import mdl_order
from harmonix.estimators.table import ANALYZE_METHODS, ESTIMATORS, TRACK_METHODS

_IMPORTS = """
import importlib, inspect, sys
import harmonix.estimators.table
assert "numpy" not in sys.modules
from harmonix import estimators
for name in ("esprit", "music", "fbep"):
    if {function_first}:
        getattr(estimators, name)
    module = importlib.import_module("harmonix.estimators." + name)
    assert getattr(estimators, name) is getattr(module, name) and inspect.isfunction(getattr(module, name))
from harmonix.estimators import esprit, fbep, mswf_esprit, music
assert all(map(inspect.isfunction, (esprit, fbep, mswf_esprit, music)))
assert "numba" not in sys.modules
"""


@pytest.mark.parametrize("function_first", [False, True])
def test_a_file_never_hides_the_function_of_its_name_and_imports_stay_light(function_first):
    subprocess.run([sys.executable, "-c", _IMPORTS.format(function_first=function_first)], check=True)


@pytest.mark.parametrize("name", estimators.__all__)
def test_every_parameter_is_documented(name):
    public = getattr(estimators, name)
    assert [each for each in inspect.signature(public).parameters if f"{each} : " not in public.__doc__] == []


@pytest.mark.parametrize("method", ANALYZE_METHODS)
def test_each_method_of_analyze_finds_the_poles_of_two_cosines(method):
    estimator, steps = ESTIMATORS[method], np.arange(120)
    signal = np.cos(0.3 * steps) + 0.2 * np.sin(1.1 * steps) + np.random.default_rng(0).normal(0, 1e-6, 120)
    poles = estimator.load()(signal, 40)[0] if estimator.takes_budget else estimator.load()(signal)
    assert np.sort(np.angle(poles)) == pytest.approx([-1.1, -0.3, 0.3, 1.1], abs=1e-5)


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_each_method_of_track_finds_the_pole_of_one_exponential(method):
    tracker = ESTIMATORS[method].load()(8, 20, 0.1, 1)
    tracker.update(np.exp(0.7j * (np.arange(300)[:, None] + np.arange(8))))
    assert subspace_poles(tracker.basis) == pytest.approx([np.exp(0.7j)], abs=1e-4)


def test_esprit_on_a_stack_of_bases_gives_the_poles_of_each():
    rng = np.random.default_rng(1)
    poles = np.exp(rng.uniform(-0.1, 0.1, (5, 3)) + 1j * rng.uniform(-3, 3, (5, 3)))
    bases = np.linalg.qr(poles[:, None] ** np.arange(12)[:, None])[0]
    assert np.sort(subspace_poles(bases)) == pytest.approx(np.sort(poles))


def test_mdl_counts_the_values_above_a_flat_floor():
    values = np.array([30.0, 20, 10, *np.ones(17)])
    assert mdl_order(values, 100) == 3
    assert mdl_order(values[:6], 100, rows=20, energy=values @ values) == 3
    assert mdl_order(values, 100, max_order=2) == 2
    assert mdl_order(0 * values, 100) == 0
