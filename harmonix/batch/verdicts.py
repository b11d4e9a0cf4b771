"""`check` at the end of a batch: only weeks whose data or limits changed, and each complaint once."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict

import numpy as np

from harmonix.analyses.meter.pieces import REACH_BACK_S
from harmonix.batch.ledger import Ledger, Notice
from harmonix.batch.settings import Site, hash_of
from harmonix.compliance import stored, uncoded
from harmonix.compliance.bookmarks import Bookmark
from harmonix.compliance.inputs import Metered
from harmonix.compliance.judging import judge_week
from harmonix.compliance.metered import metered_input, metered_inputs
from harmonix.compliance.periods import Week, by_place, plan_weeks, week_end_s
from harmonix.compliance.reasons import Explanation
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.supply import Change
from harmonix.compliance.verdict import Verdict, sentence
from harmonix.errors import ResultsError
from harmonix.results import layout
from harmonix.results.damage import DamagedError
from harmonix.results.writing import ResultsWriter
from harmonix.tables import Rows

Weeks = dict[CheckSettings, list[Week]]


class Verdicts:
    def __init__(self, writer: ResultsWriter, ledger: Ledger, site: Site) -> None:
        self._writer, self._ledger, self._site = writer, ledger, site
        self.counts = {"pass": 0, "fail": 0, "not_assessed": 0}
        """Of the weeks judged in this run."""
        self.outdated = 0
        """The weeks that keep another revision's findings for now."""

    def judge(
        self,
        progress: Callable[[float], None],
        warn: Callable[[str], None],
        changes: Sequence[Change],
        *,
        is_whole: bool,
        redo_s: float,
    ) -> Iterator[Notice]:
        """Bring `findings` up to date, yielding what is new for a person.

        Unless `is_whole`, all but the `changes` has been judged by these limits, and earlier weeks are not
        looked at. No week is begun for an upgrade alone once those have taken `redo_s`.
        """
        self._writer.add_tables(stored.TABLES)
        weeks, planned_from_s = self._plan_all() if is_whole else self._plan_changed(changes)
        stores = {settings: stored.FindingsStore(self._writer, settings) for settings in weeks}
        due: list[tuple[Week, CheckSettings]] = []
        outdated: list[tuple[Week, CheckSettings]] = []
        for settings, own in weeks.items():
            for week in (each for each in own if not stores[settings].holds(each)):
                can_wait = stores[settings].is_outdated(week) and not _is_touched(week, changes)
                (outdated if can_wait else due).append((week, settings))
        outdated.sort(key=lambda each: -each[0].last_s)
        ends_s = {week.station: week.last_s for own in weeks.values() for week in own if week.has_clock}
        deadline, is_complete = math.inf, True
        for done, (week, settings) in enumerate(due + outdated):
            if done == len(due):
                deadline = time.monotonic() + redo_s
            if time.monotonic() >= deadline:
                self.outdated = len(due) + len(outdated) - done
                break
            is_last = week.last_s == ends_s.get(week.station)
            try:
                yield from self._judge_week(week, settings, stores[settings], warn, is_last=is_last)
            except DamagedError:
                raise
            except ResultsError as error:
                is_complete = False
                yield Notice("error", str(error))
            progress((done + 1) / (len(due) + len(outdated)))
        if is_complete:
            self._drop_other_findings(weeks, planned_from_s)
        if is_whole:
            self._ledger.set_outdated_weeks(self.outdated)
        self._ledger.set_judged(self._site.limits_hash if is_complete else None)

    def _plan_all(self) -> tuple[Weeks, None]:
        groups = self._inputs_by_limits(metered_inputs(self._writer.folder))
        return {settings: plan_weeks(inputs, settings) for settings, inputs in groups.items()}, None

    def _plan_changed(self, changes: Sequence[Change]) -> tuple[Weeks, dict[str, float]]:
        """Each changed station's weeks, from the one that its first change can bear on."""
        judged = list(map(dict, self._writer.folder.entries("check")))
        weeks: defaultdict[CheckSettings, list[Week]] = defaultdict(list)
        planned_from_s: dict[str, float] = {}
        for station, first_s, _ in sorted(changes):
            if station in planned_from_s:
                continue
            # Joining may have changed the flags of the files just before.
            standing = stored.last_week_before(judged, station, first_s - REACH_BACK_S)
            from_s = -math.inf if standing is None else week_end_s(stored.judged_span_s(standing)[0])
            groups = self._inputs_from(station, from_s)
            if standing is not None and [asdict(each) for each in groups] != [standing["settings"]]:
                from_s, groups = -math.inf, self._inputs_from(station, -math.inf)
            planned_from_s[station] = from_s
            for settings, inputs in groups.items():
                weeks[settings] += plan_weeks(inputs, settings, from_s)
        return weeks, planned_from_s

    def _inputs_from(self, station: str, from_s: float) -> dict[CheckSettings, list[Metered]]:
        folder = self._writer.folder
        entries = folder.entries_between(station, from_s, math.inf)
        return self._inputs_by_limits(metered_input(folder, each) for each in entries)

    def _inputs_by_limits(self, metered: Iterable[Metered]) -> dict[CheckSettings, list[Metered]]:
        """A station is one series, so it has the limits of its latest input."""
        grouped: defaultdict[CheckSettings, list[Metered]] = defaultdict(list)
        for inputs in by_place(metered).values():
            latest = max(inputs, key=lambda each: (each.spans[-1][1], each.source))
            if (settings := self._site.limits(latest.source)) is not None:
                grouped[settings] += inputs
        return grouped

    def _drop_other_findings(self, weeks: Weeks, planned_from_s: dict[str, float] | None) -> None:
        """Findings must not outlive the values that they were drawn from."""
        settings = next(iter(weeks), None) or self._site.limits("")
        if settings is not None and not any(each.is_narrowed for each in weeks):
            stored.FindingsStore(self._writer, settings).keep_only(
                (week for own in weeks.values() for week in own), planned_from_s
            )

    def _judge_week(
        self,
        week: Week,
        settings: CheckSettings,
        store: stored.FindingsStore,
        warn: Callable[[str], None],
        *,
        is_last: bool,
    ) -> Iterator[Notice]:
        path, profile = (
            self._writer.path / layout.BOOKMARKS / layout.input_key(week.station),
            settings.profile(),
        )
        bookmark = Bookmark(path, week, profile, settings, may_move=is_last) if week.has_clock else None
        result = store.with_standing_findings(judge_week(week, profile, settings, lambda: None, bookmark))
        place, verdict = week.place, Verdict([result.findings])
        self.counts[verdict.overall] += 1
        for note in result.notes:
            warn(f"{place}: {note}")
        errors = {why: str(why) for why in result.refusals}
        if verdict.overall == "not_assessed" and not errors:
            errors[verdict.first_reason] = verdict.nothing_assessed()
        causes, notices = [], []
        for why, message in errors.items():
            causes.append(_complaint_key(place, settings, why))
            older_key = hash_of(uncoded.complaint(place, settings, why, is_refusal=bool(result.refusals)))
            if self._is_new(causes[-1]) and self._is_new(older_key):
                # A meter's logs may lie among the recordings that the limits were meant for.
                are_logs = all(each.is_logged for each in week.inputs)
                notices.append(Notice("warning" if are_logs else "error", f"{place}: {message}"))
        failures = result.findings.take(result.findings["verdict"] == "fail")
        # With no clock, a later recording under the same name has failures of its own.
        only = week.inputs[0]
        is_later = not week.has_clock and only.recording != layout.input_key(only.source)
        keys = _failure_keys(only.recording if is_later else place, failures)
        if len(fresh := failures.take(np.array(list(map(self._is_new, keys)), np.bool_))):
            notices.append(Notice("alarm", f"{place}: {_worst(fresh)}"))
        # Noted first: were the findings stored and the run killed, nobody would hear of them.
        self._ledger.tell([*causes, *keys], notices)
        store.put(result)
        yield from notices

    def _is_new(self, key: str) -> bool:
        return not self._ledger.was_told(key)


