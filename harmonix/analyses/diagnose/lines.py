"""The components that `analyze` finds in any channel of a circuit, each listed once."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.analyze.pipeline import stream
from harmonix.analyses.analyze.settings import AnalyzeSettings
from harmonix.analyses.base import Run
from harmonix.analyses.diagnose.points import Waves
from harmonix.recording import Recording
from harmonix.tables import each_row

# An order counts if it is listed in this share of the windows of one channel.
_MIN_WINDOW_SHARE = 0.25
# Two channels' lines are one if they are within so many bins of the run, or within their deviations.
_SAME_BINS, _SAME_SD, _MAX_SAME_HZ = 1.0, 3.0, 2.0
# Pulses that are on for two thirds of the time or less have side lines of over this share. The other three
# figures are the project's own choices, with a case in tests/analyses/diagnose/.
_MIN_TOOTH = 0.4
_MAX_PITCH_HZ, _COMB_REACH_HZ, _COMB_MATCH_HZ = 5.0, 16.0, 0.15


@dataclass(frozen=True, kw_only=True)
class FoundLine:
    frequency_hz: float
    spread_hz: float
    """How far it may lie from that frequency."""
    behaviour: str
    row: int
    """Where it is clearest, with its RMS there while it is present."""
    rms: float


@dataclass(frozen=True)
class FoundLines:
    fundamental_hz: float
    orders: list[int]
    lines: list[FoundLine]


def find_lines(waves: Waves, jobs: int | None) -> FoundLines | None:
    """None if there is no fundamental."""
    names = [str(row) for row in range(len(waves.values))]
    recording = Recording.from_arrays(
        waves.values, waves.rate_hz, channels=names, nominal_hz=waves.nominal_hz
    )
    frequencies_hz: dict[str, list[float]] = {name: [] for name in names}
    orders: Counter[tuple[str, int]] = Counter()
    lines = []
    for rows in stream(recording, AnalyzeSettings(), Run(jobs=jobs)):
        if not len(rows):
            continue
        name = rows["channel"][0]
        if rows.table == "windows":
            frequencies_hz[name] += rows["fundamental_hz"][np.isfinite(rows["fundamental_hz"])].tolist()
        elif rows.table == "components":
            orders.update((name, int(order)) for order in rows["order"][rows["kind"] == "harmonic"])
        else:
            for each in each_row(rows):
                glide_hz = (
                    (each["highest_hz"] - each["lowest_hz"]) / 2 if each["behaviour"] == "gliding" else 0.0
                )
                lines.append(
                    FoundLine(
                        frequency_hz=each["frequency_hz"],
                        spread_hz=max(each["frequency_sd_hz"], glide_hz),
                        behaviour=each["behaviour"],
                        row=int(name),
                        rms=each["rms"],
                    )
                )
    windows = max(map(len, frequencies_hz.values()))
    if not windows:
        return None
    leading = next(each for each in frequencies_hz.values() if 2 * len(each) > windows)
    lasting = {order for (_, order), count in orders.items() if count >= _MIN_WINDOW_SHARE * windows}
    lines = without_combs(lines, waves.nominal_hz)
    return FoundLines(
        float(np.median(leading)), sorted({1, *lasting}), _distinct(lines, 1 / waves.duration_s)
    )


def without_combs(lines: list[FoundLine], nominal_hz: float) -> list[FoundLine]:
    """Bursts that repeat evenly may be listed as a comb of steady lines. They become one line again."""
    for tone in sorted(lines, key=lambda each: -each.rms):
        if tone not in lines or tone.frequency_hz < 2 * nominal_hz:
            continue
        near = [each for each in lines if abs(each.frequency_hz - tone.frequency_hz) < _COMB_REACH_HZ]
        own = [each for each in near if each.row == tone.row]
        strong_hz = sorted(
            each.frequency_hz - tone.frequency_hz
            for each in own
            if _MIN_TOOTH * tone.rms < each.rms < tone.rms
        )
        pitch_hz = next((each for each in strong_hz if each > 0), math.inf)
        if pitch_hz > _MAX_PITCH_HZ or all(abs(each + pitch_hz) > _COMB_MATCH_HZ for each in strong_hz):
            continue
        teeth = [
            each
            for each in near
            if abs(math.remainder(each.frequency_hz - tone.frequency_hz, pitch_hz)) < _COMB_MATCH_HZ
        ]
        # On for a share d of the time, a tone keeps d of its level in the middle line, and d of its power.
        on_rms = sum(each.rms**2 for each in teeth if each.row == tone.row) / tone.rms
        lines = [
            *(each for each in lines if each not in teeth),
            replace(tone, behaviour="bursts", rms=on_rms),
        ]
    return lines


def _distinct(lines: list[FoundLine], bin_hz: float) -> list[FoundLine]:
    kept: list[FoundLine] = []
    for line in sorted(lines, key=lambda each: each.spread_hz):
        reach_hz = max(_SAME_BINS * bin_hz, min(_SAME_SD * line.spread_hz, _MAX_SAME_HZ))
        if all(abs(line.frequency_hz - each.frequency_hz) > reach_hz for each in kept):
            kept.append(line)
    return sorted(kept, key=lambda each: each.frequency_hz)
