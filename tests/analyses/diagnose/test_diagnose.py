from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonix
from harmonix.analyses.diagnose.impedance import Impedance, impedance_at, resonances
from harmonix.analyses.diagnose.lines import FoundLine, without_combs
from harmonix.standards.flicker import sinusoidal_severity
from tests.analyses.diagnose.circuits import LOAD_OHM, MAINS_HZ, bridge, recorded, supply_ohm

ROOT = Path(__file__).resolve().parents[3]
APPLIANCES = ROOT.parent / "shared" / "field" / "appliances"


def diagnosed(*lines, **options):
    return harmonix.diagnose(recorded(*lines, **options))


def claims(result):
    return list(zip(result.causes["cause"], result.causes["side"], strict=True))


def at(table, hertz):
    (row,) = table[(table["frequency_hz"] - abs(hertz)).abs() < 0.5].itertuples()
    return row


def assert_impedance_is_right(table, farad=0.0):
    measured = table[~table["resonance"]]
    ohm = measured["resistance_ohm"] + 1j * measured["reactance_ohm"]
    misses = np.abs(ohm - supply_ohm(measured["frequency_hz"], farad))
    assert len(measured)
    assert (misses < 3 * measured["impedance_sd_ohm"]).all()


def test_a_drive_in_the_load_and_a_signal_from_the_supply():
    product_hz = 2 * MAINS_HZ - 216.7
    result = diagnosed({**bridge(ripple_hz=189.6), product_hz: 0.4}, {216.7: 4.0})
    assert claims(result) == [("drive", "load"), ("signalling", "supply")]
    drive, signal = result.causes.itertuples()
    assert (drive.pulses, drive.modulation_hz) == (6, pytest.approx(189.6, abs=0.02))
    assert "31.6 Hz" in drive.evidence
    mixed, tone = at(result.emissions, product_hz), at(result.emissions, 216.7)
    assert (mixed.group, mixed.side, mixed.sequence) == (signal.group, "load", "negative")
    volts = 4 / abs(1 + supply_ohm(216.7) / LOAD_OHM)
    assert (tone.sequence, tone.voltage_rms) == ("positive", pytest.approx(volts, rel=0.01))
    assert tone.active_w == pytest.approx(3 * volts**2 / LOAD_OHM, abs=3 * tone.active_sd_w)
    assert_impedance_is_right(result.impedance)
    assert not result.impedance["resonance"].any()


@pytest.mark.parametrize("pulses", [6, 12])
@pytest.mark.parametrize("side", ["load", "supply"])
def test_a_rectifier_has_its_pulse_number_and_its_side(pulses, side):
    lines = bridge(pulses)
    volts = {hertz: -amperes * supply_ohm(hertz) for hertz, amperes in lines.items()}
    result = diagnosed(*((lines, {}) if side == "load" else ({}, volts)), seconds=0.4)
    assert claims(result) == [("rectifier", side)]
    assert result.causes["pulses"][0] == pulses
    assert result.impedance.empty


def test_capacitors_that_draw_the_supplys_harmonics_are_no_rectifier():
    volts = {hertz: amperes * supply_ohm(hertz) for hertz, amperes in bridge(amperes=15).items()}
    result = diagnosed({}, volts, load=lambda hertz: (1 + 0.1j * hertz / 50) / LOAD_OHM, seconds=0.4)
    assert "load" not in {*result.causes["side"], *result.emissions["side"]}


def test_a_harmonic_whose_power_leaves_the_load_may_still_be_the_supplys():
    lines, hertz = bridge(amperes=10, ripple_hz=110.0, depth=0.2), -5 * MAINS_HZ
    fifth = at(diagnosed(lines, {hertz: 8.0}, load=lambda f: 1 / (LOAD_OHM + 0.1j * f)).emissions, hertz)
    siemens, ohm = 1 / (LOAD_OHM - 0.1j * hertz), supply_ohm(hertz)
    volts = (8 - ohm * lines[hertz]) / (1 + ohm * siemens)
    share = (-ohm * (volts * siemens + lines[hertz]) / volts).real
    assert fifth.active_w < 0
    assert (fifth.side, fifth.load_share_pct) == ("supply", pytest.approx(100 * share, abs=3))


def test_a_swinging_supply_has_its_flicker():
    # 0.25 % from peak to peak at 8.8 Hz is Pinst 1 by IEC 61000-4-15, and a steady Pinst of 1 is Pst 0.714.
    result = diagnosed({}, {MAINS_HZ + sign * 8.8: 230 * 0.01 / 4 for sign in (-1, 1)}, seconds=2)
    assert claims(result) == [("modulation", "supply")]
    assert float(result.causes["evidence"][0].rstrip(".").split()[-1]) == pytest.approx(4 * 0.714, rel=0.03)


