import numpy as np
import pytest

import harmonix
from tests.analyses.meter.agreement import differences_pct


@pytest.mark.parametrize(
    "name",
    [
        "comtrade/generator_dfr_50hz_1999_bin.cfg",
        "comtrade/strathmore_2001_bin.cfg",
        "waveforms/laptop_6s.parquet",
    ],
)
def test_meter_and_analyze_agree(recordings, name):
    differences = differences_pct(recordings, name)
    assert len(differences) >= 3
    # The class I tolerance of IEC 61000-4-7.
    assert np.abs(differences).max() < 5


def test_three_phase_record_against_its_published_least_squares_fit(recordings):
    intervals = harmonix.meter(harmonix.read(recordings / "waveforms/mhkit_three_phase.csv")).intervals
    assert intervals.frequency_hz[0] == pytest.approx(59.961, abs=0.01)
    assert intervals.thd_pct[3:].to_numpy() == pytest.approx([2.59, 2.89, 3.14], abs=0.2)


def test_circuits_are_paired_by_the_files_own_word(recordings):
    power = harmonix.meter(harmonix.read(recordings / "comtrade/generator_dfr_60hz_1999_bin.cfg")).power
    assert set(power.query("wiring == '3p4w'").channel) == {
        f"VA_GC{n}, VB_GC{n}, VC_GC{n}, IA_GC{n}, IB_GC{n}, IC_GC{n}" for n in (1, 2)
    }


@pytest.mark.parametrize(
    "name", ["hvdc_deenergised_gbk.CFG", "ritm_2013_binary32.cfg", "d51_1991_ascii_gbk.cfg"]
)
def test_records_of_noise_have_no_events_and_no_verdict(recordings, name):
    recording = harmonix.read(recordings / "comtrade" / name)
    assert harmonix.meter(recording).events.empty
    assert (
        harmonix.check(recording, harmonix.CheckSettings(limits="en50160-2010-lv")).verdict == "not_assessed"
    )
