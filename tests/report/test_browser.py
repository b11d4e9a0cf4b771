"""The pages as Chromium lays them out, on a laptop and on A4."""

import json
import re
import socket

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


def print_to_pdf(page_path, scratch):
    """The PDF, and the addresses that the page asked for. The browser's own errands have no initiator."""
    log, pdf = scratch / "network.json", scratch / "report.pdf"
    chromium(scratch / "profile", f"--log-net-log={log}", f"--print-to-pdf={pdf}", page_path.as_uri())
    events = [each.get("params", {}) for each in json.loads(log.read_text("utf-8"))["events"]]
    asked = [each["url"] for each in events if "url" in each and each.get("initiator") in ("null", "file://")]
    return pdf.read_bytes(), asked


def test_it_prints_on_a4_and_asks_for_nothing(hostile, tmp_path):
    pdf, asked = print_to_pdf(hostile.path, tmp_path)
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+)\.?\d* (\d+)", pdf)
    assert len(sizes) > 3
    assert all(abs(int(width) - 595) < 2 and abs(int(height) - 842) < 2 for width, height in sizes)
    assert asked == []


def test_these_checks_can_fail(demo, tmp_path):
    spoiled = tmp_path / "spoiled.html"
    rule = "<style>text { font-size: 30px !important } td { padding: 9em !important }"
    spoiled.write_text(demo.path.read_text("utf-8").replace("<style>", rule), "utf-8")
    found = inspect([spoiled], LAPTOP_PX, tmp_path)[0]["faults"]
    assert {"clipped", "overlap", "too wide"} <= {fault.partition(":")[0] for fault in found}
    # A port that is ours, and refuses at once because nothing listens on it.
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{ours.getsockname()[1]}/logo.png"
        spoiled.write_text(f'<img src="{address}">')
        assert set(print_to_pdf(spoiled, tmp_path)[1]) == {address}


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
