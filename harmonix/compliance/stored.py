"""`findings` in a results folder: one set of rows and one entry for each station's week."""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime, timedelta
from typing import Any, cast

import numpy as np

from harmonix.analyses.base import revision_of
from harmonix.compliance import uncoded
from harmonix.compliance.findings import explained
from harmonix.compliance.inputs import SpanS
from harmonix.compliance.judging import WeekResult, judge_weeks
from harmonix.compliance.metered import metered_input
from harmonix.compliance.periods import SLACK_S, Week, plan_weeks, week_end_s
from harmonix.compliance.reasons import Explanation
from harmonix.compliance.settings import CheckSettings
from harmonix.errors import SettingsError
from harmonix.results import layout
from harmonix.results.detail import DETAIL_INTERVALS
from harmonix.results.disk import plain
from harmonix.results.manifest import Entry
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.standards.limits import Profile
from harmonix.tables import Rows, joined
from harmonix.version import VERSION

TABLES = ("findings",)

CheckEntry = dict[str, Any]
# A period that is given to the millisecond still holds the week that it names.
_EDGE_S = 1e-3


class FindingsStore:
    """The findings of a folder that is open for writing. A week's replace all that overlap it in time."""

    def __init__(self, writer: ResultsWriter, settings: CheckSettings) -> None:
        self._writer, self._settings, self._profile = writer, settings, settings.profile()
        self._entries: dict[str, CheckEntry] = {
            each["source"]: dict(each) for each in ResultsFolder(writer.path).entries("check")
        }

    def holds(self, week: Week) -> bool:
        """Whether the stored findings came from the same inputs, limits, settings and revision."""
        stored = self._entries.get(_name(week), {}).get("fingerprint")
        return stored == _fingerprint(week, self._settings, self._profile)

    def is_outdated(self, week: Week) -> bool:
        """Whether another revision judged it, by the same settings, and no input has been stored since."""
        entry = self._entries.get(_name(week))
        if entry is None or entry["revision"] == revision_of("check"):
            return False
        given = (each for each in fields(self._settings) if each.name not in ("since", "until"))
        return (
            all(
                entry["settings"].get(x.name, x.default) == plain(getattr(self._settings, x.name))
                for x in given
            )
            and (not week.has_clock or abs(judged_span_s(entry)[1] - week.last_s) <= SLACK_S)
            and all(each.written <= entry["written"] for each in week.inputs)
        )

    def put(self, result: WeekResult) -> None:
        result = self.with_standing_findings(result)
        name, entry = _name(result.week), _entry(result, self._settings, self._profile)
        ids = np.full(len(result.findings), entry["recording_judged"], object)
        with StagedInput(self._writer.path, name, TABLES) as staged:
            staged.add(Rows("findings", {**result.findings.columns, "recording": ids}))
            stage = staged.finish(cast("Entry", entry))
            # The old go first: a run that dies in between leaves a week to judge again, never one twice.
            self._remove([each for each in self._overlapping(result.week) if each != name])
            self._writer.commit(stage)
        self._entries[name] = entry

    def keep_only(self, weeks: Iterable[Week], planned_from_s: Mapping[str, float] | None = None) -> None:
        """With `planned_from_s`, only those stations' weeks from those times on are in question."""

        def is_in_question(entry: CheckEntry) -> bool:
            if planned_from_s is None:
                return True
            return judged_span_s(entry)[0] >= planned_from_s.get(
                entry["station"], math.inf
            ) - SLACK_S and bool(entry["start_time"])

        doubtful = {name for name, entry in self._entries.items() if is_in_question(entry)}
        self._remove(doubtful - set(map(_name, weeks)))

    def with_standing_findings(self, result: WeekResult) -> WeekResult:
        """What was judged on 3 s values that have been dropped since cannot be judged again, so it stands."""
        week, new = result.week, result.findings
        until_s = max(min(each.thinned_until_s, each.spans[-1][1]) for each in week.inputs)
        entries = [self._entries[name] for name in self._overlapping(week)] if until_s > week.first_s else []
        if not (stored := [each.findings for each in stored_findings(self._writer.folder, entries)]):
            return result
        old = joined(stored)
        is_thinned = old["period_start"] < np.datetime64(round(until_s * 1e6), "us")
        old = old.take(
            is_thinned & np.isin(old["interval"], DETAIL_INTERVALS) & (old["verdict"] != "not_assessed")
        )
        old = old.take(old["limits"] == self._profile.name)

        def subjects(rows: Rows) -> list[tuple[Any, ...]]:
            columns = (rows["channel"], rows["statistic"], rows["period_start"].astype("M8[D]"))
            return list(zip(*(each.tolist() for each in columns), strict=True))

        # A new failure is never hidden by an old pass.
        failing = {x for x, verdict in zip(subjects(new), new["verdict"], strict=True) if verdict == "fail"}
        failed = {x for x, verdict in zip(subjects(old), old["verdict"], strict=True) if verdict == "fail"}
        # Nor is what longer intervals can still tell.
        is_longer = (new["verdict"] != "not_assessed") & ~np.isin(new["interval"], DETAIL_INTERVALS)
        standing = set(subjects(old)) - (failing - failed) - set(subjects(new.take(is_longer)))
        old = old.take(np.array([each in standing for each in subjects(old)], np.bool_))
        new = new.take(np.array([each not in standing for each in subjects(new)], np.bool_))
        return replace(result, findings=joined([new, old]))

    def _overlapping(self, week: Week) -> list[str]:
        inner_s = (week.first_s + SLACK_S, week.last_s - SLACK_S)
        return [
            name
            for name, entry in self._entries.items()
            if week.has_clock and entry["station"] == week.station and _overlaps(entry, inner_s)
        ]

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            self._writer.remove(name, "check", TABLES)
            del self._entries[name]


