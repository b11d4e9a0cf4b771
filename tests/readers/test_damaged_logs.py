"""Seeded damage to logs gives values or a harmonix error: never another exception, nor a warning of numpy."""

import contextlib

import numpy as np
import pytest

import harmonix
from tests.readers import pqdif_files as pq
from tests.readers.trend_layouts import START, Site, by_order, by_phase, table_text, written

TRIALS = 24
SITE = Site.random(26)
CELLS = [
    "",
    "0",
    "-1",
    "1e300",
    "1e-300",
    "x",
    '"',
    "2025-01-08 10:20",
    "9999-12-31 00:00",
    "0001-01-01",
    "U1 H5",
]


def table_cells():
    columns = {
        "Time": written(SITE.stamps("end"), "%Y-%m-%d %H:%M"),
        "Flag": SITE.marks("X"),
        "f": 50 + SITE.pst[0],
    }
    columns |= by_phase("U{} avg", SITE.rms.__getitem__) | by_order("U{p} H{h}", SITE.percent, [5])
    columns |= {
        "THD U1": SITE.thd[0],
        "Pst1": SITE.pst[0],
        "Plt1": SITE.plt(0),
        "I1": SITE.pst[1],
        "S1": SITE.rms[0],
    }
    return np.array([line.split(";") for line in table_text(columns).splitlines()], object)


def damaged_table(rng):
    cells = table_cells()
    for _ in range(rng.integers(1, 4)):
        row, column = (rng.integers(each) for each in cells.shape)
        cells[slice(max(row, 1), None) if rng.random() < 0.4 else row, column] = rng.choice(CELLS)
    rows = cells[: rng.integers(2, 60)] if rng.random() < 0.7 else cells[rng.integers(len(cells), size=20)]
    return "\n".join(map(";".join, rows)).encode()


def damaged_pqdif(rng):
    kinds = [
        ("RMS", 6),
        ("TOTAL_THD", 19),
        ("SPECTRA_HGROUP", 0),
        ("FLKR_PST", 20),
        ("FLKR_PLT", 20),
        ("FREQUENCY", 15),
    ]
    source = pq.source(*(pq.definition("H5", unit=x, time=(2, 1), kind="VALUELOG", of=of) for of, x in kinds))
    series = [[600.0 * np.arange(26), each.copy()] for each in (SITE.rms[0], *SITE.thd[:2], *SITE.pst)]
    for _ in range(rng.integers(1, 5)):
        own, which = series[rng.integers(len(series))], rng.integers(2)
        own[which] = own[which][: rng.choice([1, 2, 26, 26])]
        own[which][rng.integers(26) :: rng.integers(1, 30)] = rng.choice(
            [0, -1, 1e-9, 1e9, 1e30, np.nan, np.inf]
        )
    instances = (pq.instance(index, *each) for index, each in enumerate(series))
    return pq.pqdif_bytes([source, pq.observation(*instances, start=START)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("damaged", [damaged_table, damaged_pqdif])
def test_damage_is_read_or_refused(tmp_path, damaged):
    judged = 0
    for seed in range(TRIALS):
        (tmp_path / "log.csv").write_bytes(damaged(np.random.default_rng(seed)))
        with contextlib.suppress(harmonix.InputError):
            recording = harmonix.read(tmp_path / "log.csv")
            harmonix.meter(recording)
            judged += (
                harmonix.check(recording, harmonix.CheckSettings(limits="en50160-2010-lv")).verdict
                != "not_assessed"
            )
    assert judged > TRIALS / 4
