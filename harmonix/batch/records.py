"""What is remembered of an input, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from harmonix.readers.files import FileIdentity
from harmonix.results import layout
from harmonix.results.recordings import Marks
from harmonix.tables import Rows, make_rows
from harmonix.version import VERSION

State = Literal[
    "done",
    # The recording is sound, but not of the kind that this analysis takes.
    "unsuited",
    # It would fail in the same way again.
    "refused",
    # The machine's fault, such as a permission or a mount. Trying again costs little.
    "hindered",
    # A dead worker, a lack of memory, or a fault of ours. Trying again may cost much.
    "crashed",
    # The results folder could not be written.
    "unwritten",
]
Status = Literal["done", "failed", "pending"]
Change = tuple[str, tuple[float, float] | None]
"""The station and the time of `meter`'s values that came or went; no time if they have no clock."""

# The input may be sound, so a later run tries again.
TRANSIENT_FAILURES = ("hindered", "crashed", "unwritten")


@dataclass(kw_only=True)
class AnalysisOutcome:
    """What came of one analysis of one input. Ledgers store this and `Record` by their fields' names."""

    state: State
    settings: str
    """The recipe's hash."""
    version: str = VERSION
    revision: int = 1
    message: str = ""
    """Why it failed. If it is done, why its rows could not be judged, which counts as a failure too."""
    warnings: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Record:
    """One source's latest recording, as of the last run that did something about it."""

    source: str
    recording: str = ""
    """Its id; by default that of the first under the source."""
    last_read: Marks | None = None
    """The last recording that could be read under this name."""
    undated: list[str] = field(default_factory=list)
    """The ids of the last few before it that had no clock, the latest first."""
    has_old_data: bool = False
    """It is a new .cfg beside the .dat of the recording before it."""
    passed_over: str | None = None
    """Why it is no input after all. It then has no rows."""
    files: list[FileIdentity] = field(default_factory=list)
    """What the outcomes are of."""
    station: str | None = None
    outcomes: dict[str, AnalysisOutcome] = field(default_factory=dict)
    pending: str | None = None
    """What it is waiting for."""
    settled: bool = True
    """False from just before its results are swapped until just after."""
    crashes: int = 0
    """Runs in a row."""
    crashed_at_s: float = 0.0

    def __post_init__(self) -> None:
        self.recording = self.recording or layout.input_key(self.source)

    def failures(self) -> dict[str, AnalysisOutcome]:
        """An analysis that does not apply counts only if none does."""
        if self.passed_over:
            return {}
        harmless = ("done", "unsuited") if self.analyses() else ()
        return {
            name: each
            for name, each in self.outcomes.items()
            if each.state not in harmless or (each.state == "done" and each.message)
        }

    def analyses(self) -> list[str]:
        return sorted(name for name, each in self.outcomes.items() if each.state == "done")

    @property
    def may_recover(self) -> bool:
        return any(each.state in TRANSIENT_FAILURES for each in self.outcomes.values())

    @property
    def status(self) -> Status:
        return "pending" if self.pending else "failed" if self.failures() else "done"

    @property
    def error(self) -> str:
        return self.pending or _distinct_messages(self.failures(), named=bool(self.analyses()))

    def warnings(self) -> list[str]:
        notes = [note for _, each in sorted(self.outcomes.items()) for note in each.warnings]
        unsuited = {name: each for name, each in self.outcomes.items() if each.state == "unsuited"}
        if unsuited and self.analyses():
            notes.append("not run: " + _distinct_messages(unsuited, named=True))
        return list(dict.fromkeys(notes))

    def row(self) -> Rows:
        return make_rows(
            "files",
            source=self.source,
            station=self.station,
            status=self.status,
            analyses=";".join(self.analyses()),
            error=self.error,
            warnings="\n".join(self.warnings()),
        )


def fails_anew(record: Record, before: Record | None) -> bool:
    """Whether a person has yet to hear of this failure. A new version of harmonix makes none new."""
    if before is None or (record.files and before.files and record.files != before.files):
        return bool(record.failures())
    known = before.failures()
    messages = {each.message for each in known.values()}
    for name, outcome in record.failures().items():
        earlier = known.get(name)
        is_old = outcome.message in messages if earlier is None else _is_same_failure(outcome, earlier)
        # A full disk needs a person for as long as it lasts.
        if not is_old or outcome.state == "unwritten":
            return True
    return False


def _is_same_failure(outcome: AnalysisOutcome, earlier: AnalysisOutcome) -> bool:
    has_proved_bad = earlier.state in TRANSIENT_FAILURES and outcome.state not in TRANSIENT_FAILURES
    return outcome.settings == earlier.settings and not has_proved_bad


def new_alarms(record: Record, before: Record | None) -> list[str]:
    """An alarm is old if it was given in the same words, or for the same data and settings."""
    alarms = []
    for name, outcome in record.outcomes.items():
        known = before.outcomes.get(name) if before else None
        if before is None or known is None or not known.alarms:
            alarms += outcome.alarms
        elif before.files != record.files or known.settings != outcome.settings:
            alarms += [each for each in outcome.alarms if each not in known.alarms]
    return alarms


def _distinct_messages(outcomes: dict[str, AnalysisOutcome], *, named: bool) -> str:
    """Each distinct message, after the names of its analyses where they are not plain."""
    names: dict[str, list[str]] = {}
    for name, outcome in sorted(outcomes.items()):
        names.setdefault(outcome.message, []).append(name)
    if len(names) == 1 and not named:
        return next(iter(names))
    return " | ".join(f"{', '.join(each)}: {message}" for message, each in names.items())
