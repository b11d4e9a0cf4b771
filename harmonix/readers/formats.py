"""The table of formats. A new one is a module with `read_file`, and one line here."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from harmonix.errors import ErrorCode, InputError

HEAD_BYTES = 512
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
    is_general: bool = False
    """Most such files hold no recording, so in a folder those are passed over. Its suffixes decide nothing:
    instruments write plain text under them too."""
    has_parts: bool = False
    """`FILE/PART` names one of its sheets or variables."""

    def refusal(self, name: str) -> InputError:
        return InputError(
            f"{name}: this is {self.title}, which harmonix does not read; {self.remedy}",
            code=ErrorCode.UNKNOWN_FORMAT,
        )


def _starts(*signatures: bytes) -> Detector:
    return lambda head: head.startswith(signatures)


def _is_cff(head: bytes) -> bool:
    """COMTRADE in one file, in UTF-16 too. A .cfg has no signature."""
    return bool(re.match(rb"(?i)\W*file\s*type\W*cfg", head.replace(b"\0", b"")))


def _is_matlab_5(head: bytes) -> bool:
    return head.startswith(b"MATLAB 5") or head[124:128] in (b"\0\x01IM", b"\x01\0MI")


def _is_workbook(head: bytes) -> bool:
    """The older kind has a signature, and the newer ones are zip archives with a telling first member."""
    return head.startswith(b"\xd0\xcf\x11\xe0") or (
        head.startswith(ZIP_SIGNATURES) and head[30:].startswith(_OFFICE_MEMBERS)
    )


def _is_archive(head: bytes) -> bool:
    return head.startswith(ZIP_SIGNATURES) and not _is_workbook(head)


def _is_sel_report(head: bytes) -> bool:
    """A relay also writes its `FID=` into COMTRADE, but there as a line's second field."""
    return bool(re.match(rb'\W{0,8}"FID",', head) or re.search(rb"\nFID=SEL-\d{3}[^,\n]*\n", head))


def _refused(title: str, detects: bytes | Detector, remedy: str) -> InputFormat:
    return InputFormat("", title, _starts(detects) if isinstance(detects, bytes) else detects, remedy=remedy)


ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_OFFICE_MEMBERS = (b"[Content_Types].xml", b"_rels/", b"docProps/", b"xl/", b"mimetype")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".lvm", ".asc", ".prn", ".dat")
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PQDIF = bytes.fromhex("4014114a9fe4cf11")
_REPACK = "unpack it, or pack it with gzip or zip"
_AS_CSV = "export it as CSV"
_FROM_METER = "export it as PQDIF, COMTRADE or CSV with the meter's software"

# Text has no signature: it is what remains when nothing else fits.
_TEXT = InputFormat("csv", "delimited text", _starts(), _TEXT_SUFFIXES, "delimited.reader")
# Its members are read in its place, by `opening`.
ARCHIVE = InputFormat("", "a zip archive", _is_archive, (".zip", ".zic"), remedy=_REPACK, is_general=True)
FORMATS = (
    InputFormat("comtrade", "COMTRADE", _is_cff, (".cfg", ".cff"), "comtrade.reader"),
    _TEXT,
    InputFormat("parquet", "Parquet", _starts(b"PAR1"), (".parquet", ".parq", ".pq"), "parquet.reader"),
    InputFormat("wav", "WAV", _starts(b"RIFF", b"RIFX", b"RF64", b"BW64"), (".wav", ".wave"), "wav.reader"),
    InputFormat("pqdif", "PQDIF", _starts(_PQDIF), (".pqd", ".pqdif"), "pqdif.reader"),
    InputFormat(
        "matlab", "MATLAB 5", _is_matlab_5, (".mat",), "matlab.reader", is_general=True, has_parts=True
    ),
    InputFormat(
        "workbook",
        "workbooks",
        _is_workbook,
        _WORKBOOK_SUFFIXES,
        "workbook.reader",
        is_general=True,
        has_parts=True,
    ),
    ARCHIVE,
    _refused(
        "an SEL event report",
        _is_sel_report,
        "its filtered values hold no harmonics, so export the raw event as COMTRADE",
    ),
    _refused("a MATLAB 7.3 file", b"MATLAB 7.3", "save it with -v7, or as CSV"),
    _refused("an HDF5 file", b"\x89HDF", "export it as CSV or Parquet"),
    _refused("a LabVIEW TDMS file", b"TDSm", "export it as .lvm or CSV"),
    _refused("an SQLite database", b"SQLite format 3\0", _FROM_METER),
    _refused("a PDF document", b"%PDF", "give a recording"),
    _refused("a NumPy file", b"\x93NUMPY", "load it in Python and use Recording.from_arrays"),
    _refused("packed with xz", b"\xfd7zXZ", _REPACK),
    _refused("packed with bzip2", b"BZh9", _REPACK),
    _refused("packed with zstd", b"\x28\xb5\x2f\xfd", _REPACK),
    _refused("a 7-Zip archive", b"7z\xbc\xaf", _REPACK),
    _refused("a RAR archive", b"Rar!\x1a", _REPACK),
    _refused("a tar archive", lambda head: head[257:262] == b"ustar", _REPACK),
)
UNREAD_BY_SUFFIX = {
    suffix: _refused(f"by its suffix {title}", _starts(), remedy)
    for title, suffixes, remedy in (
        ("a MATLAB 4 file", ".mat", "save it with -v7, or as CSV"),
        ("an oscilloscope's own file", ".wfm .isf .trc .psdata .wdf", _AS_CSV),
        ("a simulator's own output", ".pl4 .psout .outx .out .raw", "export it as COMTRADE or CSV"),
        ("a power-quality meter's own file", ".pqzip .ddb .ddbx .fca .fca2 .fpq .fpqo .dvb", _FROM_METER),
    )
    for suffix in suffixes.split()
}
"""What a file that is no text probably is. These suffixes make no file in a folder an input."""
READABLE = {each.name: each for each in FORMATS if each.reader}
FORMAT_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}


def detect_format(head: bytes, suffix: str) -> InputFormat:
    """Go by content where a format marks itself, else by suffix; anything else may be text."""
    named = FORMAT_BY_SUFFIX.get(suffix, _TEXT)
    return next((each for each in FORMATS if each.detects(head)), _TEXT if named.is_general else named)
