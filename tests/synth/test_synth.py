import json
import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import readers
from harmonix.readers.settings import ReadSettings
from harmonix.synth.scene import Dip, Drive, Harmonic, Interharmonic, Oscillation, Scene, SupplyImpedance

ROOT = Path(__file__).resolve().parents[2]


def samples_of(scene, block_samples=65_536):
    return np.hstack(list(scene.blocks(block_samples)))


def load(path):
    recording = readers.read(path, ReadSettings())
    (segment,) = recording.segments
    return recording, segment.read(0, segment.samples, range(len(recording.channels)))


def test_an_fft_finds_the_true_lines():
    scene = Scene(
        phases=3,
        current=10,
        lag=30,
        harmonic=(Harmonic(3, 3), Harmonic(5, 4, 20)),
        current_harmonic=(Harmonic(7, 10),),
        interharmonic=(Interharmonic(183, 0.5, -45),),
    )
    spectra = np.fft.rfft(samples_of(scene)) * np.sqrt(2) / scene.samples
    for spectrum, channel in zip(spectra, scene.truth()["channels"], strict=True):
        expected = np.zeros_like(spectrum)
        for line in channel["components"]:
            expected[round(line["frequency_hz"])] = line["rms"] * np.exp(1j * np.radians(line["phase_deg"]))
        np.testing.assert_allclose(spectrum, expected, atol=1e-9)
    assert [each["thd_pct"] for each in scene.truth()["channels"]] == [5, 5, 5, 10, 10, 10]
    assert spectra[0, 250] == pytest.approx(9.2 * np.exp(1j * np.radians(20)))
    assert spectra[3, 50] == pytest.approx(10 * np.exp(-1j * np.pi / 6))
    # Positive, zero and negative sequence.
    turn = np.exp(2j * np.pi / 3)
    assert spectra[1, [50, 150, 250]] / spectra[0, [50, 150, 250]] == pytest.approx([1 / turn, 1, turn])


def test_harmonics_follow_a_ramp_and_a_dip_scales_only_voltages():
    scene = Scene(
        rate=1000, ramp=1, voltage=1, current=1, harmonic=(Harmonic(3, 10),), dip=(Dip(0.1, 0.2, 70),)
    )
    time_s = np.arange(1000) / 1000
    angle = 2 * np.pi * (50 * time_s + time_s**2 / 2)
    expected = np.sqrt(2) * np.array([np.cos(angle) + 0.1 * np.cos(3 * angle), np.cos(angle)])
    expected[0, 100:300] *= 0.7
    np.testing.assert_allclose(samples_of(scene), expected, atol=1e-10)


def test_an_oscillation_has_the_logarithmic_decrement_of_its_damping():
    scene = Scene(frequency=0, voltage=100, rate=30, duration=9, oscillation=(Oscillation(1, 2, 10, 5),))
    swing = samples_of(scene)[0] - 100
    assert not swing[:150].any()
    assert swing[150] == pytest.approx(2)
    assert np.log(swing[150] / swing[180]) == pytest.approx(2 * np.pi * 0.1 / np.sqrt(0.99))


def test_noise_has_its_level_and_is_independent():
    noise = samples_of(Scene(phases=3, noise=1)) - samples_of(Scene(phases=3))
    np.testing.assert_allclose(np.cov(noise) / 2.3**2, np.eye(3), atol=0.05)
    assert not np.array_equal(samples_of(Scene(noise=1)), samples_of(Scene(noise=1, seed=1)))


@given(st.integers(7, 300))
def test_samples_do_not_depend_on_the_block(block_samples):
    scene = Scene(
        duration=0.2, rate=1000, current=5, noise=1, ramp=1, oscillation=(Oscillation(9, 5, 3, 0.1),)
    )
    assert np.array_equal(samples_of(scene, block_samples), samples_of(scene))


