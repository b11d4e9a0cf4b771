"""In a folder, a file of harmonics needs the voltage, the THD and the flags that its neighbour holds."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from harmonix.errors import InputError
from harmonix.logs import LogFile, Measure
from harmonix.readers import read
from harmonix.readers.files import plain_suffix
from harmonix.readers.logged.recordings import are_one_log, with_log
from harmonix.readers.settings import ReadSettings
from harmonix.recording import Recording

# The project's own choice: so many neighbours are opened, those with the most similar names first.
_MAX_TRIED = 8


def with_lenders(recording: Recording, settings: ReadSettings) -> Recording:
    """Its rows stay its own, so that files can come and go one by one."""
    log = recording.log
    if log is None or recording.segments or not (lacking := _lacking(log.files)):
        return recording
    lenders: list[LogFile] = []
    for path in _neighbours(Path(recording.source)):
        with suppress(InputError):
            other = read(path, replace(settings, channel=(), scale={}))
            if other.log and other.station == recording.station and are_one_log(log.files, other.log.files):
                lenders += other.log.files
                if not lacking & _lacking([*log.files, *lenders]):
                    break
    return with_log(recording, log.files, settings, lenders) if lenders else recording


def borrows(recording: Recording) -> bool:
    """Whether its values depend on its neighbours."""
    return recording.log is not None and not recording.segments and bool(_lacking(recording.log.files))


def _lacking(files: tuple[LogFile, ...] | list[LogFile]) -> set[tuple[str, Measure]]:
    """The RMS of each channel that has orders or THD, and its THD where the orders have no unit."""
    meanings = [x.meaning for file in files for x in file.columns if x.meaning and not x.unused]
    wanted = {(x.channel, Measure.RMS) for x in meanings if x.measure in (Measure.HARMONIC, Measure.THD)}
    wanted |= {(x.channel, Measure.THD) for x in meanings if x.measure == Measure.HARMONIC and not x.unit}
    return wanted - {(each.channel, each.measure) for each in meanings}


def _neighbours(path: Path) -> list[Path]:
    def likeness(name: str) -> int:
        ends = (path.name, name), (path.name[::-1], name[::-1])
        return sum(len(os.path.commonprefix(each)) for each in ends)  # noqa: RUF071

    try:
        names = [
            x.name
            for x in os.scandir(path.parent)
            if x.is_file() and plain_suffix(x.name) == plain_suffix(path)
        ]
    except OSError:
        return []
    others = sorted((name for name in names if name != path.name), key=lambda name: (-likeness(name), name))
    return [path.with_name(name) for name in others[:_MAX_TRIED]]
