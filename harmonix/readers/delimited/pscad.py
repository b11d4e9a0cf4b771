"""PSCAD's output files, whose channels are named in the .inf beside them."""

from __future__ import annotations

import re
from pathlib import Path

from harmonix.readers.delimited.header import Header
from harmonix.readers.encodings import choose_encoding, decode
from harmonix.readers.limits import MAX_HEADER_BYTES
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn

_OUTPUT = re.compile(r"(.+)_(\d{2,3})\.out(?:\.gz)?", re.IGNORECASE)
_CHANNEL = re.compile(r"^\s{0,9}PGB\( {0,9}(\d{1,6})\)(.*)", re.MULTILINE)
_CHANNELS_TO_A_FILE = 10


def pscad_header(file: ByteFile, width: int, warn: Warn) -> Header | None:
    """Return the names and units of `CASE_01.out` and its sequels; None for any other file."""
    found = _OUTPUT.fullmatch(Path(file.name).name)
    listing = file.beside(f"{found[1]}.inf") if found else None
    if found is None or listing is None:
        return None
    data = listing.read(0, MAX_HEADER_BYTES)
    text = decode(data, choose_encoding(data, None, listing.name, warn))
    described = {int(number): rest for number, rest in _CHANNEL.findall(text)}
    before = (int(found[2]) - 1) * _CHANNELS_TO_A_FILE
    lines = {at: described.get(before + at, "") for at in range(1, width)}
    if not all(lines.values()):
        warn(f"{Path(listing.name).name} does not list these {width - 1} channels, so its names are not used")
        return None
    names = {0: "time"} | {at: _field("Desc", line) for at, line in lines.items()}
    return Header(names, {0: "s"} | {at: _field("Units", line) for at, line in lines.items()}, width)


def _field(key: str, line: str) -> str:
    found = re.search(rf'{key}="([^"]{{0,200}})"', line)
    return found[1].strip() if found else ""
