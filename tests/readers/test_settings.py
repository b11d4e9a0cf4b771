"""The settings of `read` and `meter` take the obvious Python values, and keep one stored form."""

from dataclasses import fields
from datetime import UTC, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from harmonix import Channel, MeterResult, MeterSettings, ReadSettings, SettingsError


@pytest.mark.parametrize(
    ("kind", "name", "given", "stored"),
    [
        (ReadSettings, "channel", None, ()),
        (ReadSettings, "channel", 0, ("@1",)),
        (ReadSettings, "channel", ["V*", np.int64(3), Channel(name="Ia")], ("V*", "@4", "Ia")),
        (ReadSettings, "scale", {1: 10}, {"@2": 10}),
        (ReadSettings, "timezone", ZoneInfo("Europe/Berlin"), "Europe/Berlin"),
        (ReadSettings, "timezone", UTC, "UTC"),
        (ReadSettings, "timezone", timezone(-timedelta(hours=3, minutes=30), "NST"), "-03:30"),
        (MeterSettings, "interval", [0.2, timedelta(minutes=10), "2h"], ("200ms", "10min", "2h")),
        (MeterSettings, "circuit", (["Va", "Vb"], ["Ia", "Ib"]), ("Va,Vb:Ia,Ib",)),
        (MeterSettings, "circuit", ("Va", 3), ("Va:@4",)),
        (MeterSettings, "circuit", (["Va"], []), ("Va:",)),
        (MeterSettings, "circuit", ["V1:I1", "V2:I2"], ("V1:I1", "V2:I2")),
        (MeterSettings, "circuit", [(["V1"], ["I1"]), (["V2"], ["I2"])], ("V1:I1", "V2:I2")),
        (MeterSettings, "reference", 1, "@2"),
        (MeterSettings, "end", timedelta(minutes=1), 60.0),
    ],
)
def test_python_values(kind, name, given, stored):
    assert getattr(kind(**{name: given}), name) == stored


@pytest.mark.parametrize(
    ("kind", "name", "given"),
    [
        (ReadSettings, "channel", -1),
        (ReadSettings, "channel", True),
        (ReadSettings, "scale", 10),
        (ReadSettings, "timezone", 1.5),
        (ReadSettings, "input_format", ""),
        (ReadSettings, "encoding", 8),
        (MeterSettings, "interval", 5),
        (MeterSettings, "circuit", ["Va", "Vb", "Vc"]),
        (MeterSettings, "circuit", (["V,a"], ["Ia"])),
        (MeterSettings, "circuit", [("V1", "I1"), ("V1", "I2")]),
    ],
)
def test_errors_name_the_setting_and_not_the_flag(kind, name, given):
    with pytest.raises(SettingsError, match=f"`{name}`"):
        kind(**{name: given})


@pytest.mark.parametrize("kind", [ReadSettings, MeterSettings, MeterResult, Channel])
def test_help_explains_every_field(kind):
    headings = [line.partition(" : ")[0] for line in kind.__doc__.splitlines() if " : " in line]
    assert [name.strip() for each in headings for name in each.split(",")] == [f.name for f in fields(kind)]
