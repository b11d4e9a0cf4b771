"""What `meter` prints of a fault record."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.analyses.meter.supplies import Change, supply

RATE_HZ = 800


def written(path, changes, length_s, **more):
    va, vb, vc = supply(changes, length_s, RATE_HZ)
    columns = {"time": np.arange(len(va)) / RATE_HZ, "Va [V]": va, "Vb [V]": vb, "Vc [V]": vc}
    pd.DataFrame(columns | more).to_csv(path, index=False, float_format="%.7g")
    return path


def said(result):
    return " ".join(result.stdout.split())


@pytest.mark.parametrize("files", [1, 2])
def test_a_long_record_shows_the_values_before_its_fault(cli, tmp_path, files):
    paths = [written(tmp_path / f"{k}.csv", [Change(0.5, 9, 0.3)], 5) for k in range(files)]
    assert said(cli("meter", *paths, "--out", tmp_path / "out")).count("Va 230.0 V") == files
    assert set(pd.read_parquet(tmp_path / "out/intervals").interval) == {"3s", "10min"}


@pytest.mark.parametrize("changes", [[Change(0, 1.25, 0)], [Change(0, 0.5, 0), Change(0.7, 9, 0)]])
def test_the_options_for_a_later_healthy_part_give_its_values(cli, tmp_path, changes):
    path = written(tmp_path / "closing.csv", changes, 1.39)
    options = re.search(r"give (--start [\d.]+\d(?: --end [\d.]+\d)?)", said(cli("meter", path)))[1]
    assert "Va 230.0 V" in said(cli("meter", path, *options.split()))


def test_a_lost_phase_and_a_computed_channel_are_called_so(cli, tmp_path):
    path = written(tmp_path / "fuse.csv", [Change(0, 9, 0, (1,))], 1, **{"Ua Betrag [V]": 230.0})
    text = said(cli("meter", path))
    assert "but no voltage at all on Vb" in text
    assert "Dead, or no fundamental: Vb Computed values, not waveforms: Ua Betrag" in text