@dataclass(frozen=True)
class WeekFindings:
    entry: CheckEntry
    findings: Rows
    is_judged_again: bool = False
    overhangs: bool = False
    """They cover more than the period that was asked for."""


def last_week_before(entries: Iterable[CheckEntry], station: str, time_s: float) -> CheckEntry | None:
    """Of a station's judged weeks, the last that is over by then."""
    own = (each for each in entries if each["station"] == station and each["start_time"])
    over = (each for each in own if week_end_s(judged_span_s(each)[0]) <= time_s)
    return max(over, key=judged_span_s, default=None)


def stored_findings(
    folder: ResultsFolder, entries: Iterable[CheckEntry], *, overhang: bool = False
) -> Iterator[WeekFindings]:
    for entry in entries:
        if parts := list(folder.rows("findings", sources=[entry["source"]])):
            rows = joined(parts)
            whys = {sentence: explanation(entry, sentence or "") for sentence in set(rows["reason"])}
            findings = explained(rows, [whys[each] for each in rows["reason"]])
            yield WeekFindings(entry, findings, overhangs=overhang)


def findings_within(
    folder: ResultsFolder, entries: Iterable[CheckEntry], metered: list[Entry], period_s: SpanS
) -> Iterator[WeekFindings]:
    """A week's verdict does not hold for a part of it, so the part is judged by itself, from `metered`."""
    by_station: defaultdict[str, list[CheckEntry]] = defaultdict(list)
    for entry in entries:
        if _overlaps(entry, period_s):
            by_station[entry["station"]].append(entry)
    for station, own in by_station.items():
        low_s, high_s = period_s[0] - _EDGE_S, period_s[1] + _EDGE_S
        if all(first_s >= low_s and last_s <= high_s for first_s, last_s in map(judged_span_s, own)):
            yield from stored_findings(folder, own)
            continue
        latest = max(own, key=lambda each: each["written"])
        inputs = [each for each in metered if each["station"] == station]
        again = list(_judged_again(folder, latest, inputs, period_s))
        yield from again or stored_findings(folder, own, overhang=True)


