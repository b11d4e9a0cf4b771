"""Store a results folder of the current format in tests/released/, for every later release to open.

It is a batch over synthetic inputs, with a merged day, thinned rows, a name that was used twice and a file
that failed. Run it once for a new format: a folder that has been released is never made anew.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from harmonix.results.layout import FORMAT_VERSION

ROOT = Path(__file__).resolve().parents[1]
SCENE = "--duration 3.2 --rate 3200 --harmonic 5:7 --interharmonic 183:0.5 --noise 0.1 --dip 3.05:0.06:70"
CONFIG = """\
station = "Synthetic"
limits = "en50160-2010-lv"

[batch]
run = "analyze,meter"
redo-minutes = 1

[meter]
nominal-voltage = 230

[track]
hop = "10c"

[[override]]
files = "latest*"
run = "analyze,meter,track"

[[override]]
files = "ringdown*"
run = "modes"
"""


def make(site):
    def harmonix(line, status=0):
        done = subprocess.run([sys.executable, "-m", "harmonix", *line.split(), "-q"], cwd=site, check=False)
        if done.returncode != status:
            sys.exit(f"harmonix {line} ended with status {done.returncode}")

    batch = "batch incoming --out results --config site.toml --jobs 1"
    (site / "incoming").mkdir()
    (site / "site.toml").write_text(CONFIG)
    shutil.copy(ROOT / "sample_data/ringdown.csv", site / "incoming")
    (site / "incoming/empty.csv").touch()
    for name, start in [("a", "05T08:00"), ("b", "05T09:00"), ("c", "06T08:00"), ("latest", "06T09:00")]:
        harmonix(f"synth incoming/{name}.cfg {SCENE} --start-time 2025-01-{start}")
    harmonix(batch, 3)
    days = (time.time() - datetime(2025, 1, 5, 8, 30, tzinfo=UTC).timestamp()) / 86_400
    harmonix(f"compact results --keep-detail {days}")
    for each in (site / "incoming").glob("latest.*"):
        each.unlink()
    harmonix(f"synth incoming/latest.cfg {SCENE} --start-time 2025-01-07T08:00")
    harmonix(batch)
    shutil.rmtree(site / "incoming")


if __name__ == "__main__":
    target = ROOT / f"tests/released/format_{FORMAT_VERSION}.zip"
    if target.exists():
        sys.exit(f"{target} is there already")
    with tempfile.TemporaryDirectory(prefix="site-") as scratch:
        make(Path(scratch))
        shutil.make_archive(str(target.with_suffix("")), "zip", scratch)
