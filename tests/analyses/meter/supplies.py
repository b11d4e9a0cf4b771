"""Synthetic supplies with events of known depth and length, whole or cut into files."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from tests.analyses.meter.signals import record, three_phase, times

START = datetime(2025, 1, 6, tzinfo=UTC)


@dataclass
class Change:
    start_s: float
    duration_s: float
    factor: float
    phases: tuple = (0, 1, 2)

    @property
    def kind(self):
        return (
            "swell"
            if self.factor > 1
            else "interruption"
            if self.factor < 0.1 and len(self.phases) == 3
            else "dip"
        )


def supply(changes, duration_s, rate_hz, seed=0, **options):
    t = times(duration_s, rate_hz)
    samples = three_phase(t, **options)
    for each in changes:
        samples[np.ix_(each.phases, (t >= each.start_s) & (t < each.start_s + each.duration_s))] *= (
            each.factor
        )
    return samples + np.random.default_rng(seed).normal(0, 0.02, samples.shape)


def random_change(rng, start_s, duration_s):
    kind = rng.choice(["dip", "dip", "swell", "interruption"])
    if kind == "interruption":
        return Change(start_s, duration_s, rng.uniform(0, 0.07))
    phases = tuple(sorted(rng.choice(3, rng.integers(1, 4), replace=False)))
    return Change(
        start_s, duration_s, rng.uniform(1.12, 1.6) if kind == "swell" else rng.uniform(0.13, 0.88), phases
    )


def cut(samples, rate_hz, places, **more):
    """A recording for each run of samples, with its own clock."""
    return [
        replace(
            record(
                samples[:, first:stop],
                rate_hz,
                start_time=START + timedelta(seconds=first / rate_hz),
                station="North",
                **more,
            ),
            source=f"/synthetic/part{number}.cfg",
        )
        for number, (first, stop) in enumerate(pairwise([0, *places, samples.shape[1]]))
    ]
