import pytest

from harmonix.report.reasons import without_advice


@pytest.mark.parametrize(
    ("reason", "told"),
    [
        ("give --bus-voltage and --demand-current", "the bus voltage and the demand current were not stated"),
        ("no channel is known to be a voltage; --circuit names one", "no channel is known to be a voltage"),
        ("Va: it is up to 1 kV: give other --limits, --bus-voltage or --scale", "Va: it is up to 1 kV"),
        (
            "Va: --bus-voltage 400 is far from the measured 58 V primary: give line-to-line volts",
            "Va: the stated bus voltage of 400 V is far from the measured 58 V primary",
        ),
        (
            "one --demand-current is applied to 6 currents; --channel picks one circuit",
            "one demand current is applied to 6 currents",
        ),
        ("2 not locked (see --reference); 4 s of data", "2 not locked; 4 s of data"),
    ],
)
def test_a_reason_keeps_its_cause_and_loses_its_options(reason, told):
    assert without_advice(reason) == told
