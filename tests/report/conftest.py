import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from harmonix import Channel, ReadSettings, Recording
from harmonix.analyses.base import Run, load_analysis
from harmonix.results.manifest import make_entry
from harmonix.results.writing import ResultsWriter, StagedInput
from tests.report.pages import Page

SAMPLES = Path(__file__).resolve().parents[2] / "sample_data"
START = datetime(2025, 1, 6, 8, tzinfo=UTC)
HOSTILE = [
    "<script>alert(1)</script>",
    r"$\frac{a$ & $x^2$",
    '_"><img src=x id="c1-x">',
    "母线Ⅰ Фаза\x1b[2J\u202e",
    "</text></svg>{{ 7*7 }}url(#a)",
    "Very long name of a channel " * 6,
]


def mains(seconds, fifth_pct=3.0, *, names=("Va",), start=START, station="North", extra=None):
    """230 V at 50 Hz with a fifth harmonic, which may vary with time, and whatever `extra` adds."""
    time_s = np.arange(round(2000 * seconds)) / 2000
    fifth = fifth_pct(time_s) if callable(fifth_pct) else fifth_pct
    angles = 2 * np.pi * (50 * time_s - np.arange(len(names))[:, None] / 3)
    wave = np.cos(angles) + fifth / 100 * np.cos(5 * angles) + (extra(time_s) if extra else 0)
    samples = 230 * np.sqrt(2) * wave + np.random.default_rng(1).normal(0, 0.2, wave.shape)
    channels = [
        Channel(name=name, unit="V", quantity="voltage", phase="ABC"[place % 3], primary_factor=1.0)
        for place, name in enumerate(names)
    ]
    return Recording.from_arrays(
        samples, 2000, channels=channels, nominal_hz=50, start_time=start, station=station
    )


def store(folder, source, recording, **analyses):
    """Put a recording's results into a folder. Each keyword is an analysis, with its settings."""
    recording = replace(recording, source=f"/site/{source}")
    for name, options in analyses.items():
        analysis = load_analysis(name)
        settings = analysis.settings_type(**options)
        with (
            ResultsWriter(folder, analysis.tables) as writer,
            StagedInput(folder, recording.source, analysis.tables) as staged,
        ):
            for rows in analysis.stream(recording, settings, Run()):
                staged.add(rows)
            writer.commit(staged.finish(make_entry(analysis, recording, [], ReadSettings(), settings, [])))


@pytest.fixture(scope="session")
def report(cli):
    def draw(folder, *options):
        result = cli("report", folder, *options)
        assert result.exit_code == 0, result.stderr
        return Page(folder)

    return draw


@pytest.fixture(scope="session")
def demo(cli, report, tmp_path_factory):
    """What `make demo` makes, drawn after its inputs are gone."""
    inputs, folder = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("demo")
    shutil.copytree(SAMPLES, inputs, dirs_exist_ok=True)
    cli("analyze", inputs / "feeder.cfg", "--out", folder)
    cli("check", inputs / "feeder.cfg", "--limits", "en50160-2010-lv", "--out", folder)
    cli("modes", inputs / "ringdown.csv", "--station", "Synthetic", "--min-damping", 5, "--out", folder)
    shutil.rmtree(inputs)
    return report(folder, "--figures", folder.parent / "demo-figures")


@pytest.fixture(scope="session")
def hostile(cli, report, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    recording = mains(
        3.2,
        7.0,
        names=HOSTILE,
        station="<b>Подстанция</b> $",
        extra=lambda t: 0.02 * np.cos(2 * np.pi * 183 * t),
    )
    store(folder, "<i>a&b.cfg", recording, meter={})
    odd_units = [replace(each, unit="<u>$V") for each in recording.channels]
    short = {"end": 0.8}
    analyses = {"analyze": short, "track": short, "modes": {"joint": True, "end": 0.3, "band": "170:200"}}
    store(folder, "$<i>.cfg", replace(recording, channels=tuple(odd_units)), **analyses)
    assert cli("check", folder, "--limits", "en50160-2010-lv", "--out", folder).exit_code == 3
    return report(folder)
