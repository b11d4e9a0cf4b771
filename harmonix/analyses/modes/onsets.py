"""Finding disturbances. Exponentials, growing ones too, can be predicted from their past; an onset cannot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.analyses.modes.repair import resolution
from harmonix.arrays import Floats
from harmonix.dsp.gaps import bridged_by_line
from harmonix.estimators.exponentials import without_trend

# All of these thresholds are empirical. Lengths are in samples.
_ORDER = 12
_PAST = 24
# A prediction error over its recent RMS, where a disturbance starts and where it clears.
_ONSET_ERROR_RATIO, _CLEARING_ERROR_RATIO = 7.0, 10.0
_MAX_FAULT_SAMPLES = 72
_MIN_LEVEL_SAMPLES = 64
_MAX_TRAINING_ROWS = 8192
_MAX_ONSETS = 16
_MIN_RINGING_SAMPLES = 900
# Smaller events than this share of the largest are left to the noise.
_MIN_SHARE = 0.05
# Over `_MAX_ONSETS` events within this share of the largest are the signal's own shape.
_ALIKE_SHARE = 0.5
# A swing of this share of all of a row's changes is plain, and a larger one counts for little more.
_CLEAR_SHARE = 0.05
# The largest change after an onset over that before it.
_MIN_CHANGE_RATIO = 1.5
# A leap at a gap tops the range of so many times its own time before it by this factor. No smooth swing does.
_GAP_PASTS, _GAP_LEAP_RATIO = 4, 2.0
# A row's range before its late onset over that after; and the others' after it over that before.
_WAITING_SHARE = 0.2
# Growth is judged in four blocks, over so many times what follows the onset: the cycles in them, each
# block's rise in nepers, and the largest rise over the last.
_GROWTH_SPANS, _MIN_GROWING_CYCLES, _MIN_RISE, _MAX_RISE_RATIO = (1, 2), 4, 0.25, 2.0
# Powers over that of the quiet tail, where ringing starts and ends; a crest's over that of both ends.
_RINGING_RATIO, _RUNG_OUT_RATIO, _MIN_CREST_RATIO = 6, 2, 25.0


@dataclass(frozen=True)
class Onset:
    before: int
    """The samples up to here are untouched by the disturbance."""
    after: int
    """Its ringdown starts here."""
    size: float
    """The largest swing that follows, in the channel's unit; for several, up to 1 for each that shows it."""


def find_onsets(signals: Floats, spread: int = 0) -> list[Onset]:
    """The disturbances in the rows, in order of time. One may take `spread` samples to reach them all."""
    found = []
    for row, signal in enumerate(signals):
        changes = float(np.nansum(np.abs(np.diff(signal))))
        for each in _onsets_of(signal):
            size = (
                each.size if len(signals) == 1 else each.size / (each.size + _CLEAR_SHARE * changes + 1e-300)
            )
            found.append((replace(each, size=size), row))
    joined = _events(found, signals, spread)
    largest = sorted(joined, key=lambda each: -each.size)[:_MAX_ONSETS]
    if len(joined) > _MAX_ONSETS and largest[-1].size > _ALIKE_SHARE * largest[0].size:
        return []
    return [each for each in joined if each in largest and each.size >= _MIN_SHARE * largest[0].size]


def _events(found: list[tuple[Onset, int]], signals: Floats, spread: int) -> list[Onset]:
    """One onset for each event. What a few rows show after an event does not end it for the others."""
    events: list[tuple[Onset, dict[int, float]]] = []
    for onset, row in sorted(found, key=lambda pair: pair[0].before):
        last, sizes = events[-1] if events else (None, {})
        arrives = (
            last is not None
            and row not in sizes
            and (onset.before <= last.before + spread or _can_wait(signals, list(sizes), last, row, onset))
        )
        if last is not None and (arrives or onset.before <= last.after + _PAST):
            sizes[row] = max(sizes.get(row, 0.0), onset.size)
            events[-1] = Onset(last.before, max(last.after, onset.after), sum(sizes.values())), sizes
        else:
            events.append((onset, {row: onset.size}))
    return [
        onset
        for onset, sizes in events
        if 2 * len(sizes) > len(signals) or not _is_dying(np.delete(signals, list(sizes), axis=0), onset)
    ]


