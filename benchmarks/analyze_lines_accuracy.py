"""Whether `analyze` finds the lines that lie close to an order, and invents none.

    python benchmarks/analyze_lines_accuracy.py [FOLDER] [--tuning] [--trials N] [--seed N] [--only TABLE]

FOLDER holds `recordings` and `field/appliances`. Without it, only the synthetic tables are made. `--tuning`
takes the recordings and seeds on which the thresholds were set; the default takes others.
"""

import argparse
from pathlib import Path

import common
import numpy as np
from scipy.io import loadmat
from scipy.signal import lfilter

import harmonix
from tests.analyses.analyze import sources

# Each is a file, a channel, and the seconds between which it is switched on and has no fault.
TUNING = [
    ("field/appliances/fan.mat", "voltage", 0, 11),
    ("field/appliances/kettle.mat", "voltage", 0, 10),
    ("field/appliances/kettle.mat", "currentSensor1", 2, 8.7),
    ("recordings/comtrade/relay850_1999_bin_nrates0.cfg", "J2 -VA", 0, 4.99),
    ("recordings/comtrade/relay850_1999_bin_nrates0.cfg", "J1 -IA", 0, 4.99),
    ("recordings/waveforms/laptop_6s.parquet", "voltage", 0, 6),
]
REPORTED = [
    ("field/appliances/coffee_grinder.mat", "voltage", 0, 9),
    ("field/appliances/fridge.mat", "voltage", 2, 19),
    ("field/appliances/halogen_half_power.mat", "voltage", 0, 8),
    ("recordings/comtrade/steelworks_2013_float32.cfg", "HV Bus VR", 0, 6),
    ("recordings/comtrade/strathmore_2001_bin.cfg", "LINE ULA", 1.6, 11),
    ("recordings/waveforms/enf_mains_092.wav", "mono", 0, 268),
    ("recordings/comtrade/strathmore_2001_bin.cfg", "LINE SUM ILA", 6.5, 11),
    ("field/appliances/fridge.mat", "current", 2, 19),
]
GROUPS = ("1 to 5 Hz from the fundamental", "1 to 5 Hz from a harmonic", "elsewhere")
RECORD_S = 4.0


def channel_of(path, name):
    """The samples, their rate and the nominal frequency."""
    if path.suffix == ".mat":
        stored = loadmat(path)
        time_s = stored["time"].ravel()
        return stored[name].ravel().astype(float), (len(time_s) - 1) / (time_s[-1] - time_s[0]), 50
    recording = harmonix.read(path)
    index, segment = [each.name for each in recording.channels].index(name), recording.segments[0]
    return segment.read(0, segment.samples, [index])[0], segment.sample_rate_hz, recording.nominal_hz


def fundamental_of(samples, rate_hz, nominal_hz):
    """Its frequency and RMS, by the peak of a padded FFT and not by harmonix."""
    taper = np.hanning(len(samples))
    spectrum = np.abs(np.fft.rfft(samples * taper, 16 * len(samples))) * np.sqrt(2) / taper.sum()
    hertz = np.fft.rfftfreq(16 * len(samples), 1 / rate_hz)
    peak = np.argmax(spectrum * (np.abs(hertz - nominal_hz) < 2))
    return hertz[peak], spectrum[peak]


def added_lines(rng, samples, rate_hz, nominal_hz):
    """Add a line of each group. For each: whether it was found, and how often its intervals held."""
    fundamental_hz, fundamental_rms = fundamental_of(samples, rate_hz, nominal_hz)
    top = min(int(0.45 * rate_hz / fundamental_hz), 25)
    offsets_hz = rng.choice([-1, 1], 2) * rng.uniform(1, 5, 2)
    orders = np.array([1, rng.choice(np.arange(3, top + 1, 2)), rng.integers(top)])
    truths_hz = orders * fundamental_hz + [*offsets_hz, rng.uniform(5, fundamental_hz - 5)]
    truths_rms = rng.uniform(0.003, 0.01, 3) * fundamental_rms
    time_s = np.arange(len(samples)) / rate_hz
    added = sum(
        sources.tone(time_s, *each, rng.uniform(0, 7)) for each in zip(truths_hz, truths_rms, strict=True)
    )
    result = sources.analysed(samples + added, rate_hz, nominal_hz)
    lines = result.components[result.components.kind == "interharmonic"]
    for hertz, rms in zip(truths_hz, truths_rms, strict=True):
        own = lines[(lines.frequency_hz - hertz).abs() < 0.8]
        own = own.loc[(own.frequency_hz - hertz).abs().groupby(own.start_s).idxmin()]
        yield (
            len(sources.matching(result.interharmonics, hertz, rms)) > 0,
            ((own.frequency_hz - hertz).abs() <= 1.96 * own.frequency_sd_hz).mean(),
            ((own.rms - rms).abs() <= 1.96 * own.rms_sd).mean(),
        )


