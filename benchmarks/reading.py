"""How fast COMTRADE loads, against the `comtrade` package, and how time and memory grow with length.

Needs `pip install comtrade`. The records are synthetic: 6 channels at 10.24 kHz, 60 s and 600 s.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import HARMONIX, command_cost, median_cpu_s, print_table

import harmonix

FORMS = {
    "COMTRADE BINARY": ("binary.cfg",),
    "COMTRADE ASCII": ("ascii.cfg", "--ascii"),
    "CSV": ("table.csv",),
    "Parquet": ("table.parquet",),
}
SCENE = "--phases 3 --current 100 --rate 10240 --harmonic 5:4 --noise 0.1 --quiet"


def write(folder, name, *options, duration_s):
    path = Path(folder) / name
    subprocess.run(
        [*HARMONIX, "synth", path, "--duration", str(duration_s), *SCENE.split(), *options], check=True
    )
    return path


def load(path):
    """Open the record and produce every sample of every channel, scaled."""
    recording = harmonix.read(path)
    channels = range(len(recording.channels))
    return sum(block.size for segment in recording.segments for block in segment.blocks(channels))


def load_with_peer(path):
    """The package's faster setting, with numpy arrays."""
    import comtrade

    return sum(map(len, comtrade.load(str(path), use_numpy_arrays=True).analog))


def measure(form):
    row = {}
    for duration_s in (60, 600):
        with tempfile.TemporaryDirectory() as folder:
            path = write(folder, *FORMS[form], duration_s=duration_s)
            assert load(path) == 6 * 10240 * duration_s
            repeats = 9 if duration_s == 60 else 3
            row["load", duration_s] = median_cpu_s(lambda path=path: load(path), repeats, warm_up=False)
            row["peak", duration_s] = command_cost([*HARMONIX, "info", path]).peak_mb
            if duration_s == 60 and form.startswith("COMTRADE"):
                row["peer"] = median_cpu_s(lambda path=path: load_with_peer(path), 1, warm_up=False)
    short, long = row["load", 60], row["load", 600]
    against = (row["peer"], row["peer"] / short) if "peer" in row else ("", "")
    memory = f"{row['peak', 60]:.0f} → {row['peak', 600]:.0f}"
    return form, short, *against, long / short, memory


if __name__ == "__main__":
    print_table(
        [
            "Format",
            "Load 60 s (CPU s)",
            "`comtrade` (CPU s)",
            "Times faster",
            "Time at 600 s, times",
            "`info` peak (MB)",
        ],
        [measure(form) for form in FORMS if form in sys.argv[1:] or not sys.argv[1:]],
    )
