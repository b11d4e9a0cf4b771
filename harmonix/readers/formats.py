"""The table of formats. A new one is a module with `read_file`, and one line here."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

HEAD_BYTES = 256
"""How much of a file's beginning a detector sees."""

Detector = Callable[[bytes], bool]


@dataclass(frozen=True)
class InputFormat:
    """How to know a kind of file, and then either how to read it or what to tell the user."""

    name: str
    """For the setting `input_format`."""
    title: str
    detects: Detector
    suffixes: tuple[str, ...] = ()
    """They decide where no detector does, and make a file in a folder an input."""
    reader: str = ""
    """A module under `harmonix.readers` with `read_file(file, settings, warn)`, imported on first use."""
    remedy: str = ""
    """What to do with a file that has no reader."""


def _starts(*signatures: bytes) -> Detector:
    return lambda head: head.startswith(signatures)


def _is_cff(head: bytes) -> bool:
    """COMTRADE in one file, in UTF-16 too. A .cfg has no signature."""
    return bool(re.match(rb"(?i)\W*file\s*type\W*cfg", head.replace(b"\0", b"")))


def _refused(title: str, signature: bytes, remedy: str, *suffixes: str) -> InputFormat:
    return InputFormat("", title, _starts(signature), suffixes, remedy=remedy)


_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".lvm", ".asc", ".prn", ".dat")
_PQDIF = bytes.fromhex("4014114a9fe4cf11")
_REPACK = "unpack it, or pack it with gzip"

# Text has no signature: it is what remains when nothing else fits.
_TEXT = InputFormat("csv", "delimited text", _starts(), _TEXT_SUFFIXES, "delimited.reader")
FORMATS = (
    InputFormat("comtrade", "COMTRADE", _is_cff, (".cfg", ".cff"), "comtrade.reader"),
    _TEXT,
    InputFormat("parquet", "Parquet", _starts(b"PAR1"), (".parquet", ".parq", ".pq"), "parquet.reader"),
    InputFormat("wav", "WAV", _starts(b"RIFF", b"RIFX", b"RF64", b"BW64"), (".wav", ".wave"), "wav.reader"),
    _refused("a PQDIF file (IEEE 1159.3)", _PQDIF, "export the waveforms as COMTRADE", ".pqd", ".pqdif"),
    _refused("a zip archive or an Excel workbook", b"PK\x03\x04", "unpack it, or save the sheet as CSV"),
    _refused("an Excel workbook or another Office file", b"\xd0\xcf\x11\xe0", "save the sheet as CSV"),
    _refused("a MATLAB file", b"MATLAB ", "export it as CSV or Parquet"),
    _refused("an HDF5 file", b"\x89HDF", "export it as CSV or Parquet"),
    _refused("a LabVIEW TDMS file", b"TDSm", "export it as .lvm or CSV"),
    _refused("a PDF document", b"%PDF", "give a recording"),
    _refused("a NumPy file", b"\x93NUMPY", "load it in Python and use Recording.from_arrays"),
    _refused("packed with xz", b"\xfd7zXZ", _REPACK),
    _refused("packed with bzip2", b"BZh9", _REPACK),
    _refused("packed with zstd", b"\x28\xb5\x2f\xfd", _REPACK),
)
READABLE = {each.name: each for each in FORMATS if each.reader}
FORMAT_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}


def detect_format(head: bytes, suffix: str) -> InputFormat:
    """Go by content where a format marks itself, else by suffix; anything else may be text."""
    return next((each for each in FORMATS if each.detects(head)), FORMAT_BY_SUFFIX.get(suffix, _TEXT))
