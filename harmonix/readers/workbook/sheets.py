"""A workbook's sheets as delimited text, so that whatever reads a table in text reads one in a sheet."""

from __future__ import annotations

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.limits import MAX_NAME_LENGTH, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_S
from harmonix.readers.storage import ByteFile

_READ_BYTES = 1 << 20
_REMEDY = "save the sheet as CSV"


@dataclass(frozen=True)
class Sheet:
    name: str
    numbers: int
    """Its cells that hold a number, a date or a time."""
    _all_text: ByteFile
    _start: int
    _stop: int

    def text(self) -> ByteFile:
        """Return it as `WORKBOOK/SHEET`: UTF-8, tabs, decimal points, ISO dates, and a line for each row."""
        copy = ByteFile.temporary(f"{self._all_text.name}/{self.name}")
        for at in range(self._start, self._stop, _READ_BYTES):
            copy.append(self._all_text.read(at, min(_READ_BYTES, self._stop - at)))
        return copy


def read_sheets(file: ByteFile) -> list[Sheet]:
    """Return the sheets of an .xlsx, .xlsm, .xlsb, .xls or .ods file, with the stored results of formulas."""
    text = ByteFile.temporary(file.name)
    result = _convert(file, text)
    if "sheets" in result:
        return [Sheet(name, numbers, text, start, stop) for name, start, stop, numbers in result["sheets"]]
    if result["error"] == "PasswordError":
        raise InputError(f"{file.name}: the workbook needs a password; {_REMEDY}", code=ErrorCode.CANNOT_OPEN)
    if result["error"] == "MemoryError":
        raise InputError(
            f"{file.name}: the workbook is damaged, or past the limit of {MAX_WORKBOOK_BYTES >> 30} GB of "
            f"memory or {MAX_WORKBOOK_S // 60} minutes; {_REMEDY}",
            code=ErrorCode.TOO_LARGE,
        )
    raise InputError(
        f"{file.name}: cannot be read as a workbook ({quoted(result['message'], 100)}); {_REMEDY}"
    )


def _convert(file: ByteFile, text: ByteFile) -> dict[str, Any]:
    program = Path(__file__).with_name("convert.py")
    command = [sys.executable, "-P", str(program), str(MAX_WORKBOOK_BYTES), str(MAX_NAME_LENGTH)]
    if file.size > MAX_WORKBOOK_BYTES // 4:
        return {"error": "MemoryError"}
    try:
        subprocess.run(
            command,
            input=file.read(0, file.size),
            stdout=text.file,
            stderr=subprocess.DEVNULL,
            timeout=MAX_WORKBOOK_S,
            check=True,
        )
        tail = text.read(max(text.size - _READ_BYTES, 0), _READ_BYTES)
        result: dict[str, Any] = json.loads(tail.rpartition(b"\n")[2])
    except (subprocess.SubprocessError, ValueError):
        return {"error": "MemoryError"}
    return result
