import gc
from pathlib import Path

import pytest

import harmonix

FEEDER = Path(__file__).resolve().parents[2] / "sample_data" / "feeder.cfg"


@pytest.mark.parametrize("analysis", ["analyze", "meter", "track", "diagnose"])
def test_an_analysis_leaves_no_reference_cycle(analysis):
    """The command line collects garbage rarely, so memory would grow with the arrays that a cycle holds."""
    recording = harmonix.read(FEEDER, harmonix.ReadSettings(channel=("Va", "Ia")))
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        getattr(harmonix, analysis)(recording)
        gc.collect()
        kinds = {type(each) for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert {each for each in kinds if str(each.__module__).startswith("harmonix")} == set()
