"""Open a file as a `Recording`. Formats load on first use, so that importing this costs nothing."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from harmonix.readers.files import InputFiles, input_files, looks_like_recording
from harmonix.readers.settings import INPUT_FORMATS, ReadSettings

if TYPE_CHECKING:
    from harmonix.recording import Recording

__all__ = ["INPUT_FORMATS", "InputFiles", "ReadSettings", "input_files", "looks_like_recording", "read"]


def read(path: str | os.PathLike[str], settings: ReadSettings | None = None) -> Recording:
    """Open a COMTRADE, delimited text, Parquet or WAV file, or standard input as `-`.

    Samples are read on demand. Whatever had to be assumed or mended is in the result's `warnings`;
    a file that is broken or ambiguous raises `InputError`.
    """
    from harmonix.readers.assemble import read_recording

    return read_recording(os.fspath(path), settings or ReadSettings())