@pytest.mark.parametrize(("hertz", "pct"), [(5, 0.396), (20, 0.704), (25, 1.037)])
def test_flicker_follows_the_standards_sinusoidal_table(hertz, pct):
    assert sinusoidal_severity(hertz, pct, 230, 50) == pytest.approx(0.714, rel=0.02)


@pytest.mark.parametrize(
    ("drawn", "background", "expected"),
    [
        ({}, {}, []),
        ({MAINS_HZ - 3: 1.5, MAINS_HZ + 3: 1.1}, {}, [("modulation", "load")]),
        ({}, {23.0: 4.0, 2 * MAINS_HZ - 23: 1.0}, [("subsynchronous", "supply")]),
        # This supply is within 1.5° of a pure coil there, which is within the doubt about the probes.
        ({1330 - 2 * MAINS_HZ: 1.0, -1330 - 2 * MAINS_HZ: 1.0}, {}, [("switching", "undecided")]),
        ({333.0: 2.0}, {}, [("unknown", "load")]),
    ],
)
def test_each_pattern_has_its_cause(drawn, background, expected):
    assert claims(diagnosed(drawn, background, seconds=1.6, only="Va Ia")) == expected


def test_ripple_control_in_bursts():
    result = diagnosed({}, {175.0: 4.6}, gate=lambda s: (s + 0.3) % 0.577 < 0.15, seconds=2.4, only="Va Ia")
    assert claims(result) == [("signalling", "supply")]
    assert "in bursts" in result.causes["evidence"][0]
    assert result.causes["level_pct"][0] == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("only", ["Va Vb Vc", "Ia"])
def test_one_quantity_alone_gives_a_cause_and_no_side(only):
    result = diagnosed(bridge(ripple_hz=189.6), only=only)
    assert claims(result) == [("drive", "undecided")]
    assert result.impedance.empty


@pytest.mark.parametrize("gain", [-1, (1, -1, 1)])
def test_a_reversed_probe_is_said_and_no_side_is_claimed(gain):
    result = diagnosed(bridge(), {216.7: 4.0}, gain=gain, seconds=0.6)
    assert any("looks reversed" in each for each in result.warnings)
    assert {*result.causes["side"], *result.emissions["side"]} == {"undecided"}
    assert result.impedance.empty


def test_a_load_step_gives_the_impedance_at_its_orders():
    result = diagnosed(
        {MAINS_HZ: 20.0, -5 * MAINS_HZ: 4.0},
        {-5 * MAINS_HZ: 5.0},
        gate=lambda s: s > 0.5,
        seconds=2,
        only="Va Ia",
    )
    assert result.impedance["frequency_hz"].tolist() == pytest.approx([MAINS_HZ, 5 * MAINS_HZ], abs=0.1)
    assert set(result.impedance["method"]) == {"step"}
    assert_impedance_is_right(result.impedance)


def test_a_step_of_the_load_is_measured_and_one_of_the_supply_is_not():
    stepped = diagnosed({MAINS_HZ: 20.0}, gate=lambda s: s > 0.5, seconds=2, only="Va Ia")
    assert_impedance_is_right(stepped.impedance)
    assert stepped.causes.empty
    steady = recorded(seconds=2, only="Va Ia")
    values = steady.segments[0].read(0, 6400, [0, 1]) * np.where(np.arange(6400) > 1600, 0.95, 1)
    sagged = harmonix.Recording.from_arrays(values, 3200, channels=steady.channels, nominal_hz=50)
    assert harmonix.diagnose(sagged).impedance.empty


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(320, 1000))
def test_a_resonance_is_found_between_the_points(peak_hz):
    farad = 1 / (4e-4 * (2 * np.pi * peak_hz) ** 2)
    ohms = {hertz: supply_ohm(hertz, farad) for hertz in np.arange(60.0, 1500, 100)}
    points = [Impedance(hertz, ohm, 0.02 * abs(ohm), "interharmonic") for hertz, ohm in ohms.items()]
    assert [each.frequency_hz for each in resonances(points)] == [pytest.approx(peak_hz, rel=0.02)]
    assert impedance_at(points, 2000) is None


def test_the_command_its_report_and_batch(cli, tmp_path):
    sample = ROOT / "sample_data" / "drive.cfg"
    text = " ".join(cli("diagnose", sample, "--circuit", "Va:Ia").stdout.split())
    assert text.index("drive on the load side") < text.index("ripple control on the supply side")
    done = cli(
        "batch", sample, "--run", "diagnose", "--circuit", "Va:Ia", "--out", tmp_path, "--report", "--jobs", 1
    )
    assert done.exit_code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("rippling at 189.6") < page.index("<svg")
    assert page.count("<svg") == 2
    assert "The supply resonates at 43" in page


def test_channels_of_no_known_kind_are_refused_with_the_remedy():
    wave = np.sin(2 * np.pi * 50 * np.arange(1000) / 2000)
    with pytest.raises(harmonix.InputError, match="give `circuit`"):
        harmonix.diagnose(harmonix.Recording.from_arrays(wave, 2000))


