"""Judging metered inputs, and keeping `findings` in a results folder: one file for each station's week."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np

from harmonix.compliance.inputs import Metered
from harmonix.compliance.judge import Judged, judge_week
from harmonix.compliance.metered import metered_input
from harmonix.compliance.periods import SLACK_S, Week, plan_weeks
from harmonix.compliance.settings import CheckSettings
from harmonix.errors import ResultsError
from harmonix.results import layout
from harmonix.results.manifest import Entry
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.standards.limits import Profile
from harmonix.tables import Rows
from harmonix.version import VERSION

TABLES = ("findings",)


@dataclass(frozen=True, kw_only=True)
class Outcome(Judged):
    new_failures: Rows
    """The failing findings that the folder did not already hold as failures."""


def metered_inputs(folder: ResultsFolder) -> list[Metered]:
    return [metered_input(folder.path, entry) for entry in folder.entries("meter")]


def judge_folder(
    writer: ResultsWriter,
    settings: CheckSettings,
    *,
    changed_only: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> Iterator[Outcome]:
    """Judge a folder's own `meter` values, storing each week's findings as it is yielded.

    `writer` must have `findings` among its tables. With `changed_only`, a week is passed over if its stored
    findings came from the same inputs, limits, settings and version.
    """
    inputs = metered_inputs(ResultsFolder(writer.path))
    store = FindingsStore(writer, settings)
    weeks = plan(inputs, settings)
    yield from judge_weeks(
        [each for each in weeks if not (changed_only and store.holds(each))], settings, store, progress
    )
    if settings.since is None and settings.until is None:
        store.keep_only(weeks)


def plan(inputs: Iterable[Metered], settings: CheckSettings) -> list[Week]:
    """With --since or --until, an input that has no clock belongs to no week."""
    narrowed = settings.since is not None or settings.until is not None
    return list(plan_weeks((each for each in inputs if each.has_clock or not narrowed), settings.range_s()))


def judge_weeks(
    weeks: list[Week], settings: CheckSettings, store: FindingsStore | None, progress: Callable[[float], None]
) -> Iterator[Outcome]:
    profile = settings.profile()
    total, done = sum(len(week.inputs) for week in weeks), 0

    def count() -> None:
        nonlocal done
        done += 1
        progress(done / total)

    for week in weeks:
        judged = judge_week(week, profile, settings, count)
        failures = judged.findings.take(judged.findings["verdict"] == "fail")
        if store is not None:
            known = store.failures(week)
            failures = failures.take(np.array([key not in known for key in failure_keys(failures)], np.bool_))
            store.put(judged)
        yield Outcome(**vars(judged), new_failures=failures)


class FindingsStore:
    """The findings of a folder that is open for writing. A week's replace all that overlap it in time."""

    def __init__(self, writer: ResultsWriter, settings: CheckSettings) -> None:
        self._writer, self._settings = writer, settings
        self._profile: Profile = settings.profile()
        self._folder = ResultsFolder(writer.path)
        entries = (cast("dict[str, Any]", each) for each in self._folder.entries("check"))
        self._entries = {entry["source"]: entry for entry in entries}

    def holds(self, week: Week) -> bool:
        entry = self._entries.get(_name(week))
        return entry is not None and entry["fingerprint"] == self._fingerprint(week)

    def failures(self, week: Week) -> set[tuple[Any, ...]]:
        stored = self._folder.rows(
            "findings", sources=self._overlapping(week), where=lambda rows: rows["verdict"] == "fail"
        )
        return {key for rows in stored for key in failure_keys(rows)}

    def put(self, judged: Judged) -> None:
        week, name = judged.week, _name(judged.week)
        entry = self._entry(judged)
        with StagedInput(self._writer.path, name, TABLES) as staged:
            staged.add(judged.findings)
            stage = staged.finish(cast("Entry", entry))
            # The old go first: a run that dies in between leaves a week to judge again, never one twice.
            self._remove(each for each in self._overlapping(week) if each != name)
            self._writer.commit(stage)
        self._entries[name] = entry

    def keep_only(self, weeks: Iterable[Week]) -> None:
        self._remove(self._entries.keys() - set(map(_name, weeks)))

    def _overlapping(self, week: Week) -> list[str]:
        if not week.has_clock:
            return [_name(week)]
        return [
            name
            for name, entry in self._entries.items()
            if entry["station"] == week.station
            and entry["start_time"]
            and _seconds(entry["start_time"]) < week.last_s - SLACK_S
            and _seconds(entry["end_time"]) > week.first_s + SLACK_S
        ]

    def _remove(self, names: Iterable[str]) -> None:
        folder = self._writer.path
        for name in list(names):
            try:
                (folder / "findings" / layout.part_name(name)).unlink(missing_ok=True)
                (folder / layout.ENTRIES / layout.entry_name(name, "check")).unlink(missing_ok=True)
            except OSError as error:
                raise ResultsError(f"cannot replace findings in {folder}: {error.strerror}") from error
            del self._entries[name]

    def _fingerprint(self, week: Week) -> str:
        # The limits count by their content, and --since and --until by what they leave of the week.
        settings = asdict(self._settings) | dict.fromkeys(["limits", "since", "until"])
        parts = [VERSION, self._profile, settings, week.first_s, week.last_s]
        text = repr([*parts, *((each.source, each.stamp) for each in week.inputs)])
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:20]

    def _entry(self, judged: Judged) -> dict[str, Any]:
        week = judged.week
        return {
            "source": _name(week),
            "analysis": "check",
            "harmonix_version": VERSION,
            "written": datetime.now(UTC).isoformat(timespec="seconds"),
            "files": [],
            "settings": asdict(self._settings),
            "format": "results",
            "station": week.station,
            "start_time": _stamp(week.first_s) if week.has_clock else None,
            "end_time": _stamp(week.last_s) if week.has_clock else None,
            "timezone_assumed": False,
            "nominal_hz": None,
            "channels": [],
            "segments": [],
            "warnings": [*judged.refusals, *judged.notes],
            "limits_title": self._profile.title,
            "fingerprint": self._fingerprint(week),
        }


def _name(week: Week) -> str:
    """What stands for an input's path in the folder's file names and entries."""
    if week.has_clock:
        return f"{week.station} {_stamp(week.first_s)}"
    return week.inputs[0].source + f" from {week.first_s:g} s" * (
        week.first_s > week.inputs[0].stretches[0][0]
    )


def failure_keys(failures: Rows) -> list[tuple[Any, ...]]:
    """What makes a failure the same one. A late file may move its period's start, but seldom its date."""
    columns = [failures[name] for name in ("limits", "channel", "quantity", "statistic")]
    columns += [np.nan_to_num(failures["order"]), failures["period_start"].astype("M8[D]")]
    return list(zip(*(each.tolist() for each in columns), strict=True))


def _stamp(time_s: float) -> str:
    return f"{np.datetime64(round(time_s * 1e6), 'us')}+00:00"


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()