@pytest.mark.parametrize("clock", [[], ["--start-time", "2025-03-04T05:06:07.25+01:00"]])
@pytest.mark.parametrize(
    ("name", "tolerance"), [("a.csv", 1e-12), ("a.parquet", 0), ("a.cfg", 0.006), ("A.CFG --ascii", 0.006)]
)
def test_each_format_reads_back(name, tolerance, clock, cli, tmp_path):
    name, *more = name.split()
    result = cli(
        "synth", tmp_path / name, "--duration", 0.2, "--current", 5, "--harmonic", "5:4", *more, *clock
    )
    assert result.exit_code == 0
    recording, values = load(tmp_path / name)
    scene = Scene(duration=0.2, current=5, harmonic=(Harmonic(5, 4),))
    np.testing.assert_allclose(values, samples_of(scene), atol=tolerance, rtol=0)
    assert [(each.name, each.unit) for each in recording.channels] == [("Va", "V"), ("Ia", "A")]
    assert recording.segments[0].sample_rate_hz == pytest.approx(10_240, rel=1e-8)
    assert recording.warnings == ()
    if clock:
        assert recording.start_time == datetime(2025, 3, 4, 4, 6, 7, 250_000, tzinfo=UTC)
    assert json.loads((tmp_path / f"{name}.truth.json").read_text())["channels"][0]["thd_pct"] == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.txt", ".csv, .parquet"),
        ("a.csv --ascii", "COMTRADE"),
        ("a.csv --harmonic 5", "ORDER:PCT"),
        ("a.csv --harmonic 5:nan", "ORDER:PCT"),
        ("a.csv --harmonic 2.5:1", "whole order"),
        ("a.csv --harmonic 11:1 --rate 1000", "--rate above 1100"),
        ("a.csv --current-harmonic 3:1", "--current too"),
        ("a.csv --duration nan", "--duration"),
        ("a.csv --dip 5:1:50", "within the record"),
        ("a.csv --oscillation 100:1:-50", "grows"),
        ("a.csv --start-time noon", "2025-01-06T"),
    ],
)
def test_wrong_usage_writes_nothing(arguments, cause, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli("synth", *arguments.split())
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr


def test_overwrites_only_its_own_files(cli, tmp_path):
    (tmp_path / "real.dat").write_text("a recording")
    assert cli("synth", tmp_path / "real.cfg").exit_code == 1
    assert (tmp_path / "real.dat").read_text() == "a recording"
    assert [cli("synth", tmp_path / "own.cfg").exit_code for _ in range(2)] == [0, 0]


def test_sample_data_is_what_its_script_makes(cli, tmp_path):
    script = (ROOT / "scripts" / "make_samples.sh").read_text().replace("\\\n", " ")
    for line in script.splitlines():
        if line.startswith('"$harmonix"'):
            assert (
                cli(*(word.replace("$folder", str(tmp_path)) for word in shlex.split(line)[1:])).exit_code
                == 0
            )
    kept = {path.name: path for path in (ROOT / "sample_data").iterdir() if path.name != "README.md"}
    assert kept.keys() == {path.name for path in tmp_path.iterdir()}
    for name, path in kept.items():
        if path.suffix in (".cfg", ".json"):
            assert path.read_text() == (tmp_path / name).read_text(), "run `make samples`"
        if path.suffix in (".cfg", ".csv"):
            # Another machine's cosine may round a sample to the next step.
            assert np.mean(load(path)[1] != load(tmp_path / name)[1]) < 1e-3, "run `make samples`"


def test_a_drive_has_a_bridges_lines_and_drops_them_across_the_supply():
    scene = Scene(phases=3, current=60, drive=(Drive(190, 12),), supply=(SupplyImpedance(0.1, 0.5),))
    spectra = np.fft.rfft(samples_of(scene)) * np.sqrt(2) / scene.samples
    assert np.abs(spectra[3, [250, 350, 140, 240, 440]]) == pytest.approx([12, 60 / 7, 3.6, 3.6, 0.72])
    assert -spectra[0, 240] / spectra[3, 240] == pytest.approx(0.1 + 2j * np.pi * 240 * 0.5e-3)
    assert np.angle(spectra[4, [140, 240]] / spectra[3, [140, 240]], deg=True) == pytest.approx([120, -120])
