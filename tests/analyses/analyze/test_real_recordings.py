"""Expected values are the least-squares fits published with the recordings."""

import numpy as np
import pytest

import harmonix
from harmonix import AnalyzeSettings
from harmonix.analyses.analyze.pipeline import stream
from harmonix.analyses.analyze.summary import AnalyzeSummary
from harmonix.analyses.base import Run


def test_generator_record(recordings):
    path = recordings / "comtrade/generator_dfr_50hz_1999_bin.cfg"
    result = harmonix.analyze(harmonix.read(path, harmonix.ReadSettings(channel=("IA_G1", "VA_G1"))))
    steady = result.windows.query("quality == ''")
    assert steady.query("channel == 'VA_G1'").fundamental_hz.median() == pytest.approx(49.99, abs=0.01)
    line = result.components.query("channel == 'IA_G1' and quality == '' and 459 < frequency_hz < 466")
    assert len(line) == (steady.channel == "IA_G1").sum() > 15
    assert set(line.kind) == {"interharmonic"}


def test_three_phase_currents(recordings):
    result = harmonix.analyze(harmonix.read(recordings / "waveforms/mhkit_three_phase.csv"))
    assert result.windows.thd_pct[3:].to_numpy() == pytest.approx([2.59, 2.89, 3.14], abs=0.15)
    assert 1 <= result.components.query("kind == 'interharmonic'").channel.value_counts().max() <= 8


def test_the_high_orders_of_a_laptop_are_harmonics(recordings):
    path = recordings / "waveforms/laptop_6s.parquet"
    recording = harmonix.read(path, harmonix.ReadSettings(channel=("current",)))
    lines = harmonix.analyze(recording, harmonix.AnalyzeSettings(start=2.2, end=5)).components
    windows_with = lines.order.value_counts()
    assert all(windows_with[order] > 7 for order in range(1, 50, 2))  # of 14
    between = lines.query("kind == 'interharmonic'").frequency_hz
    assert not (np.abs(between % 100 - 50) < 3).any()


def test_three_cycles_of_a_rectifier(recordings):
    result = harmonix.analyze(harmonix.read(recordings / "waveforms/tektronix_rectifier_current.CSV"))
    assert result.windows.fundamental_hz[0] == pytest.approx(59.995, abs=0.05)
    assert set(result.components.kind) == {"fundamental", "harmonic"}


def test_the_summary_of_a_fault_record_is_of_the_cycles_before_the_fault(recordings):
    path = recordings.parent / "field/faults/sel_two_phase_fault.CFG"
    summary = AnalyzeSummary()
    for rows in stream(
        harmonix.read(path, harmonix.ReadSettings(channel=("V?Y",))), AnalyzeSettings(), Run()
    ):
        summary.add(rows)
    figures = [each.figures for each in summary.channels()]
    assert figures[0].fundamental_rms == pytest.approx(309.4, abs=0.2)
    assert [each.frequency_hz for each in figures] == pytest.approx([59.95] * 3, abs=0.01)
