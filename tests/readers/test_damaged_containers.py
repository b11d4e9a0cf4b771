"""Seeded damage to PQDIF, archives and MATLAB files gives a recording or a harmonix error."""

import os
import random
import struct

import numpy as np
import pytest

import harmonix
from harmonix.readers.pqdif.ids import Tag
from tests.readers import pqdif_files as pq
from tests.readers.forms import comtrade_bytes, matlab_bytes, signal, times, zip_bytes

MUTATIONS = int(os.environ.get("HARMONIX_MUTATIONS", "120"))
VALUES = signal(times(40))
WORDS = [struct.pack("<i", each) for each in (0, 1, 2, 4, 28, 64, -1, 2**31 - 1, -(2**31), 1 << 20)]
WORDS += [struct.pack("<d", each) for each in (np.nan, np.inf, 1e308, 1e-320, -1.0, 1e9, 1e-12)]


def pqdif(compressed):
    channels = pq.definition("Va", method=3), pq.definition("Ia", measured=2, unit=7, time=(1, 1))
    scaled = [(Tag.VALUES, VALUES[0].astype("<i2")), (Tag.SCALE, 0.5), (Tag.OFFSET, 1.0)]
    waves = pq.observation(
        pq.instance(0, pq.increments((20, 1 / 6400), (20, 1 / 6400)), scaled),
        pq.instance(1, pq.stamps(pq.START, times(12, 3200)), VALUES[1, :12].astype("<f4")),
        pq.instance(0, pq.shared(0, 0), pq.shared(0, 1)),
    )
    return pq.pqdif_bytes([pq.source(*channels), pq.monitor([(0, 100.0, 1.0)]), waves], compressed=compressed)


def matlab(compressed):
    names = np.array(["Va", "Ia"], object)
    variables = {
        "run": {"t": times(40), "y": VALUES.T.astype("f4")},
        "names": names,
        "fs": 6400,
        "note": ["ab", "cd"],
    }
    return b"MATLAB 5.0".ljust(116) + matlab_bytes(variables, do_compression=compressed)[116:]


def archive(method):
    return zip_bytes(dict(zip(["x/r.cfg", "x/r.dat"], comtrade_bytes(np.round(VALUES)), strict=True)), method)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, how = rng.randrange(len(data)), rng.random()
        if how < 0.4:
            data[at] = rng.choice([data[at] ^ 1 << rng.randrange(8), rng.randrange(256)])
        elif how < 0.92:
            word = rng.choice(WORDS)
            data[at - at % 4 : at - at % 4 + len(word)] = word
        else:
            del data[at + 1 : at + rng.choice([2, 9, len(data)])]
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "sound"),
    [
        ("plain.pqd", pqdif(False)),
        ("packed.pqd", pqdif(True)),
        ("plain.mat", matlab(False)),
        ("packed.mat", matlab(True)),
        ("plain.zip", archive(0)),
        ("packed.zip", archive(8)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_damage_gives_a_recording_or_an_error(tmp_path, name, sound):
    path, refused = tmp_path / name, 0
    for seed in range(-1, MUTATIONS):
        path.write_bytes(mutated(sound, random.Random(seed)) if seed >= 0 else sound)
        try:
            recording = harmonix.read(path)
            for segment in (*recording.segments, recording.stored):
                assert not np.isinf(segment.read(0, segment.samples, range(len(recording.channels)))).any()
        except harmonix.HarmonixError:
            assert seed >= 0
            refused += 1
    assert 0 < refused < MUTATIONS