@pytest.mark.skipif(not APPLIANCES.exists(), reason="the field recordings are absent")
def test_the_kettles_step():
    # 4.2 A lower the voltage by 3.7 V, and two probes measure them.
    result = harmonix.diagnose(harmonix.read(APPLIANCES / "kettle.mat"))
    assert result.impedance["resistance_ohm"].tolist() == pytest.approx([3.7 / 4.2] * 2, rel=0.1)
    assert "load" not in set(result.causes["side"])


def test_evenly_repeated_bursts_are_one_line():
    # The Fourier series of a tone of 2 V that is on for 40 % of each 0.6 s.
    comb = [
        FoundLine(
            frequency_hz=270 + k / 0.6,
            spread_hz=0.01,
            behaviour="steady",
            row=0,
            rms=0.8 * abs(np.sinc(0.4 * k)),
        )
        for k in range(-8, 9)
    ]
    (line,) = without_combs(comb, 50)
    assert (line.frequency_hz, line.behaviour, line.rms) == (270, "bursts", pytest.approx(2, rel=0.05))


@pytest.mark.parametrize(
    "drawn",
    [
        {order * MAINS_HZ: 40 / order for order in range(2, 26, 2)},
        {-11 * MAINS_HZ: 1.0, 13 * MAINS_HZ: 12.0},
        {99.1: 1.0, 99.1 + 2 * MAINS_HZ: 0.2},
    ],
    ids=[
        "a tail of even orders is no switching",
        "one ringing order is no bridge",
        "a pair above the fundamental is not subsynchronous",
    ],
)
def test_what_fits_nothing_is_unknown(drawn):
    assert set(diagnosed(drawn, seconds=1.2, only="Ia").causes["cause"]) == {"unknown"}


@pytest.mark.parametrize("gain", [0.0, np.nan])
def test_an_idle_or_empty_current_leaves_the_voltage_to_be_diagnosed(gain):
    result = diagnosed(bridge(), gain=gain, seconds=0.4, only="Va Ia")
    assert claims(result) == [("rectifier", "undecided")]
    assert result.emissions["current_rms"].isna().all()


def rebuilt(recording, change, rate_hz=3200, nominal_hz=50):
    segment = recording.segments[0]
    values = change(segment.read(0, 3840, list(range(len(recording.channels)))))
    return harmonix.diagnose(
        harmonix.Recording.from_arrays(values, rate_hz, channels=recording.channels, nominal_hz=nominal_hz)
    )


def tone(hertz, rms):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * hertz * np.arange(3840) / 3200)


def test_a_faint_line_that_both_probes_pick_up_has_no_side():
    result = rebuilt(recorded(only="Va Ia"), lambda values: values + tone(1230, np.c_[[0.09, -0.6]]))
    assert claims(result) == [("unknown", "undecided")]
    assert at(result.emissions, 1230).side == "undecided"


def test_lines_on_one_phase_of_three_are_no_six_pulse_drive():
    lines = sum(tone(order * MAINS_HZ + sign * 13, 0.6) for order, sign in [(3, 1), (5, 1), (9, 1), (3, -1)])
    result = rebuilt(recorded(only="Ia Ib Ic"), lambda values: values + np.outer([1, 0, 0], lines))
    assert set(result.causes["cause"]) == {"unknown"}


def test_probes_from_a_generator_into_the_grid_give_no_side():
    swing = {MAINS_HZ: -100.0, MAINS_HZ - 8.8: 3.0, MAINS_HZ + 8.8: 3.0}
    result = diagnosed(swing, load=lambda hertz: 0, gain=-1, only="Va Ia")
    assert claims(result) == [("modulation", "undecided")]
    assert any("looks reversed" in each for each in result.warnings)


def test_a_line_beside_an_order_is_no_signal():
    result = diagnosed({}, {5 * MAINS_HZ + 1.7: 4.0}, seconds=2, only="Va Ia")
    assert claims(result) == [("unknown", "supply")]


def test_a_signal_that_capacitors_draw_has_its_level_in_the_voltage():
    def load(hertz):
        return 0.2 / (1 + 10j * (hertz > 60)) + 0.1j * hertz / 50

    cause = diagnosed({}, {316.7: 3.0}, load=load, only="Va Ia").causes.iloc[0]
    volts, mains_volts = (rms / abs(1 + supply_ohm(f) * load(f)) for f, rms in [(316.7, 3), (MAINS_HZ, 230)])
    assert (cause["cause"], cause["level_of"]) == ("signalling", "voltage")
    assert cause["level_pct"] == pytest.approx(100 * volts / mains_volts, rel=0.02)


def test_a_rectifier_away_from_the_grids_frequency_is_only_possible():
    result = rebuilt(recorded(bridge(), only="Va"), lambda values: values, rate_hz=1600, nominal_hz=25)
    assert result.causes["evidence"][0].startswith("Possibly rectifiers")
