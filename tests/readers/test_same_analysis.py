"""The forms that change a signal's samples must still give its true lines."""

import numpy as np
import pytest

from harmonix import analyze, read
from tests.readers.forms import RATE_HZ, VOLTAGE, signal, times, write_comtrade, write_table
from tests.readers.test_parquet_and_wav import wav_bytes, write_parquet
from tests.readers.test_time_axis import uneven_times

TIMES = times(1500)


def noisy(times_s):
    return signal(times_s) + 0.02 * np.random.default_rng(0).standard_normal((2, len(times_s)))


def tracking(folder):
    rates_hz = RATE_HZ * (1 + 0.002 * np.sin(np.arange(12)))
    true_s = np.r_[0, np.cumsum(np.repeat(1 / rates_hz, 128))][:-1]
    rates = [(rate_hz, 128 * (at + 1)) for at, rate_hz in enumerate(rates_hz.tolist())]
    return write_comtrade(folder, noisy(true_s), rates=rates, stamps=np.round(true_s * 1e6))


def skewed(folder):
    return write_comtrade(folder, noisy(TIMES + 40e-6), "BINARY32", skew="40")


def uneven(kind):
    true_s = uneven_times(kind)[:1500]
    return lambda folder: write_table(folder, np.round(true_s, 9), noisy(true_s))


def wav(folder):
    (folder / "a.wav").write_bytes(wav_bytes(noisy(TIMES).astype("<f4")))
    return folder / "a.wav"


WRITERS = {
    "CSV": lambda folder: write_table(folder, TIMES, noisy(TIMES)),
    "rounded stamps": lambda folder: write_table(folder, np.round(TIMES, 3), noisy(TIMES)),
    "drifting rate": uneven("tracking"),
    "random steps": uneven("random"),
    "ASCII .cff": lambda folder: write_comtrade(folder, noisy(TIMES), "ASCII", single=True),
    "FLOAT32 by stamps": lambda folder: write_comtrade(folder, noisy(TIMES), "FLOAT32", rates=((0, None),)),
    "tracking rates": tracking,
    "skew": skewed,
    "Parquet": lambda folder: write_parquet(folder, {"time": TIMES, "Va": noisy(TIMES)[0]}),
    "WAV": wav,
}


@pytest.mark.parametrize("form", WRITERS)
def test_the_true_lines_are_found(tmp_path, form):
    recording = read(WRITERS[form](tmp_path))
    lines = analyze(recording).components
    lines = lines[(lines["channel"] == recording.channels[0].name) & (lines["rms"] > 0.01)]
    hertz, rms, phase = np.array(sorted(VOLTAGE)).T
    assert lines["frequency_hz"].tolist() == pytest.approx(hertz, abs=0.02)
    assert lines["rms"].tolist() == pytest.approx(rms, rel=0.003)
    assert lines["phase_deg"].tolist() == pytest.approx(np.degrees(phase), abs=0.5)
