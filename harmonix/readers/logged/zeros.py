"""Zeros that a meter writes for the distortion in rows where it measured none."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonix.arrays import Bools
from harmonix.formatting import listed
from harmonix.logs import LoggedColumn, Measure
from harmonix.readers.logged.units import values_at
from harmonix.readers.stored import Warn

_TOTALS = (Measure.THD, Measure.THD_OF_RMS)
# Other orders are often small enough to be rounded to 0 all at once.
_EVER_PRESENT_ORDER = 5


def without_zeros(columns: Sequence[LoggedColumn], warn: Warn) -> list[LoggedColumn]:
    """A live phase has some distortion, so a THD or a whole spectrum of exactly 0 is missing."""
    channels: defaultdict[str, dict[LoggedColumn, int]] = defaultdict(dict)
    levels: dict[str, LoggedColumn] = {}
    flags: list[LoggedColumn] = []
    for each in columns:
        if (meaning := each.meaning) is None or each.unused or meaning.phase == "N":
            continue
        if meaning.measure == Measure.FLAG:
            flags.append(each)
        elif meaning.measure == Measure.RMS:
            levels[meaning.channel] = each
        elif meaning.measure in _TOTALS or (meaning.measure == Measure.HARMONIC and meaning.order != 1):
            channels[meaning.channel][each] = meaning.order or 0
    cleared = {}
    for channel, orders in channels.items():
        for each, empty in _placeholders(orders).items():
            absent = empty & (values_at(levels.get(channel), each.stamps_s) != 0)
            # In an outage the zero is the meter's reading, and the flag keeps it from being judged.
            for flag in (flag for flag in flags if flag.stamps_s is each.stamps_s):
                absent &= ~(flag.values > 0)
            if absent.any():
                cleared[each] = replace(each, values=np.where(absent, np.nan, each.values))
    if cleared:
        warn(
            f"{listed((repr(each.heading) for each in cleared), 3)}: rows with a distortion of exactly 0, "
            "which no live phase gives, are taken as not measured"
        )
    return [cleared.get(each, each) for each in columns]


def _placeholders(orders: dict[LoggedColumn, int]) -> dict[LoggedColumn, Bools]:
    """Of one channel's columns by their order, which is 0 for THD."""
    found = {each: each.values == 0 for each, order in orders.items() if not order}
    tables: defaultdict[int, list[LoggedColumn]] = defaultdict(list)
    for each in (each for each, order in orders.items() if order):
        tables[id(each.stamps_s)].append(each)
    total = next(iter(found), None)
    for own in tables.values():
        empty = ~np.any([np.abs(each.values) > 0 for each in own], axis=0)
        if all(orders[each] != _EVER_PRESENT_ORDER for each in own):
            empty &= values_at(total, own[0].stamps_s) == 0
        if empty.any():
            found |= {each: empty & (each.values == 0) for each in own}
    return found
