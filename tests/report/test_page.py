"""The page's numbers against the tables and the samples' true values, and names that must stay text."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from harmonix.formatting import printable
from tests.report.conftest import HOSTILE
from tests.report.pages import shows


def table(page, name):
    return pd.read_parquet(page.path.parent / name)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_the_first_screen_tells_the_samples_truth(demo):
    assert demo.verdict.startswith("Limits exceeded")
    assert "fail Harmonic voltage (indicative)" in demo.verdict
    assert "does not cover ringdown.csv" in demo.verdict
    text = demo.findings
    assert "order 5 is over its limit on Va, Vb and Vc: 6.80 % of the fundamental against 6.00 %" in text
    assert "13 % over" in text
    assert "At 3.06 s in feeder.cfg, the voltage on Va, Vb, Vc dipped to 70.0 %" in text
    hertz, level = re.search(r"interharmonic at ([\d.]+) .*? persists .*?: ([\d.]+) %", text).groups()
    assert (float(hertz), float(level)) == pytest.approx((183, 0.5), abs=0.02)
    damping = re.search(r"0\.620 Hz mode .*? poorly damped: its damping is ([\d.]+)", text)[1]
    assert float(damping) == pytest.approx(3, abs=0.05)


def test_margins_equal_the_findings(demo):
    findings = table(demo, "findings").dropna(subset="margin_pct").sort_values("margin_pct")
    rows = demo.table("margins")
    assert len(rows) == 8
    for row, finding in zip(rows, findings.itertuples(), strict=False):
        assert (row["Verdict"], row["Channel"]) == (finding.verdict, finding.channel)
        assert shows(row["Value, %"], finding.value)
        assert shows(row["Limit, %"], finding.limit)
        assert shows(row["Margin, %"], finding.margin_pct)


def test_channels_and_interharmonics_equal_the_tables(demo):
    windows, lines = (table(demo, name).query("quality == ''") for name in ("windows", "components"))
    rows, between = demo.table("channels"), demo.table("interharmonics")
    assert [row["Channel"] for row in rows] == ["Va", "Vb", "Vc", "Ia", "Ib", "Ic"]
    for row, line_row in zip(rows, between, strict=True):
        own, own_lines = (each[each.channel == row["Channel"]] for each in (windows, lines))
        assert shows(row["Frequency, Hz"], own.fundamental_hz.mean())
        assert shows(row["RMS"], rms(own.rms))
        assert shows(row["THD, %"], rms(own.thd_pct))
        assert shows(row["Highest THD, %"], own.thd_pct.max())
        assert shows(
            row["Largest orders, %"].removeprefix("5:"), rms(own_lines.query("order == 5").level_pct)
        )
        assert row["Flagged"] == f"{16 - len(own)} of 16"
        line = own_lines[(own_lines.frequency_hz - 183).abs() < 1]
        assert shows(line_row["Frequency, Hz"], line.frequency_hz.mean())
        assert shows(line_row["RMS"], rms(line.rms))


def test_events_power_and_modes_equal_the_tables(demo):
    (row,), event = demo.table("events"), table(demo, "events").iloc[0]
    assert shows(row["Start"], event.start_s)
    assert shows(row["Duration"], 1e3 * event.duration_s)
    assert shows(row["Extreme, %"], event.extreme_pct)
    total = table(demo, "power").query("phase == 'total' and interval == '3s' and not flagged").iloc[0]
    assert shows(demo.table("power")[-1]["Active"], total.active_w / 1e3)
    assert shows(demo.table("power")[-1]["Power factor"], total.power_factor)
    modes = table(demo, "modes").sort_values("damping_pct")
    for row, mode in zip(demo.table("modes"), modes.itertuples(), strict=True):
        assert shows(row["Frequency, Hz"], mode.frequency_hz)
        assert shows(row["Damping, %"], mode.damping_pct)
        assert shows(row["Amplitude"], mode.amplitude)


def test_every_chart_is_drawn_without_the_inputs_and_saved(demo):
    kinds = ["harmonic_voltage", "waveform", "harmonics", "spectrum", "interharmonics", "trends"]
    assert sorted(name.split()[-1] for name in demo.charts) == sorted([*kinds, "ringdown", "damping", "ITIC"])
    labels = {each.text for chart in demo.charts.values() for each in chart.all("text")}
    assert {"Voltage, V", "Current, A", "Frequency, Hz", "THD, %", "RMS, V", "183 Hz", "6.80"} <= labels
    files = sorted((demo.path.parent.parent / "demo-figures").iterdir())
    assert [each.stem.split("-")[-1] for each in files] == [
        re.split("[ _]", name)[-1] for name in demo.charts
    ]
    assert all(ElementTree.parse(each).getroot().tag.endswith("svg") for each in files)


@pytest.mark.parametrize("name", ["demo", "hostile"])
def test_the_page_needs_nothing_from_outside(name, request):
    page = request.getfixturevalue(name)
    nodes = list(page.root.walk())
    ids = [each.attributes["id"] for each in nodes if "id" in each.attributes]
    assert len(ids) == len(set(ids))
    targets = [each.attributes[key] for each in nodes for key in ("href", "src") if key in each.attributes]
    styles = [each.attributes.get(key, "") for each in nodes for key in ("clip-path", "style")]
    targets += re.findall(r"url\((.*?)\)", " ".join([*styles, page.root.all("style")[0].text]))
    assert set(targets) <= {"data:,", *(f"#{each}" for each in ids)}
    (policy,) = page.root.all("meta", http_equiv="Content-Security-Policy")
    assert policy.attributes["content"].startswith("default-src 'none'")
    assert str(page.path.parent.parent) not in page.root.text


def test_hostile_names_stay_text(hostile):
    assert {each.tag for each in hostile.root.walk()}.isdisjoint({"script", "img", "b", "i", "u"})
    spelled = [printable(name).strip() for name in HOSTILE]
    assert spelled[3] == r"母线Ⅰ Фаза\x1b[2J\u202e"
    assert [row["Channel"] for row in hostile.table("channels")] == spelled
    assert hostile.root.all("h1")[0].text == "<b>Подстанция</b> $"
    assert {row["Recording"] for row in hostile.table("inputs")} == {"<i>a&b.cfg", "$<i>.cfg"}
    labels = {each.text for chart in hostile.charts.values() for each in chart.all("text")}
    assert {*spelled[:4], "Voltage, <u>$V"} <= labels
    assert {"$<i>.cfg mode shapes", "$<i>.cfg ringdown"} <= hostile.charts.keys()
    assert any(" tracks " in name for name in hostile.charts)
