"""From a log's timestamps to its intervals: their length, and whether a stamp is their start or their end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.logs import PLT_S, PST_S, LoggedColumn, Measure, StampPlace

# The project's own choices, with their cases in tests/readers/test_trend_tables.py.
# A stamp may be written late by this share of the step, and by so many seconds at most.
_LATE_SHARE, _MAX_LATE_S = 0.1, 5.0
# So many equal steps in a row are another interval, and no run of lost rows.
_MIN_RUN = 8
_MIN_REPEATING = 0.25
# Rounded values of Pst give their Plt to within this share; another alignment must be three times as far
# off, or farther by three standard errors.
_PLT_TOLERANCE, _PLT_LEAD, _MIN_PLT_COUNT = 0.03, 3.0, 3
_USUAL_STEPS_S = np.array(
    [0.2, 0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200]
)
_PST_IN_PLT = round(PLT_S / PST_S)


def _nominal_s(steps_s: Floats) -> Floats:
    """Each step as the meter was set, without its jitter."""
    nearest = _USUAL_STEPS_S[((_USUAL_STEPS_S[1:] + _USUAL_STEPS_S[:-1]) / 2).searchsorted(steps_s)]
    is_usual = np.abs(steps_s - nearest) <= np.minimum(_LATE_SHARE * nearest, 2 * _MAX_LATE_S)
    return np.where(is_usual, nearest, np.where(steps_s > 5, np.rint(steps_s), np.round(steps_s, 3)))


def usual_step_s(stamps_s: Floats) -> float | None:
    """The commonest step of rising stamps, or the shortest of the commonest."""
    steps_s = np.diff(stamps_s[np.isfinite(stamps_s)])
    if not len(steps_s):
        return None
    distinct, counts = np.unique(_nominal_s(steps_s), return_counts=True)
    return float(distinct[counts.argmax()])


def is_regular(stamps_s: Floats) -> bool:
    """Whether steps often repeat, as those between events do not."""
    steps_s = _nominal_s(np.diff(stamps_s))
    return len(steps_s) < 2 or bool(np.mean(steps_s[1:] == steps_s[:-1]) >= _MIN_REPEATING)


def rounded_stamps(stamps_s: Floats) -> tuple[Floats, Ints]:
    """Return the stamps on their clock's ticks, in rising order and each once, and the row of each."""
    known = np.flatnonzero(np.isfinite(stamps_s))
    stamps_s = stamps_s[known]
    if step_s := usual_step_s(np.unique(stamps_s)):
        tick_s, slack_s = min(step_s, 60.0), min(_LATE_SHARE * step_s, _MAX_LATE_S)
        # A meter that is started by hand keeps ticks of its own, so those are tried after the clock's.
        is_placed = np.zeros(len(stamps_s), np.bool_)
        for origin_s in (0.0, round(float(stamps_s[0]), 3)):
            ticks_s = origin_s + np.rint((stamps_s - origin_s) / tick_s) * tick_s
            near = ~is_placed & (np.abs(stamps_s - ticks_s) <= slack_s)
            stamps_s, is_placed = np.where(near, ticks_s, stamps_s), is_placed | near
    distinct, rows = np.unique(np.round(stamps_s, 3), return_index=True)
    return distinct, known[rows]


def steps_of(stamps_s: Floats, stamps_at: StampPlace, lone_step_s: float) -> Floats:
    """The length of each row's interval. A gap is lost rows, but a meter may be set to another step."""
    if len(stamps_s) < 2:
        return np.full(len(stamps_s), lone_step_s)
    steps_s = _nominal_s(np.diff(stamps_s))
    edges = np.flatnonzero(np.r_[True, steps_s[1:] != steps_s[:-1], True])
    in_run = np.flatnonzero(np.repeat(np.diff(edges) >= _MIN_RUN, np.diff(edges)))
    if not len(in_run):
        return np.full(len(stamps_s), usual_step_s(stamps_s))
    # Each step takes the length of the next run, or of the last; but none is longer than it has room for.
    lengths_s = steps_s[in_run[np.minimum(in_run.searchsorted(np.arange(len(steps_s))), len(in_run) - 1)]]
    lengths_s = np.where(steps_s < lengths_s, lengths_s.min(), lengths_s)
    return np.pad(lengths_s, (1, 0) if stamps_at == "end" else (0, 1), "edge")


def plt_lag(columns: Iterable[LoggedColumn]) -> tuple[int, bool] | None:
    """How many rows of Pst before its own stamp each Plt begins, and whether it stands on a full hour.

    None if the values do not tell.
    """
    flicker = {(x.meaning.measure, x.meaning.channel): x for x in columns if x.meaning and not x.unused}
    votes: Counter[tuple[int, bool]] = Counter()
    for (measure, channel), plt in flicker.items():
        pst = flicker.get((Measure.PST, channel))
        if measure != Measure.PLT or pst is None or len(pst.values) < _PST_IN_PLT:
            continue
        stamps_s, values = plt.stamps_s[plt.values > 0], plt.values[plt.values > 0]
        # A Plt in every row slides or is held, and so tells nothing of the stamps.
        if (usual_step_s(stamps_s) or PLT_S) < PLT_S:
            continue
        if (lag := _fitting_lag(stamps_s, values, pst)) is not None:
            votes[lag, bool(np.median(stamps_s % 1800) == 0)] += 1
    return votes.most_common(1)[0][0] if votes else None


def _fitting_lag(stamps_s: Floats, plt: Floats, pst: LoggedColumn) -> int | None:
    lags = (0, _PST_IN_PLT - 1, _PST_IN_PLT)
    errors = np.array([_errors(stamps_s, plt, pst, lag) for lag in lags])
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if errors.shape[1] < _MIN_PLT_COUNT:
        return None
    best, second, _ = errors.mean(axis=1).argsort()
    leads = errors[second] - errors[best]
    is_clear = leads.mean() > _PLT_LEAD * leads.std() / np.sqrt(len(leads))
    is_exact = _PLT_LEAD * errors[best].mean() < errors[second].mean()
    return lags[best] if (is_clear or is_exact) and np.median(errors[best]) < _PLT_TOLERANCE else None


def _errors(stamps_s: Floats, plt: Floats, pst: LoggedColumn, lag: int) -> Floats:
    wanted_s = stamps_s[:, None] + PST_S * (np.arange(_PST_IN_PLT) - lag)
    rows = np.minimum(pst.stamps_s.searchsorted(wanted_s), len(pst.values) - 1)
    cubes = np.where(pst.stamps_s[rows] == wanted_s, pst.values[rows], np.nan) ** 3
    return np.asarray(np.abs(np.cbrt(cubes.mean(axis=1)) / plt - 1))


def stamp_place(stated: Sequence[StampPlace | None], lag: tuple[int, bool] | None) -> tuple[StampPlace, str]:
    """Return where in its interval a stamp lies, and what tells it."""
    if given := next(filter(None, stated), None):
        return given, "as the file, its kind of meter or the settings tell"
    if lag is None:
        return "end", "as is usual: nothing in the file tells"
    # A Plt on the hour that takes in its own row's Pst was written when both ended.
    return "end" if lag == (_PST_IN_PLT - 1, True) else "start", "since Plt fits Pst that way"
