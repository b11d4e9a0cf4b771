"""Filling missing samples, which are NaN. Each function is named for what it fills them from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Bools, Floats, Ints

_BRIDGE_ORDER, _MAX_TRAINING_ROWS = 24, 8192


def bridged_by_line(signals: Floats) -> Floats:
    """Fill each NaN of each row by a straight line."""
    filled = signals.copy()
    for row, missing in zip(filled, np.isnan(signals), strict=True):
        if missing.any() and not missing.all():
            _draw_lines(row, np.flatnonzero(missing), missing)
    return filled


def bridge_short_gaps(samples: Floats, reach: int, max_missing: int) -> bool:
    """Draw straight lines in place where at most `max_missing` are missing within `reach`. Say if any."""
    missing = ~np.isfinite(samples)
    gaps = np.flatnonzero(missing)
    samples[gaps] = np.nan
    nearby = np.searchsorted(gaps, gaps + reach, "right") - np.searchsorted(gaps, gaps - reach)
    short = gaps[nearby <= max_missing]
    if len(short):
        _draw_lines(samples, short, missing)
    return bool(len(short))


def _draw_lines(row: Floats, places: Ints, missing: Bools) -> None:
    row[places] = np.interp(places, np.flatnonzero(~missing), row[~missing])


def bridged_by_cycle(values: Floats, carrier: float) -> Floats:
    """Fill a waveform's lone missing samples from the cycles beside them. `carrier` is in cycles a sample."""
    filled = values.copy()
    for row in filled:
        missing = np.flatnonzero(np.isnan(row))
        if len(missing):
            sides = [
                np.interp(missing + way / carrier, np.arange(len(row)), row, np.nan, np.nan)
                for way in (-1, 1)
            ]
            row[missing] = (sides[0] + sides[1]) / 2
    return filled


def bridged_by_prediction(signals: Floats) -> Floats:
    """Fill each NaN so that linear prediction errs least, which carries an oscillation across a gap."""
    filled = bridged_by_line(signals)
    for row, missing in zip(filled, np.isnan(signals), strict=True):
        order = min(_BRIDGE_ORDER, len(row) // 6)
        frames = sliding_window_view(np.diff(row), order + 1)
        whole = np.flatnonzero(~sliding_window_view(missing, order + 2).any(axis=1))
        if missing.any() and len(whole) > 3 * order:
            training = frames[whole[:: len(whole) // _MAX_TRAINING_ROWS + 1]]
            weights = np.append(-np.linalg.lstsq(training[:, :-1], training[:, -1], rcond=1e-8)[0], 1.0)
            row[missing] += _least_error_changes(row, np.flatnonzero(missing), np.convolve(weights, [-1, 1]))
    return filled


def _least_error_changes(row: Floats, places: Ints, taps: Floats) -> Floats:
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    errors = np.correlate(row, taps)
    frame = places[:, None] - np.arange(len(taps))
    place, tap = np.nonzero((frame >= 0) & (frame < len(errors)))
    slopes = coo_array((taps[tap], (place, frame[place, tap])), (len(places), len(errors))).tocsr()
    normal = slopes @ slopes.T + 1e-9 * (taps @ taps) * eye_array(len(places))
    return np.asarray(spsolve(normal.tocsc(), -(slopes @ errors)))


def bridged_by_model(signals: Floats, models: Floats) -> Floats:
    """Fill each NaN from the model, plus what the residuals at the gap's edges say of those within."""
    filled = signals.copy()
    for row, model in zip(filled, models, strict=True):
        missing, known = np.flatnonzero(np.isnan(row)), np.flatnonzero(~np.isnan(row))
        offset = np.mean((row - model)[known])
        residual = row - model - offset
        changes = np.nan_to_num(np.diff(residual))
        likeness = np.clip(1 - changes @ changes / (2 * np.nansum(residual**2) + 1e-300), 1e-9, 1 - 1e-9)
        after = np.searchsorted(known, missing)
        left, right = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
        # The expected value of a first-order autoregression between two of its samples.
        near, far = likeness ** np.abs(missing - left), likeness ** np.abs(right - missing)
        carried = residual[left] * near * (1 - far**2) + residual[right] * far * (1 - near**2)
        row[missing] = model[missing] + offset + carried / (1 - (near * far) ** 2)
    return filled
