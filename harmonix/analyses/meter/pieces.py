"""Metered inputs as pieces of one supply, and which of them follow one another."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

from harmonix.recording import Recording
from harmonix.tables import Rows

# The name under which `meter` keeps what joining needs.
KEPT = "supply"
# A file follows another if it starts within this of its end. The project's own choice: a recorder may lose a
# window or two when it changes files.
MAX_GAP_S = 0.5
# Or it repeats the end of the file before, as a fault recorder does with its time before the trigger. Files
# that share more than this, or than half of either, are taken for copies, or for those of a wrong clock.
_MAX_OVERLAP_S = 30.0
# So much of a record, or of consecutive ones, is looked at to tell the healthy level from an event. It is the
# project's own choice too, and bounds how long before a changed file the flags can change.
HORIZON_S = 600.0
REACH_BACK_S = HORIZON_S + MAX_GAP_S
_DAY_S = 86_400


@dataclass(frozen=True, kw_only=True, eq=False)
class SupplyPiece:
    """One input with a clock."""

    key: str
    recording: Recording
    """It need hold no samples."""
    declared_volts: tuple[float | None, float | None]
    """The nominal voltage and the bus voltage that it was metered with."""
    kept: dict[str, Any]
    """From `Flagger.kept`."""
    joined: dict[str, Any] | None = None
    """From the last `Outcome` that was stored for it."""
    levels: Callable[[], Rows]

    @cached_property
    def origin_s(self) -> float:
        assert self.recording.start_time is not None
        return self.recording.start_time.timestamp()

    @property
    def first_s(self) -> float:
        return float(self.origin_s + self.kept["spans_s"][0][0])

    @property
    def last_s(self) -> float:
        return float(self.origin_s + self.kept["spans_s"][-1][1])

    @property
    def max_overlap_s(self) -> float:
        return min((self.last_s - self.first_s) / 2, _MAX_OVERLAP_S)

    @cached_property
    def kind(self) -> Hashable:
        """Equal for the files of one recorder that were metered alike."""
        channels = tuple((each.name, each.unit, each.primary_factor) for each in self.recording.channels)
        return self.recording.station, channels, self.declared_volts


class Timeline:
    """One station's pieces. `load` gives those that touch a span, and is asked only for days that matter."""

    def __init__(self, load: Callable[[float, float], Iterable[SupplyPiece]]) -> None:
        self._load = load
        self._days: set[int] = set()
        self._pieces: dict[str, SupplyPiece] = {}
        self._by_day: defaultdict[int, list[SupplyPiece]] = defaultdict(list)
        self._starting: defaultdict[int, list[SupplyPiece]] = defaultdict(list)
        self._ending: defaultdict[int, list[SupplyPiece]] = defaultdict(list)

    @classmethod
    def of(cls, pieces: Sequence[SupplyPiece]) -> Timeline:
        return cls(lambda first_s, last_s: (x for x in pieces if x.first_s <= last_s and x.last_s >= first_s))

    def touching(self, first_s: float, last_s: float) -> list[SupplyPiece]:
        """With their neighbours, in order of time."""
        first_s, last_s = first_s - MAX_GAP_S, last_s + MAX_GAP_S
        self._cover(first_s, last_s)
        days = (self._by_day[day] for day in _days(first_s, last_s))
        found = {each for day in days for each in day if each.first_s <= last_s and each.last_s >= first_s}
        return sorted(found, key=lambda each: (each.first_s, each.key))

    def is_alone(self, piece: SupplyPiece) -> bool:
        """Whether it has no neighbour and never had one, so that its own results stand."""
        return piece.joined is None and self.before(piece) is None and self.after(piece) is None

    def find(self, key: str, near_s: float) -> SupplyPiece | None:
        self._cover(near_s - MAX_GAP_S, near_s + MAX_GAP_S)
        return self._pieces.get(key)

    def before(self, piece: SupplyPiece) -> SupplyPiece | None:
        """Where copies compete, two pieces are neighbours only if each is the other's best."""
        other = self._best_before(piece)
        return other if other is not None and self._best_after(other) is piece else None

    def after(self, piece: SupplyPiece) -> SupplyPiece | None:
        other = self._best_after(piece)
        return other if other is not None and self._best_before(other) is piece else None

    def _best_before(self, piece: SupplyPiece) -> SupplyPiece | None:
        near = self._near(self._ending, piece.first_s - MAX_GAP_S, piece.first_s + piece.max_overlap_s)
        return _best(piece, ((each, piece) for each in near))

    def _best_after(self, piece: SupplyPiece) -> SupplyPiece | None:
        near = self._near(self._starting, piece.last_s - piece.max_overlap_s, piece.last_s + MAX_GAP_S)
        return _best(piece, ((piece, each) for each in near))

    def _near(
        self, index: dict[int, list[SupplyPiece]], first_s: float, last_s: float
    ) -> Iterator[SupplyPiece]:
        self._cover(first_s, last_s)
        for second in range(math.floor(first_s), math.floor(last_s) + 1):
            yield from index.get(second, ())

    def _cover(self, first_s: float, last_s: float) -> None:
        days = set(_days(first_s, last_s)) - self._days
        if not days:
            return
        self._days |= days
        for each in self._load(min(days) * _DAY_S, (max(days) + 1) * _DAY_S):
            if self._pieces.setdefault(each.key, each) is each:
                for day in _days(each.first_s, each.last_s):
                    self._by_day[day].append(each)
                self._starting[math.floor(each.first_s)].append(each)
                self._ending[math.floor(each.last_s)].append(each)


def _days(first_s: float, last_s: float) -> range:
    return range(int(first_s // _DAY_S), int(last_s // _DAY_S) + 1)


def gap_s(earlier: SupplyPiece, later: SupplyPiece) -> float:
    return later.first_s - earlier.last_s


def _best(piece: SupplyPiece, pairs: Iterable[tuple[SupplyPiece, SupplyPiece]]) -> SupplyPiece | None:
    """The other piece of the pair with the least gap, and of equal ones that in the same folder."""
    ranked = []
    for earlier, later in pairs:
        gap = gap_s(earlier, later)
        if (
            earlier.kind == later.kind
            and -min(earlier.max_overlap_s, later.max_overlap_s) <= gap <= MAX_GAP_S
            and earlier.first_s < later.first_s
        ):
            other = later if earlier is piece else earlier
            apart = PurePath(earlier.recording.source).parent != PurePath(later.recording.source).parent
            ranked.append(((round(abs(gap), 3), apart, other.recording.source, other.key), other))
    return min(ranked, key=lambda each: each[0])[1] if ranked else None
