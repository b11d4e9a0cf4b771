"""A name means the same channel in every option, and the report groups phases as `meter` does."""

import io
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.channels.matching import match_names
from harmonix.report.groups import grouped


def write(path, names):
    """Each of Va, Ib and so on at its phase's angle: 230 V, or 10 A."""
    time = np.arange(1600) / 3200
    waves = {
        name: (230 if name[0] in "Vv" else 10)
        * np.sqrt(2)
        * np.cos(2 * np.pi * (50 * time - "abc".index(name[1].lower()) / 3))
        for name in names
    }
    pd.DataFrame({"time": time, **waves}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("pattern", "found"),
    [("Va", [0]), ("VA", [1]), ("va", [0, 1]), ("V?", [0, 1]), ("@3", [2]), ("i[1]", [2]), ("@4", [])],
)
def test_an_exact_match_wins_and_else_case_is_ignored(pattern, found):
    assert match_names(pattern, ["Va", "VA", "I[1]"]) == found


def test_va_means_the_same_in_every_option(tmp_path, cli):
    path, out = write(tmp_path / "feeder.csv", ["Va", "Ia"]), tmp_path / "out"
    options = ["--channel", "va", "--channel", "ia", "--scale", "va=2", "--reference", "va"]
    assert cli("meter", path, *options, "--circuit", "va:ia", "--out", out).exit_code == 0
    power = pd.read_parquet(out / "power")
    assert set(power.channel) == {"Va, Ia"}
    assert power.active_w.to_numpy() == pytest.approx(2 * 230 * 10, rel=1e-4)
    exported = cli("export", out, "--table", "intervals", "--channel", "va")
    assert set(pd.read_csv(io.StringIO(exported.stdout)).channel) == {"Va"}


def test_names_that_differ_only_in_case_are_never_mixed_up(tmp_path, cli):
    path, out = write(tmp_path / "two.csv", ["Va", "VA", "Ia"]), tmp_path / "out"
    for settings in ({"reference": "va"}, {"circuit": "Ia:ia"}):
        with pytest.raises(harmonix.InputError) as refusal:
            harmonix.meter(harmonix.read(path), harmonix.MeterSettings(**settings))
        assert refusal.value.code == "ambiguous"
    cli("meter", path, "--out", out)
    exported = cli("export", out, "--table", "intervals", "--channel", "VA")
    assert set(pd.read_csv(io.StringIO(exported.stdout)).channel) == {"VA"}


def test_the_report_groups_interleaved_circuits_as_meter_does(tmp_path):
    names = [f"V{phase}_{side}" for phase in "abc" for side in ("north", "south")]
    recording = harmonix.read(write(tmp_path / "two.csv", names))
    expected = ["Va_north, Vb_north, Vc_north", "Va_south, Vb_south, Vc_south"]
    assert sorted(set(harmonix.meter(recording).power.voltages)) == expected
    assert [", ".join(each.names) for each in grouped(map(asdict, recording.channels), names)] == expected
