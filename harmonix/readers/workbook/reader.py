"""A workbook as a recording: the sheet with the most numbers, or all the sheets of a meter's log."""

from __future__ import annotations

from dataclasses import replace

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.logs import LogFile
from harmonix.readers.delimited import reader as delimited
from harmonix.readers.logged.text import TrendFile, read_trend_text
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Stored, Warn
from harmonix.readers.workbook.sheets import Sheet, read_sheets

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
    settings = replace(settings, encoding="utf-8")
    chosen = max(wanted, key=lambda each: each.numbers)
    trends = {each.name: trend for each in wanted if (trend := read_trend_text(each.text(), settings))}
    trend = _as_one(list(trends.values()), file.name) if chosen.name in trends else None
    return delimited.with_trend("Workbook", trend, lambda: _samples(chosen, wanted, settings, warn))


def _as_one(trends: list[TrendFile], name: str) -> TrendFile:
    files = [each.file for each in trends]
    whole = LogFile(
        source=name,
        columns=tuple(column for each in files for column in each.columns),
        stamps_at=next((each.stamps_at for each in files if each.stamps_at), None),
        is_zoned=all(each.is_zoned for each in files),
        notes=tuple(note for each in files for note in each.notes),
    )
    return TrendFile(whole, any(each.is_only_a_log for each in trends))


def _samples(chosen: Sheet, wanted: list[Sheet], settings: ReadSettings, warn: Warn) -> Stored:
    if others := [each.name for each in wanted if each is not chosen and each.numbers >= _NOTABLE_NUMBERS]:
        warn(
            f"the sheet {quoted(chosen.name)} is read, and not {listed(map(quoted, others))}; FILE/SHEET "
            "reads another"
        )
    return replace(delimited.read_samples(chosen.text(), settings, warn), format="Workbook")