def real_table(rng, options):
    if options.folder is None:
        return
    scores = {}
    for file, name, first_s, last_s in TUNING if options.tuning else REPORTED:
        samples, rate_hz, nominal_hz = channel_of(options.folder / file, name)
        firsts = (rng.uniform(first_s, last_s - RECORD_S, options.trials // 2) * rate_hz).astype(int)
        records = (samples[first : first + round(RECORD_S * rate_hz)] for first in firsts)
        scores[f"`{Path(file).stem}`, {name}"] = [
            list(added_lines(rng, each, rate_hz, nominal_hz)) for each in records
        ]
    every = np.concatenate(list(scores.values()))
    rows = [[group, len(every), *(100 * np.nanmean(every[:, at], axis=0))] for at, group in enumerate(GROUPS)]
    common.print_table(["Added line", "Trials", "Found, %", "Covered, %: frequency", "RMS"], rows)
    rows = [[name, *(100 * np.array(own)[:, :, 0].mean(axis=0))] for name, own in scores.items()]
    common.print_table(["Channel", "Found, %: by the fundamental", "by a harmonic", "elsewhere"], rows)


def sources_table(rng, options):
    rows = []
    for make in sources.SOURCES:
        found, false = [], 0
        for _ in range(options.trials):
            source = make(rng)
            table = source.analysed().interharmonics
            found.append([len(sources.matching(table, *each)) > 0 for each in source.due().items()])
            true_hz = np.array(list(source.lines))
            false += any(
                np.abs(true_hz - each).min() > 0.5 for each in table.frequency_hz[table.level_pct >= 0.1]
            )
        complete = 100 * float(np.mean([all(each) for each in found]))
        name = make.__name__.replace("_", " ")
        rows.append([name, options.trials, complete, sum(map(len, found)), sum(map(sum, found)), false])
    header = [
        "Source",
        "Draws",
        "Every line found, %",
        "Lines due",
        "Found",
        "Draws with a false line of 0.1 %",
    ]
    common.print_table(header, rows)


def white_noise(rng):
    time_s = sources.times()
    return sources.wave(rng, time_s, rng.uniform(49.8, 50.2)) + sources.noise(rng, time_s) * rng.choice(
        [1, 10]
    )


def coloured_noise(rng):
    drive = sources.noise(rng, sources.times()) * rng.choice([0.5, 5])
    return white_noise(rng) + lfilter([1], [1, -0.9], drive)


def false_table(rng, options):
    rows = []
    for make in (sources.stepping_load, sources.wandering_load, white_noise, coloured_noise):
        results = (sources.analysed(make(rng)) for _ in range(3 * options.trials))
        counts = np.array(
            [
                (
                    len(each.interharmonics) > 0,
                    (each.components.kind == "interharmonic").sum(),
                    len(each.windows),
                )
                for each in results
            ]
        )
        lasting, lines, windows = counts.sum(axis=0)
        rows.append([make.__name__.replace("_", " "), len(counts), lasting, float(lines / windows)])
    common.print_table(["With no line", "Records", "With a lasting false line", "False lines a window"], rows)


if __name__ == "__main__":
    tables = {"real": real_table, "sources": sources_table, "false": false_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--seed", type=int, default=8)
    parser.add_argument("--only", choices=tables)
    given = parser.parse_args()
    for table in [tables[given.only]] if given.only else tables.values():
        table(np.random.default_rng(1 if given.tuning else given.seed), given)
