"""Truncated and mutated files give a result or a harmonix error, and nothing else."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import HarmonixError, read
from harmonix.readers.levels import rms_and_missing
from tests.readers.forms import comtrade_bytes, signal, times
from tests.readers.test_parquet_and_wav import wav_bytes, write_parquet
from tests.readers.test_text_forms import CLOCKED, FORMS

ODD_FIELDS = [
    *(b"", b"0", b"-1", b"1e308", b"1e-320", b"1e999", b"nan", b"99999999999999999999", b"4294967295"),
    *(b",", b"\n", b"\r", b'"', b"\0", b"\xff\xfe", b"x", b".", b":", b"/", b" ", "٣²".encode()),
]
KINDS = ["ASCII", "BINARY", "BINARY32", "FLOAT32", "cff", "text", "clocked", "parquet", "wav"]


def whole_files(kind, rng, folder):
    values = signal(times(120))
    if kind in ("text", "clocked"):
        texts = [text for text, _ in FORMS.values()] if kind == "text" else list(CLOCKED.values())
        return {"a.csv": texts[rng.integers(len(texts))].encode()[: rng.choice([400, 2500])]}
    if kind == "parquet":
        time = (times(120) * 1e9).astype("M8[ns]") if rng.integers(2) else times(120)
        path = write_parquet(folder, {"time": time, "Va": values[0]}, compression="none", row_group_size=50)
        return {"a.parquet": path.read_bytes()}
    if kind == "wav":
        return {"a.wav": wav_bytes(values[:, :20].astype("<f4"), extensible=bool(rng.integers(2)))}
    rates = [((6400, None),), ((0, None),), ((6400, 40), (6410, 80), (50, None))][rng.integers(3)]
    data_type = "BINARY" if kind == "cff" else kind
    config, data = comtrade_bytes(np.round(values), data_type, rates=rates, status=2, tail=("1", "+1,+1"))
    if kind == "cff":
        return {"a.cff": b"--- file type: CFG ---\n" + config + b"--- file type: DAT BINARY ---\n" + data}
    return {"a.cfg": config, "a.dat": data}


def damaged(data, rng):
    at, other = sorted(rng.integers(len(data) + 1, size=2))
    how = rng.integers(5)
    if how == 0:
        return data[:at]
    if how == 1:
        return data[:at] + data[other:] if rng.integers(2) else data[:other] + data[at:]
    if how == 2:
        return data[:at] + rng.bytes(4) + data[at + 4 :]
    fields = list(re.finditer(rb"[\w.+-]+", data))
    at, other = fields[rng.integers(len(fields))].span() if fields else (at, at)
    return data[:at] + ODD_FIELDS[rng.integers(len(ODD_FIELDS))] + data[other:]


def read_damaged(kind, seed, folder):
    rng = np.random.default_rng(seed)
    files = whole_files(kind, rng, folder)
    for name in rng.choice(list(files), rng.integers(1, 4)):
        files[name] = damaged(files[name], rng)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    try:
        recording = read(folder / next(iter(files)))
        blocks = [each.read(0, each.samples, range(len(recording.channels))) for each in recording.segments]
        rms_and_missing(recording.stored, len(recording.channels), lambda _: None)
    except HarmonixError as error:
        message = str(error)
    else:
        assert all(each.size and not np.isinf(each).any() for each in blocks)
        starts_s = [each.start_s for each in recording.segments]
        assert starts_s == sorted(starts_s)
        assert starts_s[0] == 0
        assert np.isfinite(starts_s[-1])
        return
    assert str(folder) in message


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32 - 1))
def test_damage_gives_a_result_or_an_error(tmp_path_factory, kind, seed):
    read_damaged(kind, seed, tmp_path_factory.getbasetemp())
