"""The stored values of `meter`, as `check` takes them."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import cast

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.channels.units import primary_scale
from harmonix.compliance.inputs import Chunk, Exclusion, Measurand, Metered, SpanS, Values
from harmonix.compliance.logged import LOGGED_COLUMNS, logged_squares
from harmonix.compliance.periods import TICK_S
from harmonix.compliance.unstored import UnstoredLog
from harmonix.errors import SettingsError
from harmonix.logs import PLT_S, interval_s
from harmonix.readers.settings import parse_timezone
from harmonix.results.batches import RowBatch
from harmonix.results.manifest import Entry
from harmonix.results.reading import ResultsFolder, analysed_spans_s, origin_s
from harmonix.standards.bands import BAND_CENTRES_HZ, BAND_WIDTH_HZ
from harmonix.standards.harmonics import TOP_ORDER, window_cycles
from harmonix.standards.quantities import CURRENT_TRD, HARMONIC_VOLTAGE, HARMONICS_OF, JudgedQuantity
from harmonix.tables import SCHEMAS

# Each is read from any table that has it.
_COLUMNS = (
    *("channel", "quantity", "interval", "start_s", "data_start_s", "data_end_s", "duration_s"),
    *("frequency_hz", "flagged", "quality"),
)
_BESIDE = ("phase", "fundamental_rms", "max_order", "centre_hz", "origin")
_FOR_READING = frozenset(["source", "recording", "day", "rows", "lost", "nominal_hz", "log", "revision"])
# The revision of `meter` that first stored flicker.
_FLICKER_REVISION = 2
_BANDS, _FIRST_CENTRE_HZ = len(BAND_CENTRES_HZ), BAND_CENTRES_HZ[0]

# A recorder's files repeat the same few units.
_primary_scale = lru_cache(maxsize=256)(primary_scale)


def metered_inputs(folder: ResultsFolder) -> list[Metered]:
    return [metered_input(folder, entry) for entry in folder.entries("meter")]


def metered_input(folder: ResultsFolder | UnstoredLog, entry: Entry) -> Metered:
    """Describe one input from its `meter` entry. Its tables are read only when it is judged."""
    settings, zero_s = entry["settings"], origin_s(entry) or 0.0
    spans = tuple((zero_s + first, zero_s + last) for first, last in analysed_spans_s(entry))
    state = [entry["files"], settings, entry["written"], entry.get("rows_written", entry["rows"])]
    channels = [{key: each[key] for key in ("name", "unit", "primary_factor")} for each in entry["channels"]]
    nominal_hz = entry.get("kept", {}).get("nominal_hz", entry["nominal_hz"])
    # Ten thousand of these may be held at once, so only what reading needs is kept.
    kept = {key: value for key, value in entry.items() if key in _FOR_READING} | {"channels": channels}
    scales = {x["name"]: _primary_scale(x["unit"], x["primary_factor"]) for x in channels}
    currents = tuple(each["name"] for each in entry["channels"] if each["quantity"] == "current")
    values = _StoredValues(folder, cast("Entry", kept), zero_s, (spans[0][0], spans[-1][1]), scales, currents)
    return Metered(
        source=entry["source"],
        recording=entry["recording"],
        station=entry["station"],
        has_clock=entry["start_time"] is not None,
        spans=spans,
        ratios={each["name"]: each["primary_factor"] for each in channels},
        nominal_volts=settings.get("nominal_voltage"),
        nominal_hz=nominal_hz,
        in_clock_change=_is_in_clock_change(entry),
        thinned_until_s=entry.get("thinned_until_s", -math.inf),
        is_logged="log" in entry,
        has_flags=entry.get("log", {}).get("has_flags", True),
        predates_flicker=entry["revision"] < _FLICKER_REVISION,
        rvc_threshold_pct=settings.get("rvc_threshold", math.inf),
        origin_s=zero_s,
        scales=scales,
        currents=currents,
        written=entry["written"],
        fingerprint=hashlib.sha256(json.dumps([*state, entry.get("amended", 0)]).encode()).hexdigest()[:20],
        chunks=values.chunks,
        read=values.read,
    )


def _is_in_clock_change(entry: Entry) -> bool:
    zone = entry["settings"].get("timezone")
    if not (zone and entry["start_time"]):
        return False
    try:
        local = datetime.fromisoformat(entry["start_time"]).astimezone(parse_timezone(zone))
    except SettingsError:
        # The folder may come from a machine that knows more zones.
        return False
    return local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()


@dataclass(frozen=True)
class _StoredValues:
    folder: ResultsFolder | UnstoredLog
    entry: Entry
    origin_s: float
    extent_s: SpanS
    scales: Mapping[str, float]
    currents: tuple[str, ...]
    _intervals: list[RowBatch] = field(default_factory=list)
    """A short input's whole table, from `chunks` until the next `read`. Opening it is most of the cost."""

    def read(self, table: str, columns: Sequence[str], wanted_s: SpanS) -> Iterator[RowBatch]:
        if table == "intervals" and self._intervals and self._intervals[0].stored.keys() >= set(columns):
            yield self._intervals.pop()
        elif self.entry["rows"].get(table):
            span_s = wanted_s[0] - self.origin_s, wanted_s[1] - self.origin_s
            yield from self.folder.time_slices(table, self.entry, columns, required=True, span_s=span_s)

    def chunks(self, wanted_s: SpanS, quantities: Sequence[JudgedQuantity]) -> Iterator[Chunk]:
        stored: frozenset[str] = frozenset()
        for chunk in self._harmonics(wanted_s, quantities):
            stored = chunk.stored
            yield chunk
        for quantity in quantities:
            if not quantity.has_orders and quantity.form != "range":
                yield from self._figures(quantity, stored, (wanted_s[0] - PLT_S, wanted_s[1]))

    def _harmonics(self, wanted_s: SpanS, quantities: Sequence[JudgedQuantity]) -> Iterator[Chunk]:
        def is_wanted(batch: RowBatch) -> bool:
            first_s, last_s = batch["data_start_s"].min(), batch["data_end_s"].max()
            return bool(self.origin_s + last_s >= wanted_s[0] and self.origin_s + first_s <= wanted_s[1])

        stored: frozenset[str] = frozenset()
        is_log = "log" in self.entry
        columns = [*_COLUMNS, "phase", *(LOGGED_COLUMNS if is_log else ["rms"])]
        is_read_again = self.entry["revision"] >= _FLICKER_REVISION and any(
            x.form == "range" for x in quantities
        )
        has_currents = not quantities or any(each.measured_on == "current" for each in quantities)
        figure = "level_pct" if is_log else HARMONIC_VOLTAGE.column
        span_s = wanted_s[0] - PLT_S - self.origin_s, wanted_s[1] + TICK_S - self.origin_s
        for batch, figures in self.folder.intervals_with_orders(
            self.entry, columns, figure, is_wanted, required=True, span_s=span_s
        ):
            stored = stored or self._stored_intervals(batch)
            if is_read_again and len(batch) == self.entry["rows"]["intervals"]:
                self._intervals[:] = [batch]
            if not has_currents:
                kept = batch.mapped("quantity", "current".__ne__)
                batch, figures = batch.only(kept), figures[kept]
            if is_log:
                squares, tells = logged_squares(batch, figures)
                batch, squares = batch.only(tells), squares[tells]
            else:
                squares = np.square(figures, out=figures)
            squares *= batch.mapped("channel", self.scales.__getitem__)[:, None] ** 2
            values = Values(
                first_s=self.origin_s + batch["data_start_s"],
                last_s=self.origin_s + batch["data_end_s"],
                duration_s=batch["duration_s"],
                squares=squares,
                exclusions=_exclusions(batch),
            )
            lacking_s = (values.last_s - values.first_s - values.duration_s) * batch.says("missing")
            for rows, (name, interval, side, phase) in batch.groups(
                "channel", "interval", "quantity", "phase"
            ):
                own = values[rows[values.duration_s[rows] > 0]]
                measurand = Measurand(name=name, quantity=HARMONICS_OF.get(side), phase=phase)
                yield Chunk(
                    measurand=measurand,
                    interval=interval,
                    stored=stored,
                    values=own,
                    missing_s=float(lacking_s[rows].sum()),
                )

    def _stored_intervals(self, first: RowBatch) -> frozenset[str]:
        if "log" in self.entry and not self.entry["rows"].get("waveforms"):
            logged = self.entry["log"]["intervals"]
            return frozenset([*logged, *(["10min"] if interval_s(logged[0]) < TICK_S else [])])
        if len(first) == self.entry["rows"]["intervals"]:
            return frozenset(first["interval"])
        batches = self.folder.batches("intervals", self.entry, ["interval"])
        return frozenset(name for each in batches for name in each.codes["interval"] if name)

    def _figures(self, quantity: JudgedQuantity, stored: frozenset[str], wanted_s: SpanS) -> Iterator[Chunk]:
        """The values of a quantity that has no orders."""
        schema, nominal_hz = SCHEMAS[quantity.table], self.entry["nominal_hz"] or 50.0
        wanted = dict.fromkeys([*_COLUMNS, "windows", quantity.subject_column, quantity.column, *_BESIDE])
        # A voltage that feeds several circuits has rows with each of them.
        taken: dict[str, str] = {}
        for batch in self.read(quantity.table, [name for name in wanted if name in schema], wanted_s):
            kept = np.isfinite(batch[quantity.column])
            if "quantity" in schema:
                kept &= batch.mapped("quantity", quantity.measured_on.__eq__)
            batch = batch.only(kept).sorted_by("start_s")
            if not len(batch):
                continue
            batch, squares = self._squares(quantity, batch)
            start_s, exclusions = self.origin_s + batch["start_s"], _exclusions(batch)
            window_s = window_cycles(nominal_hz) / nominal_hz
            first_s = start_s.clip(min=self.extent_s[0])
            last_s = (start_s + batch.mapped("interval", interval_s)).clip(max=self.extent_s[1])
            duration_s = batch["windows"] * window_s if "windows" in schema else last_s - first_s
            duration_s = batch["duration_s"] if "duration_s" in schema else duration_s
            # A logged value has no count of windows.
            duration_s = np.where(np.isnan(duration_s), batch.mapped("interval", interval_s), duration_s)
            phase_column = ["phase"] if quantity.form == "distortion" else []
            for rows, (name, interval, subject, *phase) in batch.groups(
                "channel", "interval", quantity.subject_column, *phase_column
            ):
                if taken.setdefault(subject, name) == name:
                    values = Values(
                        first_s=first_s[rows],
                        last_s=last_s[rows],
                        duration_s=duration_s[rows],
                        squares=squares[rows],
                        exclusions=exclusions[rows],
                    )
                    measurand = Measurand(name=subject, quantity=quantity, phase=next(iter(phase), None))
                    yield Chunk(
                        measurand=measurand, interval=interval, stored=stored | {interval}, values=values
                    )

    def _squares(self, quantity: JudgedQuantity, batch: RowBatch) -> tuple[RowBatch, Floats]:
        """The rows that stand for the values, and their squares as `Values` has them."""
        squares = batch[quantity.column] ** 2
        if quantity.form == "plain":
            return batch, squares[:, None]
        scales = batch.mapped("channel", self.scales.__getitem__) ** 2
        if quantity.form == "bands":
            keys = [batch.stored[name] for name in ("start_s", "channel", "interval")]
            _, firsts, places = np.unique(keys, axis=1, return_index=True, return_inverse=True)
            table = np.full((len(firsts), _BANDS), np.nan)
            bands = np.rint((batch["centre_hz"] - _FIRST_CENTRE_HZ) / BAND_WIDTH_HZ).astype(np.int64)
            table[places.ravel(), bands] = squares * scales
            is_voltage = ~batch.mapped("channel", self.currents.__contains__)[firsts]
            return batch.take(firsts[is_voltage]), table[is_voltage]
        # As two orders and a third, which is unknown if the sample rate hides a part of the distortion.
        fundamental, unseen = np.nan_to_num(batch["fundamental_rms"]) ** 2, np.zeros(len(batch))
        if quantity is CURRENT_TRD:
            squares = np.maximum(squares - fundamental, 0)
            unseen[batch["max_order"] < TOP_ORDER] = np.nan
        return batch, np.column_stack([fundamental, squares, unseen]) * scales[:, None]


def _exclusions(batch: RowBatch) -> Ints:
    exclusions: Ints = batch["flagged"] * int(Exclusion.FLAGGED)
    if batch.table == "intervals":
        unlocked = batch.says("off_frequency") | np.isnan(batch["frequency_hz"])
        if "origin" in batch.stored:
            unlocked &= batch.mapped("origin", "logged".__ne__)
        # Where there is no voltage, that is the cause.
        unlocked &= ~(batch.says("dead") & batch.mapped("quantity", "voltage".__eq__))
        exclusions |= unlocked * int(Exclusion.UNLOCKED) | batch.says("dead", "no_fundamental") * int(
            Exclusion.DEAD
        )
    return exclusions
