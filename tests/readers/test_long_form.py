"""Tables with one row for each channel and time."""

import numpy as np
import pandas as pd
import pytest

import harmonix
from tests.readers.forms import RATE_HZ, samples, signal, times


def long_table(labels, heading="tag", count=400):
    parts = [
        pd.DataFrame({"time": times(count), heading: label, "value": values})
        for label, values in zip(labels, signal(times(count)), strict=True)
    ]
    return pd.concat(parts)


def read(table, tmp_path):
    table.to_csv(tmp_path / "long.csv", index=False)
    return harmonix.read(tmp_path / "long.csv")


@pytest.mark.parametrize("count", [400, 3000])
@pytest.mark.parametrize("by_turns", [True, False])
@pytest.mark.parametrize(
    ("heading", "labels", "names"),
    [("anything", ["Va", "Ia"], ["Va", "Ia"]), ("PointID", [7, 12], ["PointID 7", "PointID 12"])],
)
def test_each_label_becomes_a_channel(tmp_path, heading, labels, names, by_turns, count):
    table = long_table(labels, heading, count)
    recording = read(table.sort_values("time", kind="stable") if by_turns else table, tmp_path)
    assert [each.name for each in recording.channels] == names
    assert [each.sample_rate_hz for each in recording.segments] == [RATE_HZ]
    assert samples(recording) == pytest.approx(signal(times(count)))


def test_a_lost_row_is_a_missing_sample_of_its_channel_alone(tmp_path):
    table = long_table(["Va", "Ia"]).sort_values("time", kind="stable").reset_index(drop=True)
    values = samples(read(table.drop(index=21), tmp_path))
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 10]]


def test_channels_with_clocks_of_their_own_are_refused(tmp_path):
    table = long_table(["Va", "Ia"])
    table.loc[table["tag"] == "Ia", "time"] += 0.3 / RATE_HZ
    with pytest.raises(harmonix.InputError, match="column 2 have different times"):
        read(table.sort_values("time"), tmp_path)


def test_two_values_for_one_time_are_refused(tmp_path):
    table = long_table(["Va", "Ia"]).sort_values("time", kind="stable")
    with pytest.raises(harmonix.InputError, match="two values for one time"):
        read(pd.concat([table, table.tail(1).assign(value=0.0)]), tmp_path)


def test_a_column_of_states_names_no_channel(tmp_path):
    states = np.where(np.arange(400) % 50 < 5, "BAD", "OK")
    table = pd.DataFrame({"time": times(400), "state": states, "Va": signal(times(400))[0]})
    assert [each.name for each in read(table, tmp_path).channels] == ["Va"]


@pytest.mark.parametrize("heading", ["weekday", "name"])
def test_a_label_that_changes_at_midnight_names_no_channel(tmp_path, heading):
    stamps = pd.date_range("2024-01-31 23:59:58", periods=400, freq="10ms")
    table = pd.DataFrame(
        {"time": stamps.strftime("%H:%M:%S.%f"), heading: stamps.day_name(), "f": range(400)}
    )
    recording = read(table, tmp_path)
    assert ([each.name for each in recording.channels], samples(recording).tolist()) == (
        ["f"],
        [[*range(400)]],
    )