def _judged_again(
    folder: ResultsFolder, like: CheckEntry, inputs: list[Entry], period_s: SpanS
) -> Iterator[WeekFindings]:
    given = {each.name: like["settings"].get(each.name) for each in fields(CheckSettings)}
    for name, time_s in zip(("since", "until"), period_s, strict=True):
        # Windows converts no timestamp before 1970.
        given[name] = datetime.fromtimestamp(0, UTC) + timedelta(0, time_s) if math.isfinite(time_s) else None
    try:
        settings = CheckSettings(**given)
    except SettingsError:
        # A site's own file of limits may be gone.
        return
    profile = settings.profile()
    for result in judge_weeks(
        plan_weeks((metered_input(folder, each) for each in inputs), settings), settings
    ):
        yield WeekFindings(_entry(result, settings, profile), result.findings, is_judged_again=True)


def explanation(entry: CheckEntry, sentence: str) -> Explanation:
    """The codes behind a `reason` of an entry's findings, or behind one of its warnings."""
    stored = entry.get("explanations", {}).get(sentence)
    return uncoded.explain(sentence) if stored is None else Explanation.from_json(stored, sentence)


def judged_span_s(entry: CheckEntry) -> SpanS:
    """In seconds from 1970; all time where there is no clock."""
    if not entry["start_time"]:
        return -math.inf, math.inf
    first, last = (datetime.fromisoformat(entry[key]) for key in ("start_time", "end_time"))
    return first.timestamp(), last.timestamp()


def _overlaps(entry: CheckEntry, span_s: SpanS) -> bool:
    first_s, last_s = judged_span_s(entry)
    return bool(entry["start_time"]) and first_s < span_s[1] and last_s > span_s[0]


def _fingerprint(week: Week, settings: CheckSettings, profile: Profile) -> str:
    # The limits count by their content, and `since` and `until` by what they leave of the week.
    given = asdict(settings) | dict.fromkeys(["limits", "since", "until"])
    parts = [revision_of("check"), profile, given, week.first_s, week.last_s]
    text = repr([*parts, *((each.source, each.fingerprint) for each in week.inputs)])
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:20]


def _entry(result: WeekResult, settings: CheckSettings, profile: Profile) -> CheckEntry:
    week, warnings = result.week, [*result.refusals, *result.notes]
    return {
        "source": _name(week),
        "analysis": "check",
        "revision": revision_of("check"),
        "recording_judged": week.inputs[0].recording if len(week.inputs) == 1 else None,
        "harmonix_version": VERSION,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "files": [],
        "settings": asdict(settings),
        "format": "results",
        "station": week.station,
        "start_time": _timestamp(week.first_s) if week.has_clock else None,
        "end_time": _timestamp(week.last_s) if week.has_clock else None,
        "timezone_assumed": False,
        "nominal_hz": None,
        "channels": [],
        "segments": [],
        "warnings": list(map(str, warnings)),
        "explanations": {str(x): x.to_json() for x in dict.fromkeys([*result.findings["why"], *warnings])},
        "limits_title": profile.title,
        "limits_note": profile.note,
        "ranges": result.ranges,
        "fingerprint": _fingerprint(week, settings, profile),
    }


def _name(week: Week) -> str:
    """What stands for an input's path in the folder's entries."""
    if week.has_clock:
        return f"{week.station} {_timestamp(week.first_s)}"
    only = week.inputs[0]
    name = (
        only.source if only.recording == layout.input_key(only.source) else f"{only.source} {only.recording}"
    )
    return f"{name} from {week.first_s:g} s" if week.first_s > only.spans[0][0] else name


def _timestamp(time_s: float) -> str:
    return f"{np.datetime64(round(time_s * 1e6), 'us')}+00:00"
