"""Synthetic values of meter, written straight into a results folder: a week of waveforms takes too long."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

import harmonix
from harmonix.analyses import meter
from harmonix.results.manifest import make_entry
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import SCHEMAS, channel_rows
from tests.analyses.meter.signals import voltage

# A Wednesday morning, so that no calendar day or week fits.
START = datetime(2025, 1, 8, 10, 20, tzinfo=UTC)
WEEK = 1008
LENGTH_S = {"3s": 3, "10min": 600}


def store(folder, values, *, name="log", after_s=0, channels=None, rms=230.0, flagged=(), station="North"):
    """`values` maps each interval to subgroups in percent of `rms`: (intervals, 50), or that by channel."""
    channels = tuple(channels or [voltage()])
    values = {
        key: np.broadcast_to(each, (len(channels), *np.shape(each)[-2:])) for key, each in values.items()
    }
    duration_s = max(levels.shape[1] * LENGTH_S[interval] for interval, levels in values.items())
    recording = harmonix.Recording.from_arrays(np.zeros((1, 2)), 10240, nominal_hz=50, station=station)
    recording = replace(
        recording,
        source=f"/synthetic/{name}.cfg",
        start_time=START + timedelta(seconds=after_s),
        channels=channels,
        segments=(replace(recording.segments[0], samples=duration_s * 10240),),
    )
    entry = make_entry(meter.ANALYSIS, recording, [], harmonix.ReadSettings(), harmonix.MeterSettings(), [])
    with (
        ResultsWriter(folder, meter.TABLES) as writer,
        StagedInput(folder, recording.source, meter.TABLES) as staged,
    ):
        for interval, levels in values.items():
            for numbers in np.array_split(np.arange(levels.shape[1]), levels.shape[1] // 1200 + 1):
                for channel, own in zip(channels, levels, strict=True):
                    for rows in _rows(
                        recording, channel, interval, numbers, own[numbers] * rms / 100, flagged
                    ):
                        staged.add(rows)
        writer.commit(staged.finish(entry))
    return folder


def _rows(recording, channel, interval, numbers, subgroups, flagged):
    length_s = LENGTH_S[interval]
    start_s, flags = numbers * length_s, np.isin(numbers, flagged)

    def rows(table, **columns):
        unknown = {name: np.nan for name, kind in SCHEMAS[table].items() if kind in ("float", "int")}
        return channel_rows(table, recording, channel, interval=interval, **unknown | columns)

    yield rows(
        "intervals",
        quantity=channel.quantity,
        phase=channel.phase,
        start_s=start_s,
        data_start_s=start_s,
        data_end_s=start_s + length_s,
        duration_s=length_s,
        windows=5 * length_s,
        frequency_hz=50,
        fundamental_rms=subgroups[:, 0],
        flagged=flags,
        quality="",
        origin="measured",
    )
    yield rows(
        "harmonics",
        start_s=np.repeat(start_s, 50),
        order=np.tile(np.arange(1, 51), len(numbers)),
        subgroup_rms=subgroups.ravel(),
        flagged=np.repeat(flags, 50),
    )


def levels(count=WEEK, orders=None):
    """A fundamental of 100, and `orders` in percent: one value each, or one for every interval."""
    table = np.zeros((count, 50))
    table[:, 0] = 100
    for order, pct in (orders or {}).items():
        table[:, order - 1] = pct
    return table


def over_in(count, of, high, low=0.1):
    """So many of the values are high, scattered among the rest."""
    return np.random.default_rng(count).permutation(np.where(np.arange(of) < count, high, low))


def judge(inputs, limits="en50160-2010-lv", **settings):
    return harmonix.check(inputs, harmonix.CheckSettings(limits=limits, **settings))


def pick(result, order=5, statistic="weekly p95 of 10min"):
    findings = result.findings
    return findings[findings.order.eq(order).fillna(False) & (findings.statistic == statistic)]
