"""`check` at the end of a batch: only weeks whose data or limits changed, and each complaint once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from harmonix.batch.ledger import Ledger, Notice
from harmonix.batch.settings import Site, hash_of
from harmonix.compliance import judging
from harmonix.compliance.inputs import Metered
from harmonix.compliance.periods import Week
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.verdict import Verdict, sentence
from harmonix.errors import ResultsError
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from harmonix.tables import Rows


class Verdicts:
    def __init__(self, writer: ResultsWriter, ledger: Ledger, site: Site) -> None:
        self._writer, self._ledger, self._site = writer, ledger, site
        self.counts = {"pass": 0, "fail": 0, "not_assessed": 0}
        """Of the weeks judged in this run."""

    def judge(self, progress: Callable[[float], None], warn: Callable[[str], None]) -> Iterator[Notice]:
        """Bring `findings` up to date, yielding what is new for a person."""
        self._writer.add_tables(judging.TABLES)
        weeks = {
            settings: judging.plan(inputs, settings) for settings, inputs in self._inputs_by_limits().items()
        }
        total, done, complete = sum(map(len, weeks.values())), 0, True
        for settings, own in weeks.items():
            store = judging.FindingsStore(self._writer, settings)
            for week in own:
                try:
                    if not store.holds(week):
                        yield from self._judge_week(week, settings, store, warn)
                except ResultsError as error:
                    complete = False
                    yield Notice("error", str(error))
                done += 1
                progress(done / total)
        if complete:
            self._drop_other_findings(weeks)
            self._ledger.set_judged(self._site.limits_hash)

    def _inputs_by_limits(self) -> dict[CheckSettings, list[Metered]]:
        """A station is one series, so it has the limits of its latest input."""
        series: defaultdict[tuple[str, str], list[Metered]] = defaultdict(list)
        for each in judging.metered_inputs(ResultsFolder(self._writer.path)):
            series[each.station, "" if each.has_clock else each.source].append(each)
        grouped: defaultdict[CheckSettings, list[Metered]] = defaultdict(list)
        for inputs in series.values():
            latest = max(inputs, key=lambda each: (each.stretches[-1][1], each.source))
            if (settings := self._site.limits(latest.source)) is not None:
                grouped[settings] += inputs
        return grouped

    def _drop_other_findings(self, weeks: dict[CheckSettings, list[Week]]) -> None:
        """Findings must not outlive the values that they were drawn from."""
        settings = next(iter(weeks), None) or self._site.limits("")
        if settings is not None and all(each.since is None and each.until is None for each in weeks):
            judging.FindingsStore(self._writer, settings).keep_only(
                week for own in weeks.values() for week in own
            )

    def _judge_week(
        self, week: Week, settings: CheckSettings, store: judging.FindingsStore, warn: Callable[[str], None]
    ) -> Iterator[Notice]:
        (judged,) = judging.judge_weeks([week], settings, None, lambda _: None)
        place = week.station if week.has_clock else week.inputs[0].source
        verdict = Verdict([judged.findings])
        self.counts[verdict.overall] += 1
        for note in judged.notes:
            warn(f"{place}: {note}")
        errors = list(judged.refusals)
        if verdict.overall == "not_assessed" and not errors:
            errors.append("nothing could be assessed" + "".join(f": {x[1]}" for x in verdict.reasons()[:1]))
        # Such a message quotes measured values, which move with every new file.
        causes = {hash_of([place, repr(settings), re.sub(r"[\d.,]+", "", each)]): each for each in errors}
        notices = [Notice("error", f"{place}: {text}") for key, text in causes.items() if self._is_new(key)]
        failures = judged.new_failures
        known_by = zip(judging.failure_keys(failures), failures["limit"].tolist(), strict=True)
        keys = [hash_of([place, *each, limit]) for each, limit in known_by]
        if len(fresh := failures.take(np.array(list(map(self._is_new, keys)), np.bool_))):
            notices.append(Notice("alarm", f"{place}: {_worst(fresh)}"))
        # Noted first: were the findings stored and the run killed, nobody would hear of them.
        self._ledger.tell([*causes, *keys], notices)
        store.put(judged)
        yield from notices

    def _is_new(self, key: str) -> bool:
        return not self._ledger.was_told(key)


def _worst(failures: Rows) -> str:
    finding = Verdict([failures]).smallest_margins(1)[0]
    start = finding["period_start"]
    when = "" if np.isnat(start) else f" in the period from {np.datetime_as_string(start, 'm')}Z"
    return sentence(finding) + when + f"; {len(failures):,} findings fail anew" * (len(failures) > 1)
