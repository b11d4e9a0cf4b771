"""Synthetic voltages, frequency, flicker and events, written straight into a results folder."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

import harmonix
from harmonix.analyses import meter
from harmonix.results.manifest import make_entry
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.standards.flicker import QUANTILE_COLUMNS
from harmonix.tables import SCHEMAS, channel_rows
from tests.analyses.meter.signals import voltage
from tests.compliance import aggregates

TABLES = ("intervals", "harmonics", "frequency", "flicker", "rvc", "events")
# An even hour, so that a week holds 84 whole values of Plt.
START = aggregates.START.replace(minute=0)
# The Pst of a steady Pinst of 1: the root of the sum of the standard's five weights.
STEADY_PST = (0.0314 + 0.0525 + 0.0657 + 0.28 + 0.08) ** 0.5


def store(folder, volts, *, hertz=(), pst=(), plt=(), events=(), changes=(), flagged=(), **more):
    """`volts` and `pst` have a value for each 10 minutes, `hertz` for each 10 s, and `plt` for each 2 h.

    `events` are (kind, start_s, duration_s, extreme_pct) and flag what they touch, as do the spans `flagged`.
    `changes` are (start_s, percent).
    """
    options = {
        "name": "log",
        "after_s": 0,
        "channels": [voltage()],
        "origin": "measured",
        "step": "10s",
    } | more
    channels, is_logged = tuple(options["channels"]), options["origin"] == "logged"
    volts = np.broadcast_to(volts, (len(channels), np.shape(volts)[-1]))
    length_s = 600 * volts.shape[1]
    recording = harmonix.Recording.from_arrays(np.zeros((1, 2)), 10240, nominal_hz=50, station="North")
    recording = replace(
        recording,
        source=f"/synthetic/{options['name']}.cfg",
        start_time=START + timedelta(seconds=options["after_s"]),
        channels=channels,
        segments=(replace(recording.segments[0], samples=length_s * 10240),),
    )
    spans_s = [*flagged, *((start_s, start_s + duration_s) for _, start_s, duration_s, _ in events)]

    def rows(table, channel, **columns):
        unknown = {name: np.nan for name, kind in SCHEMAS[table].items() if kind in ("float", "int")}
        return channel_rows(table, recording, channel, **unknown | columns)

    def timed(count, interval, step_s):
        start_s = np.arange(count) * step_s
        flags = np.zeros(count, bool)
        for first_s, last_s in spans_s:
            flags |= (start_s < last_s) & (start_s + step_s > first_s)
        return {"interval": interval, "start_s": start_s, "duration_s": step_s, "flagged": flags}

    def every():
        for channel, own in zip(channels, volts, strict=True):
            when = timed(len(own), "10min", 600)
            yield rows(
                "intervals",
                channel,
                **when,
                quantity="voltage",
                phase=channel.phase,
                data_start_s=when["start_s"],
                data_end_s=when["start_s"] + 600,
                windows=3000,
                max_order=50,
                dc=0,
                thd_pct=0,
                frequency_hz=50,
                rms=own,
                fundamental_rms=own,
                quality="",
                origin=options["origin"],
            )
            yield rows(
                "harmonics",
                channel,
                interval="10min",
                start_s=np.repeat(when["start_s"], 50),
                order=np.tile(np.arange(1, 51), len(own)),
                subgroup_rms=np.outer(own, np.arange(50) == 0).ravel(),
                flagged=np.repeat(when["flagged"], 50),
            )
            pinst = np.nan if is_logged else (np.array(pst) / STEADY_PST) ** 2
            quantiles = dict.fromkeys(QUANTILE_COLUMNS, pinst)
            yield rows("flicker", channel, **timed(len(pst), "10min", 600), pst=pst, **quantiles)
            yield rows("flicker", channel, **timed(len(plt), "2h", 7200), plt=plt)
        step_s = {"10s": 10, "10min": 600}[options["step"]]
        yield rows("frequency", channels[0], **timed(len(hertz), options["step"], step_s), frequency_hz=hertz)
        for start_s, pct in changes:
            yield rows("rvc", channels[0], start_s=start_s, max_change_pct=pct, flagged=False)
        for kind, start_s, duration_s, pct in events:
            quality = "truncated" if start_s == 0 or start_s + duration_s >= length_s else ""
            texts = {"kind": kind, "affected": channels[0].name, "reference": "nominal", "quality": quality}
            yield rows(
                "events", channels[0], start_s=start_s, duration_s=duration_s, extreme_pct=pct, **texts
            )

    entry = make_entry(meter.ANALYSIS, recording, [], harmonix.ReadSettings(), harmonix.MeterSettings(), [])
    if is_logged:
        entry["log"] = {"intervals": ["10min"], "has_flags": True, "spans_s": [[0, length_s]]}
    with ResultsWriter(folder, TABLES) as writer, StagedInput(folder, recording.source, TABLES) as staged:
        for each in filter(len, every()):
            staged.add(each)
        writer.commit(staged.finish(entry))
    return folder


def of(result, quantity):
    return result.findings[result.findings.quantity == quantity]


def verdicts(result, quantity):
    return of(result, quantity).verdict.tolist()
