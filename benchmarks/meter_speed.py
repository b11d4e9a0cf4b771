"""`meter` against pqopen-lib and a bare FFT, and its time and memory from 2 to 20 minutes."""

import statistics
import subprocess
import tempfile
from pathlib import Path

import common
import numpy as np

import harmonix

RATE_HZ, FREQUENCY_HZ, CHANNELS = 10_240, 49.9, 6
PEER_S, ROUNDS = 30, 5
# All else that `meter` measures is always on.
SIGNALLING = ("--signalling-frequency", 183.3)
TRUE_PCT = {5: 4.0, 25: 1.0, 49: 0.5}


def synth(path, duration_s):
    harmonics = [
        f"--{kind}harmonic={order}:{pct}" for kind in ("", "current-") for order, pct in TRUE_PCT.items()
    ]
    options = f"--phases 3 --current 100 --noise 0.1 --rate {RATE_HZ} --frequency {FREQUENCY_HZ} --quiet"
    subprocess.run(
        [*common.HARMONIX, "synth", path, f"--duration={duration_s}", *options.split(), *harmonics],
        check=True,
    )
    return path


def run_pqopen(samples):
    """From memory, a second at a time, with 50 orders. Returns phase A's harmonics in each window."""
    from daqopen.channelbuffer import AcqBuffer
    from pqopen.powersystem import PowerSystem

    buffers = [AcqBuffer() for _ in samples]
    system = PowerSystem(zcd_channel=buffers[0], input_samplerate=RATE_HZ)
    for voltage, current in zip(buffers[:3], buffers[3:], strict=True):
        system.add_phase(u_channel=voltage, i_channel=current)
    system.enable_harmonic_calculation(50)
    found = []
    for first in range(0, samples.shape[1], RATE_HZ):
        for buffer, row in zip(buffers, samples, strict=True):
            buffer.put_data(row[first : first + RATE_HZ])
        system.process()
        found += list(system.output_channels["U1_H_rms"].read_data_by_acq_sidx(first, first + RATE_HZ)[0])
    return np.array(found)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = {duration_s: synth(folder / f"{duration_s}.cfg", duration_s) for duration_s in (4, 120, 1200)}
        recording = harmonix.read(files[120])
        samples = recording.segments[0].read(0, PEER_S * RATE_HZ, range(CHANNELS))

        def meter(duration_s):
            out = folder / f"results{duration_s}"
            return common.command_cost(
                [*common.HARMONIX, "meter", files[duration_s], "--out", out, "--jobs", 1, *SIGNALLING]
            )

        meter(4)
        theirs = run_pqopen(samples)[5:].mean(axis=0)
        # Alternating, so that a busy machine slows all alike.
        rounds = [
            (
                {duration_s: meter(duration_s) for duration_s in files},
                common.median_cpu_s(lambda: run_pqopen(samples), 1, warm_up=False),
                common.median_cpu_s(lambda: np.fft.rfft(samples.reshape(CHANNELS, -1, 2048))),
            )
            for _ in range(ROUNDS)
        ]
        ours = harmonix.meter(recording).harmonics.query("channel == 'Va' and interval == '10min'")
    cpu_s, peak_mb = (
        {
            duration_s: statistics.median(getattr(each[0][duration_s], name) for each in rounds)
            for duration_s in files
        }
        for name in ("cpu_s", "peak_mb")
    )
    ours_s = (cpu_s[1200] - cpu_s[4]) / 1196
    peer_s, fft_s = (statistics.median(each[at] for each in rounds) / PEER_S for at in (1, 2))
    errors = [
        [100 * (float(levels[order]) / pct - 1) for order, pct in TRUE_PCT.items()]
        for levels in (ours.set_index("order").level_pct, 100 * theirs / theirs[1])
    ]
    common.print_table(
        [
            "",
            "Channel-seconds a CPU second",
            "Time / meter's",
            *(f"Error of order {each}, %" for each in TRUE_PCT),
        ],
        [
            ["`meter`", CHANNELS / ours_s, 1, *errors[0]],
            ["pqopen-lib", CHANNELS / peer_s, peer_s / ours_s, *errors[1]],
            ["bare `rfft`", CHANNELS / fft_s, fft_s / ours_s, *"---"],
        ],
    )
    common.print_table(
        ["Record", "CPU s", "Less start-up", "Peak MB"],
        [[f"{each} s", cpu_s[each], cpu_s[each] - cpu_s[4] + 4 * ours_s, peak_mb[each]] for each in files],
    )


if __name__ == "__main__":
    main()
