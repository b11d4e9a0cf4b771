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
    """Open a file as a recording. Samples are read on demand, so its length costs no memory.

    Parameters
    ----------
    path : str or path-like
        A COMTRADE (IEEE C37.111 of 1991, 1999 or 2013), PQDIF, delimited text, Parquet, WAV or MATLAB 5
        file or a workbook, packed with gzip or zip or not. Either half of a COMTRADE pair will do. ``"-"`` is
        standard input. ``"ARCHIVE/MEMBER"`` is one recording of several, and ``"WORKBOOK/SHEET"`` one sheet.
    settings : ReadSettings, optional
        What the file does not say about itself, or says wrongly.

    Returns
    -------
    Recording
        Its values keep the file's units. Whatever had to be assumed or mended is in its ``warnings``.

    Raises
    ------
    InputError
        If the file is missing, broken or ambiguous. The message gives the place and the remedy.

    Examples
    --------
    >>> harmonix.read("sample_data/feeder.cfg", harmonix.ReadSettings(channel="V*"))
    """
    from harmonix.readers.assemble import read_recording

    return read_recording(os.fspath(path), settings or ReadSettings())
