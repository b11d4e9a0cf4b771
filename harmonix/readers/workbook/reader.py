"""One sheet of a workbook as a recording: the one asked for, or else the one with the most numbers."""

from __future__ import annotations

from dataclasses import replace

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.readers.delimited import reader as delimited
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Stored, Warn
from harmonix.readers.workbook.sheets import read_sheets

# A sheet with fewer numbers is a cover or a list of settings, and not worth a warning.
_NOTABLE_NUMBERS = 100


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    sheets = [each for each in read_sheets(file) if each.numbers]
    if not sheets:
        raise InputError(f"{file.name}: no sheet holds numbers; give a recording", code=ErrorCode.NO_SAMPLES)
    wanted = [each for each in sheets if file.part.casefold() in ("", each.name.casefold())]
    if not wanted:
        raise InputError(
            f"{file.name}: there is no sheet {quoted(file.part)} with numbers; give one of "
            f"{listed((quoted(each.name) for each in sheets), 8)}",
            code=ErrorCode.CANNOT_OPEN,
        )
    chosen = max(wanted, key=lambda each: each.numbers)
    if others := [each.name for each in wanted if each is not chosen and each.numbers >= _NOTABLE_NUMBERS]:
        warn(
            f"the sheet {quoted(chosen.name)} is read, and not {listed(map(quoted, others))}; FILE/SHEET "
            "reads another"
        )
    return replace(
        delimited.read_file(chosen.text(), replace(settings, encoding="utf-8"), warn), format="Workbook"
    )