def _is_touched(week: Week, changes: Sequence[Change]) -> bool:
    return any(
        station == week.station and first_s - REACH_BACK_S < week.last_s and last_s > week.first_s
        for station, first_s, last_s in changes
    )


def _complaint_key(place: str, settings: CheckSettings, why: Explanation) -> str:
    """Without the measured values, which move with every new file."""
    given = {name: value for name, value in vars(settings).items() if value is not None}
    return hash_of([place, given, why.channel, [(each.code, each.settings) for each in why.reasons]])


def _failure_keys(place: str, failures: Rows) -> list[str]:
    """What makes a failure the same one. A late file may move its period's start, but seldom its date."""
    columns = [failures[name] for name in ("limits", "channel", "quantity", "statistic")]
    columns += [np.nan_to_num(failures["order"]), failures["period_start"].astype("M8[D]"), failures["limit"]]
    return [hash_of([place, *row]) for row in zip(*(each.tolist() for each in columns), strict=True)]


def _worst(failures: Rows) -> str:
    finding = Verdict([failures]).smallest_margins(1)[0]
    start = finding["period_start"]
    when = "" if np.isnat(start) else f" in the period from {np.datetime_as_string(start, 'm')}Z"
    more = f"; {len(failures):,} findings fail anew" if len(failures) > 1 else ""
    return sentence(finding) + when + more
