"""The summary and its view, on rows whose figures can be worked out by hand."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from rich.cells import cell_len

from harmonix import Channel, Recording
from harmonix.analyses.analyze.summary import AnalyzeSummary
from harmonix.cli.terminal import show
from harmonix.cli.views.analyze import AnalyzeView
from harmonix.tables import SCHEMAS, channel_rows

RECORDING = replace(Recording.from_arrays(np.zeros(1000), 1000, nominal_hz=50), source="/data/a.cfg")


def window(index, *, name="U", rms=100.0, harmonics=None, lines=None, quality="", max_order=50, **figures):
    """The two tables' rows of one window. Harmonics and lines map orders and hertz to RMS."""
    harmonics, lines = harmonics or {}, lines or {}
    parts = [
        ("fundamental", 1, 50.0, rms),
        *(("harmonic", order, 50.0 * order, level) for order, level in harmonics.items()),
        *(("interharmonic", None, hertz, level) for hertz, level in lines.items()),
    ]
    kind, order, frequency_hz, levels = zip(*parts, strict=True)
    tables = {
        "windows": {
            "duration_s": 0.2,
            "fundamental_hz": 50,
            "fundamental_rms": rms,
            "rms": np.linalg.norm(levels),
            "thd_pct": 100 * np.linalg.norm(list(harmonics.values())) / rms,
            "max_order": max_order,
            **figures,
        },
        "components": {
            "kind": kind,
            "order": order,
            "frequency_hz": frequency_hz,
            "frequency_sd_hz": 0.03,
            "rms": levels,
            "rms_sd": 0.02,
            "level_pct": 100 * np.array(levels) / rms,
        },
    }
    for table, given in tables.items():
        columns = dict.fromkeys(list(SCHEMAS[table])[6:]) | given | {"quality": quality}
        yield channel_rows(table, RECORDING, Channel(name=name, unit="V"), start_s=0.2 * index, **columns)


def summary_of(*windows, row_by_row=False):
    summary = AnalyzeSummary(follow=True)
    for rows in (rows for each in windows for rows in each):
        for part in [slice(index, index + 1) for index in range(len(rows))] if row_by_row else [slice(None)]:
            summary.add(rows.take(part))
    return summary.channels()


def table_of(windows):
    """The rows of `interharmonics` for these windows."""
    for channel in summary_of(*windows):
        for line in channel.interharmonics:
            yield channel_rows("interharmonics", RECORDING, Channel(name=channel.channel), **asdict(line))


