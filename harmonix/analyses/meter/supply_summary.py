"""What stands out in a recording's flicker, rapid changes, 10 s frequency, bands and signalling."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.formatting import counted, duration_text, range_text, tabular
from harmonix.standards.harmonics import ratio
from harmonix.tables import Rows, each_row

# What is below these is left to the tables. They are the project's own choices: the bottom of a
# flickermeter's range and the least time to tell it from, half of EN 50160's 1 % on the frequency, and a
# seventh of IEC 61000-2-2's 1.4 % for a band.
_MIN_PST, _MIN_FLICKER_S = 0.2, 10.0
_MIN_FREQUENCY_OFFSET = 0.005
_MIN_VOLTAGE_BAND_PCT = 0.2
# A current's band is shown from the level of a notable harmonic, and zero sequence from half of the 2 % that
# EN 50160 allows the negative one.
_MIN_CURRENT_BAND_PCT = 1.0
_MIN_ZERO_SEQUENCE_PCT = 1.0
_FULL_S = 599.0

Row = dict[str, Any]


@dataclass(frozen=True)
class Remark:
    """A line of the summary."""

    label: str
    text: str


class _Greatest:
    """The row with the greatest value, of the unflagged ones if there are any."""

    def __init__(self) -> None:
        self._rank = (False, -math.inf)
        self.row: Row | None = None

    def add(self, rows: Rows, values: Floats) -> None:
        known = np.isfinite(values)
        clean = known & ~rows["flagged"].astype(np.bool_)
        if known.any():
            place = int(np.where(clean if clean.any() else known, values, -np.inf).argmax())
            if (rank := (bool(clean.any()), float(values[place]))) > self._rank:
                self._rank, self.row = (
                    rank,
                    next(each_row(rows.take(slice(place, place + 1)))) | {"value": rank[1]},
                )


class SupplySummary:
    """Takes `meter`'s rows as they pass. What is summed from windows comes from the shortest interval."""

    def __init__(self) -> None:
        self._pst, self._plt, self._change = _Greatest(), _Greatest(), _Greatest()
        self._signalling, self._zero_sequence = _Greatest(), _Greatest()
        self._unflagged_pst = _Greatest()
        self._changes = self._frequencies = 0
        self._range_hz = (math.inf, -math.inf)
        self._interval: str | None = None
        self._bands: dict[str, Floats] = {}
        """By channel: each band's centre, and the sum and count of its unflagged squares."""

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        if rows.table == "flicker":
            self._pst.add(rows, np.where(rows["duration_s"] >= _MIN_FLICKER_S, rows["pst"], np.nan))
            is_spare = rows["unflagged_s"] >= _MIN_FLICKER_S
            self._unflagged_pst.add(rows, np.where(is_spare, rows["unflagged_pst"], np.nan))
            self._plt.add(rows, np.where(rows["duration_s"] >= 2 * _FULL_S, rows["plt"], np.nan))
        elif rows.table == "rvc":
            self._changes += int((~rows["flagged"]).sum())
            self._change.add(rows, rows["max_change_pct"])
        elif rows.table == "frequency":
            hertz = rows["frequency_hz"][
                np.isfinite(rows["frequency_hz"]) & ~rows["flagged"].astype(np.bool_)
            ]
            self._frequencies += len(hertz)
            self._range_hz = hertz.min(initial=self._range_hz[0]), hertz.max(initial=self._range_hz[1])
        elif rows.table in ("intervals", "power", "bands"):
            self._interval = self._interval or rows["interval"][0]
            self._add_windowed(rows, rows["interval"] == self._interval)

    def _add_windowed(self, rows: Rows, own: Bools) -> None:
        if rows.table == "power":
            self._zero_sequence.add(rows, np.where(own, rows["zero_sequence_pct"], np.nan))
        elif rows.table == "intervals":
            own = own & (rows["quantity"] == "voltage") & (rows["phase"] != "N")
            percent = 100 * ratio(rows["signalling_rms"], rows["fundamental_rms"])
            self._signalling.add(rows, np.where(own, percent, np.nan))
        elif own.any():
            self._add_bands(rows, own)

    def _add_bands(self, rows: Rows, own: Bools) -> None:
        """They run by interval, then channel, then band."""
        centres_hz = np.unique(rows["centre_hz"])
        names = list(dict.fromkeys(rows["channel"][:: len(centres_hz)]))
        counts = (own & ~rows["flagged"] & np.isfinite(rows["rms"])).reshape(-1, len(names), len(centres_hz))
        squares = np.where(counts, rows["rms"].reshape(counts.shape) ** 2, 0.0)
        for name, total, count in zip(names, squares.sum(axis=0), counts.sum(axis=0), strict=True):
            self._bands.setdefault(name, np.stack([centres_hz, 0 * total, 0 * total]))[1:] += total, count

    def remarks(
        self, fundamentals: Mapping[str, tuple[str, float]], nominal_hz: float | None, settings: Any
    ) -> Iterator[Remark]:
        """`fundamentals` holds the quantity and the fundamental's RMS of each live channel."""
        texts = {
            "Flicker": self._flicker(is_asked_for=settings.lamp is not None),
            "Rapid changes": self._rapid_changes(settings.rvc_threshold),
            "10 s frequency": self._frequency(nominal_hz),
            "Zero sequence": self._unbalance(),
            "2 to 9 kHz": "; ".join(self._largest_bands(fundamentals)),
            "Signalling": self._carrier(settings.signalling_frequency),
        }
        return (Remark(label, text) for label, text in texts.items() if text)

    def _flicker(self, *, is_asked_for: bool) -> str:
        short, long = self._pst.row, self._plt.row
        spare = self._unflagged_pst.row
        if spare is not None and (short is None or short["flagged"]):
            held = duration_text(round(spare["unflagged_s"]))
            text = f"Pst {spare['value']:.2f} on {spare['channel']} over {held} outside events"
            return f"{text}; {spare['lamp']:.0f} V lamp" if is_asked_for or spare["value"] >= _MIN_PST else ""
        # The flicker of a dip says nothing that its own row does not.
        if short is None or not (is_asked_for or (short["pst"] >= _MIN_PST and not short["flagged"])):
            return ""
        text = f"Pst {short['pst']:.2f} on {short['channel']}"
        if short["duration_s"] < _FULL_S:
            text += f" over {duration_text(round(short['duration_s']))}"
        if long is not None and not long["flagged"]:
            text += f", Plt {long['plt']:.2f} over {duration_text(round(long['duration_s']))}"
        return f"{text}{_events_note(short)}; {short['lamp']:.0f} V lamp"

    def _rapid_changes(self, threshold_pct: float) -> str:
        if (largest := self._change.row) is None or not self._changes:
            return ""
        where = f"{largest['max_change_pct']:.1f} % on {largest['channel']} at {largest['start_s']:.2f} s"
        return where if self._changes == 1 else f"{self._changes:,} over {threshold_pct:g} %, up to {where}"

    def _frequency(self, nominal_hz: float | None) -> str:
        offsets = [abs(each / (nominal_hz or math.nan) - 1) for each in self._range_hz]
        if not (self._frequencies and max(offsets) > _MIN_FREQUENCY_OFFSET):
            return ""
        lowest, highest = (f"{each:.3f}" for each in self._range_hz)
        return f"{range_text(lowest, highest)} Hz in {counted(self._frequencies, 'value')}"

    def _unbalance(self) -> str:
        worst = self._zero_sequence.row
        if worst is None or worst["flagged"] or worst["value"] < _MIN_ZERO_SEQUENCE_PCT:
            return ""
        return f"up to {tabular(worst['value'])} % on {worst['voltages']}"

    def _largest_bands(self, fundamentals: Mapping[str, tuple[str, float]]) -> Iterator[str]:
        for kind, least_pct in (("voltage", _MIN_VOLTAGE_BAND_PCT), ("current", _MIN_CURRENT_BAND_PCT)):
            levels = []
            for name, (quantity, rms) in fundamentals.items():
                if quantity == kind and name in self._bands and rms > 0:
                    centres_hz, total, count = self._bands[name]
                    percent = np.nan_to_num(100 * np.sqrt(ratio(total, count)) / rms)
                    levels.append((percent.max(), centres_hz[percent.argmax()], name))
            if levels and (largest := max(levels))[0] >= least_pct:
                yield f"{tabular(largest[0])} % at {largest[1] / 1000:g} kHz on {largest[2]}"

    def _carrier(self, carrier_hz: float | None) -> str:
        if carrier_hz is None or (top := self._signalling.row) is None:
            return ""
        where = f"on {top['channel']} at {top['start_s']:.1f} s"
        return f"{carrier_hz:g} Hz, up to {tabular(top['value'])} % {where}{_events_note(top)}"


def _events_note(row: Row) -> str:
    return ", events included" if row["flagged"] else ""
