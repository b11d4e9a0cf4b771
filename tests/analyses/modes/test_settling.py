import numpy as np
import pytest
from scipy.signal import lfilter

from harmonix.analyses.modes.fitter.confirm import unsettled_start
from harmonix.analyses.modes.fitter.model import ModalFit, polish
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise


def test_a_driven_start_moves_by_half_a_cycle_of_the_mode_that_rings():
    steps = np.arange(900)
    slow, ringing = -0.024 + 0.035j, -0.004 + 0.157j  # 57 % and 2.5 %; half cycles of 90 and 20 samples
    signal = (30 * np.exp(slow * steps) + np.exp(ringing * steps)).real
    signal[:12] += 8  # still driven
    noise = 0.01 * lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(len(steps)))
    fit = ModalFit((signal + noise)[None], np.array([slow, ringing]), [AutoregressiveNoise.of(noise)])
    # The driven samples pull the fitted frequency by some percent.
    assert unsettled_start(polish(fit, 10, 1e-2)) == pytest.approx(20, rel=0.1)