@pytest.fixture
def screen(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def render(*windows):
        windows = [list(each) for each in windows]
        summary = AnalyzeView(RECORDING, SimpleNamespace(start=None, end=None, hop=None))
        for rows in (rows for each in windows for rows in each):
            summary.add(rows)
        for rows in table_of(windows):
            summary.add(rows)
        show(summary.render())
        return capsys.readouterr().out

    return render


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("row_by_row", [False, True])
def test_figures_are_root_mean_squares_of_the_usable_windows(row_by_row):
    (channel,) = summary_of(
        window(0, rms=30, harmonics={5: 3, 7: 4}, lines={183.0: 1}),
        window(1, rms=40, lines={183.2: 1}, quality="clipped"),
        window(2, rms=900, harmonics={3: 500}, lines={70: 9}, quality="nonstationary;clipped"),
        window(3, rms=900, lines={70: 9}, quality="nonstationary;missing"),
        row_by_row=row_by_row,
    )
    figures = channel.figures
    assert (channel.windows, channel.usable_windows) == (4, 2)
    assert channel.flags == {"clipped": 2, "nonstationary": 2, "missing": 1}
    assert (figures.thd_pct, figures.highest_thd_pct) == pytest.approx((10, 100 / 6))
    assert {each.order: each.level_pct for each in figures.harmonics} == pytest.approx({7: 8, 5: 6})
    (line,) = channel.interharmonics
    assert (line.frequency_hz, line.frequency_sd_hz, line.end_s) == pytest.approx((183.1, 0.02**0.5, 0.4))
    assert line.level_pct == pytest.approx(2 * 2**0.5)


def test_one_short_window_shows_all_its_lines(screen):
    lines = {60.0 + 10 * index: 0.5 for index in range(12)}
    text = words(screen(window(0, harmonics={3: 4}, lines=lines, quality="short", max_order=9)))
    assert "U 50.00 ± 0.03 100.1 V 4.00 1 short" in text
    assert all(f"{hertz:.2f} ± 0.03 0.50 0.500 V" in text for hertz in lines)
    assert "orders 2 to 9, limited by Nyquist" in text


def test_channels_without_figures_are_explained(screen):
    dead = [window(0, name=f"spare {number}", quality="no_fundamental") for number in range(40)]
    text = words(screen(window(0, harmonics={3: 75}, lines={70: 1e-3}, quality="nonstationary"), *dead))
    assert "U ~50.00 ± 0.03 ~125.0 V ~75.0 1 nonstationary" in text
    assert "U (changing) 3 75.0" in text
    assert "Interharmonics not assessed" in text
    assert "No steady window on U" in text
    assert "No fundamental on 40 channels: spare 0, spare 1, spare 2, spare 3 and 36 more" in text
    assert "70" not in text


def test_six_channels_with_awkward_names_fit_a_screen(screen):
    names = [
        "[red]a[/]",
        "\x1b[2J",
        "母线电压" * 8,
        *(f"A very long name of a feeder, phase {p}" for p in "ABC"),
    ]
    harmonics = dict.fromkeys(range(2, 40), 1.0)
    text = screen(
        *(
            window(index, name=name, harmonics=harmonics, lines={183: 1})
            for index in range(3)
            for name in names
        )
    )
    assert all(label in text for label in ("[red]a[/]", "\\x1b[2J", "phase C"))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert len(text.splitlines()) <= 31


def test_many_channels_take_a_line_each(screen):
    qualities = ("", "nonstationary", "missing")
    text = screen(
        *(
            window(index, name=f"bay {number}", harmonics={5: 3, 7: 4 * (number or 100)}, quality=quality)
            for index, quality in enumerate(qualities)
            for number in range(30)
        )
    )
    assert "bay 1 50.00 ± 0.03 100.1 V 5.00 7 ▏ 4.00 1N 1M" in words(text)
    assert "7 ███► 400" in text
    assert "N nonstationary, M missing" in text
    assert len(text.splitlines()) <= 30 + 13


def test_a_weak_fundamental_is_pointed_out(screen):
    assert "under a fifth of the RMS on U" in screen(window(0, harmonics={3: 700}))
    assert "under a fifth" not in screen(window(0, harmonics={3: 100}))


def test_none_comes_with_its_level_and_resolution(screen):
    text = words(screen(window(0, detection_pct=0.0312, resolution_hz=0.5)))
    assert "none above 0.032 %, at 0.5 Hz or more from an order" in text


def test_a_large_residual_and_the_high_band_are_shown(screen):
    text = words(screen(window(0, harmonics={5: 3}, residual_pct=6.3, high_band_pct=0.4)))
    assert "is in no line: 6.3 % on U" in text
    assert "From 2 to 9 kHz, in all: 0.40 % on U" in text
    assert "residual" not in screen(window(0, harmonics={5: 30}, residual_pct=2))


@pytest.mark.parametrize("levels", [(60, 60, 0.02, 0.02), (0.02, 0.02, 60, 60)])
def test_pickup_on_a_dead_channel_enters_no_figure(levels):
    (channel,) = summary_of(
        *(
            window(index, rms=rms, harmonics={5: 0.01}, lines={183: 0.01} if rms < 1 else {})
            for index, rms in enumerate(levels)
        )
    )
    assert (channel.figures.fundamental_rms, channel.dead_windows, channel.interharmonics) == (60, 2, [])


def test_the_cycles_before_a_fault_and_within_it_are_not_averaged(screen):
    windows = (
        window(0, rms=309),
        window(1, rms=250, quality="nonstationary"),
        window(2, rms=168, quality="short"),
    )
    text = words(screen(*windows))
    assert "309.0 V" in text
    assert "U from 0.00 to 0.20 s" in text
