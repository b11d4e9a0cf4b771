"""The section on the supply: limits through time, the ITIC curve and EN 50160's tables."""

import numpy as np
import pytest

from tests.compliance import supply_values
from tests.report.pages import CHROMIUM
from tests.report.test_browser import faults

EVENTS = [("dip", 1000, 0.1, 75), ("dip", 9000, 0.7, 75), ("swell", 20_000, 0.3, 125)]


def words(page, name):
    return {each.text for each in page.charts[name].all("text")}


def cells(page, name):
    return [
        [cell.text for cell in row.all("td")]
        for row in page.root.all("table", data_table=name)[0].all("tr")[1:]
    ]


def store(folder):
    volts = np.where(np.arange(48) >= 40, 200.1, 230)
    return supply_values.store(folder, volts, hertz=np.full(2880, 49.3), pst=np.full(48, 1.2), events=EVENTS)


@pytest.fixture(scope="module")
def judged(cli, report, tmp_path_factory):
    folder = store(tmp_path_factory.mktemp("supply"))
    assert cli("check", folder, "--limits", "en50160-2010-lv", "--out", folder).exit_code == 3
    return report(folder)


def test_the_trends_have_their_limits(judged):
    assert words(judged, "North supply") >= {"RMS, V", "Frequency, Hz", "Pst", "Plt", "Plt limit for 95 %"}
    assert "RMS: 207 to 253 V for 95 %; 195.5 to 253 V always" in judged.root.text
    assert "Frequency: 49.5 to 50.5 Hz for 99.5 %; 47 to 52 Hz always" in judged.root.text


def test_failures_say_which_side_they_are_on(judged):
    assert "Frequency is under its limit on Va: 49.30 Hz against 49.50 Hz." in judged.findings
    assert (
        "RMS voltage is under its limit on Va: 87.00 % of the nominal voltage against 90.00 %"
        in judged.findings
    )
    assert "Flicker Plt is over its limit on Va: 1.20 against 1.00" in judged.findings


def test_events_are_counted_and_drawn(judged):
    assert words(judged, "North ITIC") >= {"inside: 1", "outside: 2"}
    assert cells(judged, "dips")[1] == ["80 > u ≥ 70", "1", "0", "1", "0", "0"]
    assert cells(judged, "swells")[0] == ["u ≥ 120", "1", "0", "0"]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_nothing_is_clipped_on_screen_or_in_print(judged, tmp_path):
    assert faults([judged], tmp_path)[0] == []


def test_with_no_limits_flicker_and_the_events_of_the_period_are_shown(report, tmp_path):
    page = report(store(tmp_path), "--since", "2025-01-08T12:00")
    assert {"Pst", "RMS, V", "Plt limit for 95 %"} & words(page, "North supply") == {"Pst"}
    assert cells(page, "dips")[1] == ["80 > u ≥ 70", "0", "0", "1", "0", "0"]