def _can_wait(signals: Floats, ringing: list[int], event: Onset, row: int, late: Onset) -> bool:
    """Whether a row lay still until its late onset, and the others ring on for long enough to start there.

    Fitted from the earlier start, that row would turn into modes that are not there.
    """
    wait = late.after - event.after
    if not 0 < 2 * wait < signals.shape[1] - event.after or late.before <= event.before:
        return False
    filled = np.nan_to_num(bridged_by_line(signals[[row, *ringing]]))
    sooner = np.ptp(filled[:, event.before : late.before + 1], axis=1)
    later = np.ptp(filled[:, late.before : late.after + wait], axis=1)
    rings_on = np.ptp(filled[1:, late.after : late.after + wait], axis=1) > _WAITING_SHARE * sooner[1:]
    return bool(sooner[0] < _WAITING_SHARE * later[0] and 2 * rings_on.sum() > len(ringing))


def _is_dying(signals: Floats, onset: Onset) -> bool:
    """Whether most of the rows moved more before the onset than they do after it."""
    before, after = signals[:, : onset.before], signals[:, onset.after :]
    if min(before.shape[1], after.shape[1]) < 3:
        return False
    changes = [np.abs(np.nan_to_num(np.diff(each))).max(axis=1) for each in (before, after)]
    return bool(2 * np.count_nonzero(changes[0] > changes[1]) > np.count_nonzero(changes[0] + changes[1]))


