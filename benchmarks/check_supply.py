"""What frequency, voltage variations and flicker add to `check`, on a synthetic day of one-minute files."""

import tempfile
from pathlib import Path

import common
from meter_week import as_one_minute_files

from harmonix.standards import PROFILES

MINUTES = 24 * 60
LIMITS = "en50160-2010-lv"


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder, without = Path(scratch, "day"), Path(scratch, "without.toml")
        text = (PROFILES / f"{LIMITS}.toml").read_text()
        without.write_text(text.partition("[frequency]")[0].replace("count_events = true", ""))
        as_one_minute_files(folder, MINUTES)
        for label in ("Each file by itself", "Merged"):
            if label == "Merged":
                common.command_cost([*common.HARMONIX, "compact", folder])
            less, whole = (
                common.command_cost([*common.HARMONIX, "check", folder, "--limits", each])
                for each in (without, LIMITS)
            )
            rows.append([label, less.cpu_s, whole.cpu_s, whole.cpu_s / less.cpu_s, whole.peak_mb])
    common.print_table(["Stored", "Without them, CPU s", "With them, CPU s", "Ratio", "Peak MB"], rows)


if __name__ == "__main__":
    main()
