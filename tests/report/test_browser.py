"""The pages as Chromium lays them out, on a laptop and on A4."""

import json
import re

import pytest

from tests.report.pages import CHROMIUM, chromium, inspect

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
LAPTOP_PX, LAPTOP_HEIGHT_PX = 1366, 768
A4_TEXT_PX = 680


def faults(pages, scratch):
    paths = [page.path for page in pages]
    found = inspect(paths, LAPTOP_PX, scratch), inspect(paths, A4_TEXT_PX, scratch, printed=True)
    assert [each["charts"] for each in found[0]] == [len(page.charts) for page in pages]
    return [fault for layout in found for each in layout for fault in each["faults"]], found[0]


def test_nothing_is_clipped_or_overlaps(demo, hostile, tmp_path):
    found, on_screen = faults([demo, hostile], tmp_path)
    assert found == []
    assert on_screen[0]["findingsEnd"] < LAPTOP_HEIGHT_PX


def test_the_inspection_can_fail(demo, tmp_path):
    spoiled = tmp_path / "spoiled.html"
    rule = "<style>text { font-size: 30px !important } td { padding: 9em !important }"
    spoiled.write_text(demo.path.read_text("utf-8").replace("<style>", rule), "utf-8")
    found = inspect([spoiled], LAPTOP_PX, tmp_path)[0]["faults"]
    assert {"clipped", "overlap", "too wide"} <= {fault.partition(":")[0] for fault in found}


def test_it_prints_on_a4_and_asks_for_nothing(hostile, tmp_path):
    log, pdf = tmp_path / "network.json", tmp_path / "report.pdf"
    chromium(tmp_path / "profile", f"--log-net-log={log}", f"--print-to-pdf={pdf}", hostile.path.as_uri())
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\.?\d* (\d+)", pdf.read_bytes())
    assert len(sizes) > 3
    assert all(abs(int(width) - 595) < 2 and abs(int(height) - 842) < 2 for width, height in sizes)
    # The browser's own errands have no page behind them.
    requests = [event.get("params", {}) for event in json.loads(log.read_text("utf-8"))["events"]]
    assert [each for each in requests if each.get("initiator", "not an origin") != "not an origin"] == []


def test_real_recordings(cli, report, recordings, tmp_path):
    generator, xtz = (
        recordings / "comtrade" / f"{name}.cfg"
        for name in ("generator_dfr_50hz_1999_bin", "xtz_1999_bin_multirate_gbk")
    )
    runs = {
        "generator": ("analyze", generator, "--start", 1, "--end", 2),
        "xtz": ("analyze", xtz, "--channel", "220kV母线I_*", "--channel", "2号主变*"),
        "isone": ("modes", recordings / "pmu" / "isone_case3.csv", "--channel", "* F"),
    }
    for name, arguments in runs.items():
        assert cli(*arguments, "--jobs", 1, "--out", tmp_path / name).exit_code == 0
    pages = [report(tmp_path / name) for name in runs]
    assert faults(pages, tmp_path)[0] == []
    assert "220kV母线I_Ua" in {each.text for chart in pages[1].charts.values() for each in chart.all("text")}
    # The data's owners give 1.13 Hz.
    assert re.search(r"An oscillation at 1\.1[34] Hz leads", pages[2].findings)
