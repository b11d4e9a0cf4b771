"""The table of formats: each detector takes its own files and no other's."""

import io
import wave

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.readers.formats import FORMATS, HEAD_BYTES, READABLE, detect_format
from tests.readers import pqdif_files as pq
from tests.readers.forms import matlab_bytes, signal, times, workbook_bytes, write_comtrade, write_table


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def write_wav(file):
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, 6400, 0, "NONE", ""))
        sound.writeframes(signal(times())[0].astype("<i2").tobytes())


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A file of each readable format. A new format adds its own here."""
    folder, values = tmp_path_factory.mktemp("formats"), signal(times())
    return {
        "comtrade": write_comtrade(folder, values, single=True).read_bytes(),
        "csv": write_table(folder, times(), values).read_bytes(),
        "parquet": saved(pd.DataFrame({"time": times(), "Va": values[0]}).to_parquet),
        "wav": saved(write_wav),
        "pqdif": pq.pqdif_bytes([pq.VOLTS_AND_AMPERES, pq.event(values)]),
        "matlab": matlab_bytes({"time": times(), "Va": values[0]}),
        "workbook": workbook_bytes({"Sheet": [["time", "Va"], *zip(times(), values[0], strict=True)]}),
    }


@pytest.mark.parametrize("name", READABLE)
def test_a_file_is_claimed_by_its_own_detector_alone(samples, name, tmp_path):
    claims = [each.name for each in FORMATS if each.detects(samples[name][:HEAD_BYTES])]
    assert claims == ([] if name == "csv" else [name])
    (tmp_path / "nameless").write_bytes(samples[name])
    assert harmonix.read(tmp_path / "nameless").format.lower().startswith(name)


def test_content_goes_before_the_suffix_and_no_suffix_has_two_owners(samples):
    suffixes = [suffix for each in FORMATS for suffix in each.suffixes]
    assert len(set(suffixes)) == len(suffixes)
    assert {detect_format(samples["wav"], suffix).name for suffix in suffixes} == {"wav"}
    assert detect_format(b"station,1,1999\n", ".cfg").name == "comtrade"


@pytest.mark.parametrize(
    ("save", "remedy"),
    [
        (lambda file: np.save(file, times()), "from_arrays"),
        (lambda file: np.savez(file, times()), "unpack it"),
    ],
)
def test_a_known_format_with_no_reader_is_refused_with_a_remedy(save, remedy, tmp_path):
    (tmp_path / "wave.csv").write_bytes(saved(save))
    with pytest.raises(harmonix.InputError, match=remedy) as refusal:
        harmonix.read(tmp_path / "wave.csv")
    assert refusal.value.code == "unknown_format"
