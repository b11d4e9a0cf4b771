"""Reading a week's voltages, frequency, flicker and events, an input at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.compliance.characteristics import parts
from harmonix.compliance.characteristics.events import SupplyEvent, events_of
from harmonix.compliance.characteristics.parts import Parts
from harmonix.compliance.inputs import Exclusion, Metered, SpanS
from harmonix.compliance.periods import SLACK_S, TICK_S, Coverage, Week, seconds_within
from harmonix.logs import PLT_S, interval_s
from harmonix.results.batches import RowBatch
from harmonix.standards.flicker import QUANTILE_COLUMNS
from harmonix.standards.quantities import FLICKER, FREQUENCY, RAPID_CHANGES, VOLTAGE_VARIATIONS

_TIMED = ("channel", "interval", "start_s", "duration_s", "flagged")
# Less of a value than this is rounding in the timestamps.
_MIN_KEPT = 1e-3
# A value that loses more than one window to another file is made anew from shorter ones.
_MAX_LOST_S = 0.2
_ROWS_AT_ONCE = 20_000
_FLICKER_COLUMNS = (*_TIMED, "pst", "plt", "unflagged_s", "unflagged_pst", *QUANTILE_COLUMNS)
UNFLAGGED_FLICKER, UNFLAGGED_FREQUENCY = "unflagged_pst", "unflagged_frequency"
"""The keys in `SupplyLog.tracks` for the values of what events leave of an input's intervals."""


@dataclass
class ChannelLog:
    """One quantity on one channel."""

    spans_s: list[SpanS] = field(default_factory=list)
    """Of the inputs that have it."""
    has_flags: bool = True
    """False if some input does not say which values are flagged."""
    matrices: list[Floats] = field(default_factory=list)
    waiting: list[Floats] = field(default_factory=list)
    waiting_rows: int = 0
    claim: tuple[int, list[SpanS]] = (-1, [])
    """The latest input that has it, and the time of that input which does not count."""
    coverages: dict[int, Coverage] = field(default_factory=dict)
    """By lane."""

    def __getstate__(self) -> dict[str, Any]:
        """A bookmark holds one matrix, not one for each input."""
        return vars(self) | {"waiting": [np.concatenate(self.waiting)] if self.waiting else []}

    def parts(self) -> Parts:
        return Parts.of(self.matrices + self.waiting)