def _onsets_of(signal: Floats) -> list[Onset]:
    """Look at ever coarser means, since a slow swing starts too gently to show in one noisy sample."""
    rounding = resolution(signal)
    if not rounding:
        return []
    level, width = signal - np.nanmedian(signal), 1
    onsets: list[Onset] = []
    while len(level) >= _MIN_LEVEL_SAMPLES:
        failures = _prediction_failures(level, rounding, _ONSET_ERROR_RATIO)
        seen = [(index - 3, index) for index in failures if _moves_more(level, index)]
        for before, index in seen + _leaps_at_gaps(level, rounding):
            size = float(np.nanmax(np.abs(level[index : index + 2 * _PAST] - level[before])))
            onset = Onset(before * width, (index + 1) * width, size)
            same = [each for each in onsets if -width <= onset.after - each.after <= _ORDER * width]
            if not same:
                onsets.append(onset)
            elif size > same[0].size:
                onsets[onsets.index(same[0])] = Onset(same[0].before, same[0].after, size)
        level, width = level[: len(level) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * width
    kept: list[Onset] = []
    for onset in sorted(onsets, key=lambda each: -each.before):
        if not _grows_through(signal[: kept[-1].before if kept else None], onset):
            kept.append(onset)
    return _to_their_ends(kept[::-1], signal - np.nanmedian(signal), rounding)


def _grows_through(signal: Floats, onset: Onset) -> bool:
    """Whether an oscillation grows evenly from before the onset to the last sample.

    In coarse means such growth is as sudden as a disturbance, and a cut would leave too few cycles to judge.
    """
    for times in _GROWTH_SPANS:
        block = times * (len(signal) - onset.before) // 3
        if not _ORDER <= 4 * block <= len(signal):
            continue
        part = without_trend(np.nan_to_num(bridged_by_line(signal[None, -4 * block :]))[0], 2)
        rises = np.diff(np.log(np.ptp(part.reshape(4, block), axis=1) + 1e-300))
        is_even = rises[1:].min() > _MIN_RISE and rises.max() < _MAX_RISE_RATIO * rises[-1]
        if is_even and np.abs(np.fft.rfft(part)).argmax() >= _MIN_GROWING_CYCLES:
            return True
    return False


def _leaps_at_gaps(level: Floats, rounding: float) -> list[tuple[int, int]]:
    """A fault often costs a few frames, and nothing can be predicted until as many as the order have come.

    Each leap in that blind time is given as a sample before it, and the first that shows it.
    """
    known = np.flatnonzero(np.isfinite(level))
    leaps = []
    for place in np.flatnonzero(np.diff(known) > 1):
        last, blind = known[place], known[place + 1 : place + _ORDER + 2]
        past = level[max(last - _GAP_PASTS * (blind[-1] - last), 0) : last + 1]
        past = past[np.isfinite(past)]
        far = np.abs(level[blind] - level[last]) > _GAP_LEAP_RATIO * max(np.ptp(past), rounding)
        if far.any() and len(past) >= max(_PAST, 2 * (blind[-1] - last)):
            first = place + 1 + int(far.argmax())
            leaps.append((int(known[first - 3]), int(known[first])))
    return leaps


def _moves_more(level: Floats, index: int) -> bool:
    """Whether the signal moves more from here on. The loud start of a ringdown is also hard to predict."""
    before = np.nan_to_num(np.diff(level[max(index - _PAST, 0) : index - 2]))
    after = np.nan_to_num(np.diff(level[index - 3 : index + _ORDER]))
    drift = np.median(before)
    return bool(np.abs(after - drift).max() > _MIN_CHANGE_RATIO * np.abs(before - drift).max())


def _to_their_ends(onsets: list[Onset], signal: Floats, rounding: float) -> list[Onset]:
    """A ringdown starts when the fault clears, which cannot be predicted when time runs backward."""
    if len(signal) < _MIN_LEVEL_SAMPLES:
        return onsets
    ends = [
        len(signal) - index for index in _prediction_failures(signal[::-1], rounding, _CLEARING_ERROR_RATIO)
    ]
    moved = [
        Onset(
            each.before,
            max(end for end in [each.after, *ends] if end <= each.after + _MAX_FAULT_SAMPLES),
            each.size,
        )
        for each in onsets
    ]
    # Looking forward, a disturbance in the first samples has no past to stand out from.
    early = [end for end in ends if end <= _PAST]
    return [Onset(0, max(early), float(np.nanmax(np.abs(signal[: 3 * _PAST])))), *moved] if early else moved


def _prediction_failures(level: Floats, rounding: float, ratio: float) -> list[int]:
    """The samples at which linear prediction first fails by far more than it has lately."""
    frames = sliding_window_view(np.diff(level), _ORDER + 1)
    whole = np.isfinite(frames).all(axis=1)
    if whole.sum() < 3 * _ORDER:
        return []
    training = frames[np.flatnonzero(whole)[:: len(frames) // _MAX_TRAINING_ROWS + 1]]
    # Loud rows count less, so that the onset itself does not bend the predictor.
    loudness = np.abs(training).max(axis=1)
    training = training / (np.maximum(loudness, np.median(loudness)) + rounding)[:, None]
    weights = np.append(-np.linalg.lstsq(training[:, :-1], training[:, -1], rcond=1e-8)[0], 1.0)
    errors = np.abs(np.correlate(np.diff(level), weights))
    usual = 1.5 * float(np.median(errors[whole]))
    floor = max(usual, 0.5 * rounding, 1e-4 * float(np.nanmax(np.abs(level))))
    at_first = max(usual, float(errors[whole][:3].max()))
    powers = np.square(np.concatenate([np.full(_PAST + 2, at_first), np.where(whole, errors, usual)]))
    lately = np.sqrt(np.correlate(powers, np.full(_PAST, 1 / _PAST))[: len(errors)])
    hits = np.flatnonzero(whole & (errors > ratio * np.maximum(lately, floor))) + _ORDER + 1
    return [int(hit) for last, hit in pairwise([-_PAST, *hits]) if hit - last > _ORDER]


def ringing_length(signals: Floats) -> int:
    """How many samples from the first hold a ringdown, and as many again of what it sinks into."""
    longest = 0
    for signal in bridged_by_line(signals):
        level, width = signal, 1
        while len(level) >= _MIN_LEVEL_SAMPLES:
            bends = np.square(np.diff(level, 2))
            power = bends[: len(bends) // 8 * 8].reshape(-1, 8).mean(axis=1)
            quiet = max(float(np.median(power[len(power) // 2 :])), 1e-8 * float(power.max()))
            if power[:2].max() > _RINGING_RATIO * quiet:
                longest = max(
                    longest, 16 * width * (2 + int(np.argmax(power[1:] <= _RUNG_OUT_RATIO * quiet)))
                )
            level, width = level[: len(level) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * width
    return max(longest, _MIN_RINGING_SAMPLES) if longest else signals.shape[1]


def crest(signals: Floats) -> Onset | None:
    """Where an oscillation that builds up with no sudden start is largest, if it dies down after."""
    best, best_ratio = None, _MIN_CREST_RATIO
    for signal in bridged_by_line(signals):
        level, width = signal, 1
        while len(level) >= 4 * _MIN_LEVEL_SAMPLES:
            power = np.convolve(np.square(np.diff(level, 2)), np.hanning(_PAST), "valid")
            top = int(power.argmax())
            ratio = power[top] / (max(power[:_PAST].mean(), power[-_PAST:].mean()) + 1e-300)
            if ratio > best_ratio:
                at = (top + _PAST // 2) * width
                best, best_ratio = Onset(at, at, 0.0), ratio
            level, width = level[: len(level) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * width
    return best
