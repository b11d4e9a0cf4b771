"""The setting `columns`: what the user says that a heading holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from harmonix.channels.matching import fits
from harmonix.errors import SettingsError
from harmonix.logs import Meaning, Measure, StampPlace
from harmonix.readers.logged.headings import Understanding, understand, unit_of
from harmonix.settings import NAME_OF

IGNORE = "ignore"
_STAMP_PLACES: tuple[StampPlace, ...] = ("start", "end")
# Surer than any heading.
_STATED = -1


def check_mapping(columns: Mapping[str, str]) -> None:
    for heading, text in columns.items():
        is_text = isinstance(heading, str) and isinstance(text, str)
        if not is_text or not (text in (IGNORE, *_STAMP_PLACES) or unit_of(text) or understand(text).meaning):
            raise SettingsError(
                f"{NAME_OF.columns}: {heading!r} is {text!r}; give what it holds, such as "
                '"voltage harmonic 5 L1 [%]", a unit alone, "flag" or "ignore"; '
                'for the time, "start" or "end"'
            )


def stated_stamp_place(columns: Mapping[str, str]) -> StampPlace | None:
    """Only the time can be a start or an end, so its heading need not be spelled as in the file."""
    return next((each for each in _STAMP_PLACES if each in columns.values()), None)


def statement_for(heading: str, columns: Mapping[str, str]) -> str | None:
    """A heading as written wins over a glob. Line breaks and enclosing quotes need not be given."""
    keys = [key for key, text in columns.items() if text not in _STAMP_PLACES]
    name = _tidy(heading)
    matches = [key for key in keys if _tidy(key) == name] or [
        key for key in keys if fits(name, key, any_case=True)
    ]
    return columns[matches[0]] if matches else None


def as_stated(found: Understanding, statement: str | None) -> Understanding:
    if statement is None or statement == IGNORE:
        return found
    if unit := unit_of(statement):
        doubt = _STATED if found.meaning and unit in ("%", "%r", "pu") else found.doubt
        return replace(found, meaning=found.meaning and _in_unit(found.meaning, unit), doubt=doubt)
    return replace(understand(statement), doubt=_STATED, names_statistic=True, is_side_assumed=False)


def with_statements(
    headings: Sequence[str], found: Sequence[Understanding], columns: Mapping[str, str]
) -> list[tuple[Understanding, bool]]:
    """Each column as the user has it, and whether it is to be ignored."""
    statements = [statement_for(each, columns) for each in headings]
    return [(as_stated(each, text), text == IGNORE) for each, text in zip(found, statements, strict=True)]


def _in_unit(meaning: Meaning, unit: str) -> Meaning:
    is_of_rms = unit == "%r" and meaning.measure == Measure.THD
    return replace(
        meaning, measure=Measure.THD_OF_RMS if is_of_rms else meaning.measure, unit=unit.replace("%r", "%")
    )


def _tidy(heading: str) -> str:
    return " ".join(heading.replace("'", " ").split())
