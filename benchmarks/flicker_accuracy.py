"""The flickermeter at every test point of IEC 61000-4-15, beside pqopen-lib's, and Pst across files."""

from collections import defaultdict

import common
import numpy as np

from tests.analyses.meter import flicker_points as points

RATES_HZ = (960, 3200, 10_240)
PEER_RATE_HZ = 10_240
# pqopen-lib gives no Pinst for its first 20 s.
PEER_SETTLING_S = 20
FILES_RATE_HZ, FILES = 3200, 20
FIRST_CHANGES_S = (0, 1, 5)


def pqopen_error_pct(point):
    """Its flickermeter, fed a second at a time with the half-cycle RMS values that it needs."""
    from pqopen.powerquality import VoltageFluctuation

    rate_hz = PEER_RATE_HZ
    samples = point.lamp * point.wave(rate_hz)
    if point.pst:
        # Two more lead-ins, each of which holds whole cycles.
        samples = np.concatenate([np.tile(samples[: points.LEAD_S * rate_hz], 2), samples])
    flickermeter = VoltageFluctuation(rate_hz, point.lamp, point.grid_hz)
    edges = np.linspace(0, rate_hz, 2 * point.grid_hz + 1)
    for first in range(0, len(samples), rate_hz):
        second = samples[first : first + rate_hz]
        energy = np.interp(edges, np.arange(rate_hz + 1), np.r_[0, np.cumsum(second**2)])
        flickermeter.process(first, np.sqrt(np.diff(energy) / edges[1]), second)
    if point.pst:
        return 100 * (flickermeter.calc_pst(len(samples) - 600 * rate_hz, len(samples)) / point.pst - 1)
    pinst, _ = flickermeter._pinst_channel.read_data_by_acq_sidx(
        (PEER_SETTLING_S + 2) * rate_hz, len(samples)
    )
    return 100 * (float(pinst.max()) - 1)


def span(errors):
    return f"{np.nanmin(errors):+.1f} to {np.nanmax(errors):+.1f}" if np.isfinite(errors).any() else "-"


def standard_points():
    kinds = defaultdict(list)
    for point in points.POINTS:
        kinds[point.kind].append(point)
    rows = []
    for kind, own in kinds.items():
        ours = [span([each.error_pct(rate_hz) for each in own]) for rate_hz in RATES_HZ]
        theirs = np.array([pqopen_error_pct(each) for each in own])
        is_european = np.array([(each.lamp, each.grid_hz) == (230, 50) for each in own])
        rows.append([kind, len(own), *ours, span(theirs[is_european]), span(theirs[~is_european])])
    headings = ["Test", "Points", *(f"{each:,} Hz" for each in RATES_HZ)]
    common.print_table([*headings, "pqopen-lib, 230 V at 50 Hz", "pqopen-lib, the others"], rows)


def one_minute_files():
    rows = []
    for count, change_pct in list(zip(points.CHANGES_A_MINUTE[50], points.PST_CHANGES[230, 50], strict=True))[
        2:
    ]:
        errors = []
        for first_s in FIRST_CHANGES_S:
            samples = 230 * points.repeated_changes(count, change_pct, 50, FILES_RATE_HZ, 60 * FILES, first_s)
            parts, whole = (points.pst_of_files(samples, FILES_RATE_HZ, each) for each in (60, 60 * FILES))
            errors += (100 * (np.divide(parts, whole) - 1)).tolist()
        rows.append([count, span(errors)])
    common.print_table(["Changes a minute", "Twenty files against one, %"], rows)


if __name__ == "__main__":
    standard_points()
    one_minute_files()