class SupplyLog:
    """Short values are joined as they come, so memory grows with a week's intervals and no further."""

    def __init__(self, week: Week, wanted: Collection[str]) -> None:
        """`wanted` names quantities. Voltages and events are always read: the others rest on them."""
        self.week, self._wanted = week, wanted
        self.tracks: defaultdict[str, defaultdict[str, ChannelLog]] = defaultdict(
            partial(defaultdict, ChannelLog)
        )
        """By quantity and channel. Times are as in `Metered`, and voltages in primary volts."""
        self.phases: dict[str, str | None] = {}
        """Of each voltage."""
        self.latest: dict[str, Metered] = {}
        """The last input that has each channel."""
        self.events: list[SupplyEvent] = []
        self.older: list[Metered] = []
        """Inputs that were metered before these quantities were."""
        self.has_voltage = False
        self.frequency_channel = ""
        self._number = -1
        self._lanes: Mapping[str, int] = {}

    @property
    def _wanted_s(self) -> SpanS:
        return self.week.first_s - PLT_S, self.week.last_s

    def add(self, metered: Metered, lanes: Mapping[str, int]) -> None:
        """Inputs come in order of their start. `lanes` has those of its channels that `Lanes` has placed."""
        if metered.predates_flicker:
            self.older.append(metered)
            return
        self._number, self._lanes = self._number + 1, lanes
        voltages = self._add_voltages(metered)
        # Only a waveform is watched for events.
        measured = [] if metered.is_logged else voltages
        if FREQUENCY.name in self._wanted:
            self._add_frequency(metered)
        if FLICKER.name in self._wanted:
            self._add_flicker(metered)
        lost = {name: self._claim(RAPID_CHANGES.name, name, metered) for name in measured}
        if RAPID_CHANGES.name in self._wanted:
            self._add_rapid_changes(metered, measured)
        self.events += events_of(metered, lost, (self.week.first_s, self.week.last_s))

    def _add_voltages(self, metered: Metered) -> list[str]:
        """Return their names."""
        names: dict[str, None] = {}
        columns = (*_TIMED, "data_start_s", "data_end_s", "rms", "quantity", "phase", "quality")
        for batch in metered.read("intervals", columns, self._wanted_s):
            is_voltage = batch.mapped("quantity", "voltage".__eq__)
            self.has_voltage |= bool(is_voltage.any())
            batch = batch.only(is_voltage & np.isfinite(batch["rms"]))
            volts = batch["rms"] * batch.mapped("channel", metered.scales.__getitem__)
            matrix = self._matrix(metered, batch, volts, Exclusion.DEAD, batch.says("dead", "no_fundamental"))
            for rows, (name, _, phase) in batch.groups("channel", "quantity", "phase"):
                self.phases[name] = phase
                names[name] = None
                track = self._put(VOLTAGE_VARIATIONS.name, name, metered, matrix[rows])
                if track.waiting_rows > _ROWS_AT_ONCE:
                    apart = (parts.INPUT, parts.LENGTH_S, parts.IS_CUT, parts.EXCLUSIONS)
                    few = Parts.of(track.waiting).joined(TICK_S, parts.root_mean_square, keeping=apart)
                    track.matrices.append(few.matrix)
                    track.waiting, track.waiting_rows = [], 0
        return list(names)

    def _add_frequency(self, metered: Metered) -> None:
        """A station has one frequency, whichever voltage each file locked to."""
        reference, has_valid = "", False
        for batch in metered.read("frequency", (*_TIMED, "frequency_hz"), self._wanted_s):
            hertz = batch["frequency_hz"]
            matrix = self._matrix(metered, batch, np.nan_to_num(hertz), Exclusion.UNLOCKED, np.isnan(hertz))
            # The file that holds most of an interval speaks for all of it.
            matrix[:, parts.DURATION_S] = matrix[:, parts.LENGTH_S]
            for rows, (name, _) in batch.groups("channel", "interval"):
                is_voltage = name in self.phases or (metered.is_logged and name not in metered.currents)
                if is_voltage and (reference := reference or name) == name:
                    self.frequency_channel = self.frequency_channel or name
                    self._put(FREQUENCY.name, self.frequency_channel, metered, matrix[rows])
                    has_valid |= not matrix[rows, parts.EXCLUSIONS].all()
        if reference and not has_valid and not metered.is_logged:
            self._add_unflagged_frequency(metered, reference)

    def _add_unflagged_frequency(self, metered: Metered, reference: str) -> None:
        """In a short record one dip may flag every 10 s, and leave shorter values."""
        columns = (*_TIMED, "data_start_s", "data_end_s", "frequency_hz")
        for batch in metered.read("intervals", columns, self._wanted_s):
            is_own = batch.mapped("channel", reference.__eq__) & batch.mapped("interval", "3s".__eq__)
            if len(batch := batch.only(is_own & ~batch["flagged"] & np.isfinite(batch["frequency_hz"]))):
                matrix = self._matrix(metered, batch, batch["frequency_hz"])
                self._put(UNFLAGGED_FREQUENCY, self.frequency_channel, metered, matrix)

    def _add_flicker(self, metered: Metered) -> None:
        for batch in metered.read("flicker", _FLICKER_COLUMNS, self._wanted_s):
            severity = np.where(np.isfinite(batch["pst"]), batch["pst"], batch["plt"])
            matrix = self._matrix(metered, batch, severity)
            # A meter may log a sliding Plt more often than every 2 h.
            matrix[np.isnan(batch["pst"]), parts.LENGTH_S] = PLT_S
            matrix = np.vstack([matrix.T, *(batch.stored[name] for name in QUANTILE_COLUMNS)]).T
            is_known = np.isfinite(severity)
            for rows, (name, _) in batch.groups("channel", "interval"):
                if len(rows := rows[is_known[rows]]):
                    self._put(FLICKER.name, name, metered, matrix[rows])
                if len(rows := rows[np.isfinite(batch["unflagged_pst"][rows])]):
                    spare = matrix[rows]
                    spare[:, parts.EXCLUSIONS], spare[:, parts.VALUE + 1 :] = 0, np.nan
                    spare[:, parts.VALUE] = batch["unflagged_pst"][rows]
                    spare[:, parts.DURATION_S] = batch["unflagged_s"][rows]
                    self._put(UNFLAGGED_FLICKER, name, metered, spare)

    def _add_rapid_changes(self, metered: Metered, measured: Collection[str]) -> None:
        for batch in metered.read(
            "rvc", ("channel", "unit", "start_s", "max_change_pct", "flagged"), self._wanted_s
        ):
            matrix = np.zeros((len(batch), parts.VALUE + 1))
            start_s = metered.origin_s + batch["start_s"]
            matrix[:, [parts.START_S, parts.FIRST_S]] = start_s[:, None]
            matrix[:, parts.LAST_S], matrix[:, parts.DURATION_S] = start_s + SLACK_S, SLACK_S
            matrix[:, parts.EXCLUSIONS] = batch["flagged"].astype(np.bool_) * int(Exclusion.FLAGGED)
            matrix[:, parts.VALUE] = batch["max_change_pct"]
            for rows, (name, _) in batch.groups("channel", "unit"):
                if name in measured:
                    self._put(RAPID_CHANGES.name, name, metered, matrix[rows])

    def _matrix(
        self,
        metered: Metered,
        batch: RowBatch,
        values: Floats,
        exclusion: Exclusion = Exclusion.FLAGGED,
        is_excluded: Array | bool = False,
    ) -> Floats:
        matrix = np.zeros((parts.VALUE + 1, len(batch)))
        matrix[parts.INPUT], matrix[parts.VALUE] = self._number, values
        matrix[parts.LENGTH_S] = length_s = batch.mapped("interval", interval_s)
        matrix[parts.START_S] = start_s = metered.origin_s + batch["start_s"]
        matrix[parts.DURATION_S] = batch["duration_s"]
        flagged = batch["flagged"].astype(np.bool_)
        matrix[parts.EXCLUSIONS] = flagged * int(Exclusion.FLAGGED) | is_excluded * int(exclusion)
        if "data_start_s" in batch.stored:
            matrix[parts.FIRST_S] = metered.origin_s + batch["data_start_s"]
            matrix[parts.LAST_S] = metered.origin_s + batch["data_end_s"]
        else:
            matrix[parts.FIRST_S] = np.maximum(start_s, metered.spans[0][0])
            matrix[parts.LAST_S] = np.minimum(start_s + length_s, metered.spans[-1][1])
        return matrix.T

    def _claim(self, quantity: str, name: str, metered: Metered) -> list[SpanS]:
        track, lane = self.tracks[quantity][name], self._lanes.get(name, 0)
        if track.claim[0] != self._number:
            if lane not in track.coverages:
                track.coverages[lane] = Coverage(self.week)
            track.claim = self._number, track.coverages[lane].claim(metered.spans)
            track.spans_s += metered.spans
            self.latest[name] = metered
        return track.claim[1]

    def _put(self, quantity: str, name: str, metered: Metered, matrix: Floats) -> ChannelLog:
        """Keep what counts of some rows."""
        track = self.tracks[quantity][name]
        if lost := self._claim(quantity, name, metered):
            first_s, last_s = matrix[:, parts.FIRST_S], matrix[:, parts.LAST_S]
            lost_s = seconds_within(lost, first_s, last_s)
            kept = 1 - lost_s / np.maximum(last_s - first_s, 1e-9)
            matrix[:, parts.IS_CUT] = lost_s > _MAX_LOST_S
            matrix[:, parts.DURATION_S] *= kept
            times = [parts.FIRST_S, parts.LAST_S]
            matrix[:, times] = matrix[:, times].clip(self.week.first_s, self.week.last_s)
            matrix = matrix[kept > _MIN_KEPT]
        if lane := self._lanes.get(name):
            matrix[:, parts.LANE] = lane
        track.has_flags &= metered.has_flags
        track.waiting.append(matrix)
        track.waiting_rows += len(matrix)
        return track

    def parts_of(self, quantity: str) -> Iterator[tuple[str, Parts]]:
        for name, track in self.tracks[quantity].items():
            own = track.parts()
            yield name, own[own.duration_s > 0]
