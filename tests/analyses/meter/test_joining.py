"""Consecutive files, joined in memory. tests/compliance/test_supply.py has results folders."""

import json
from dataclasses import replace

import numpy as np
import pytest

import harmonix
from harmonix.analyses import meter
from harmonix.analyses.base import Run
from harmonix.analyses.meter.joining import reflagged, rejoin
from harmonix.analyses.meter.pieces import KEPT, SupplyPiece, Timeline
from harmonix.tables import joined, to_frames
from tests.analyses.meter.supplies import START, Change, cut, random_change, supply

RATE_HZ = 1600
CYCLE_S = 0.02


class Metered:
    def __init__(self, recording, nominal_voltage=None, interval="200ms"):
        kept, settings = {}, harmonix.MeterSettings(interval=interval, nominal_voltage=nominal_voltage)
        self.rows = list(meter.stream(recording, settings, Run(keep=kept.__setitem__)))
        levels = joined(self.of("levels"))
        self.piece = SupplyPiece(
            key=recording.source,
            recording=recording,
            declared_volts=(nominal_voltage, None),
            kept=json.loads(json.dumps(kept[KEPT])),
            levels=lambda: levels,
        )

    def of(self, table):
        return [each for each in self.rows if each.table == table]

    def take(self, outcome):
        changes = outcome.flag_changes(self.of("intervals"))
        self.rows = [reflagged(each, changes) for each in self.rows if each.table != "events"]
        self.rows.append(outcome.events())
        self.piece = replace(self.piece, joined=json.loads(json.dumps(outcome.joined)))


def arrive(present, first_s, last_s):
    """Return how many pieces the change bore on."""
    by_key = {each.piece.key: each for each in present}
    outcomes = list(rejoin(Timeline.of([each.piece for each in present]), [(first_s, last_s)]))
    for outcome in outcomes:
        by_key[outcome.piece.key].take(outcome)
    return len(outcomes)


def in_turn(inputs):
    return [arrive(inputs[: k + 1], each.piece.first_s, each.piece.last_s) for k, each in enumerate(inputs)]


def tables(inputs):
    """With times from the first sample of all."""
    frames = to_frames((rows for each in inputs for rows in each.rows), meter.TABLES)
    for name, frame in frames.items():
        frames[name] = frame.assign(at_s=(frame.time - START).dt.total_seconds()).sort_values("at_s")
    return frames


def random_supply(seed, *, on_windows):
    rng = np.random.default_rng(seed)
    changes, at_s = [], rng.uniform(0.3, 1)
    for _ in range(5):
        changes.append(random_change(rng, at_s, np.exp(rng.uniform(np.log(0.03), np.log(3)))))
        at_s += changes[-1].duration_s + rng.uniform(0.3, 1.5)
    frequency_hz = 50 if on_windows else rng.uniform(49.7, 50.3)
    samples = supply(changes, at_s, RATE_HZ, seed, degrees=rng.uniform(0, 360), frequency_hz=frequency_hz)
    # Some cuts fall anywhere, and some just at an event's edge.
    edges_s = [each.start_s + rng.choice([0, each.duration_s]) + rng.normal(0, 0.01) for each in changes[::2]]
    places = np.sort([*edges_s, *rng.uniform(0, at_s, 6)]) * RATE_HZ
    step = RATE_HZ // 5 if on_windows else 1
    places = np.rint(places / step).astype(int) * step
    places = places[(np.diff(places, prepend=0) >= RATE_HZ // 4) & (places < samples.shape[1] - RATE_HZ // 4)]
    return rng, changes, samples, places


def cut_and_whole(seed):
    rng, changes, samples, places = random_supply(seed, on_windows=seed % 4 < 2)
    nominal = [230, None][seed % 2]
    parts = [Metered(each, nominal) for each in cut(samples, RATE_HZ, places)]
    in_turn([parts[k] for k in rng.permutation(len(parts))])
    return changes, parts, tables(parts), tables([Metered(*cut(samples, RATE_HZ, []), nominal)])


def differences(parts, whole):
    """The largest in start and duration [s], and in depth [points]."""
    figures = ["at_s", "duration_s", "extreme_pct"]
    return np.abs(parts["events"][figures].to_numpy() - whole["events"][figures].to_numpy()).max(axis=0)


@pytest.mark.parametrize("seed", range(16))
def test_a_supply_cut_at_random_gives_the_same_events_and_flags(seed):
    changes, inputs, parts, whole = cut_and_whole(seed)
    assert parts["events"].kind.tolist() == [each.kind for each in changes]
    words = ["kind", "affected", "reference", "quality"]
    assert parts["events"][words].to_numpy().tolist() == whole["events"][words].to_numpy().tolist()
    assert (differences(parts, whole) < [0.6 * CYCLE_S, CYCLE_S, 0.1]).all()
    homes = {each.piece.key: each.piece for each in inputs}
    for event in parts["events"].itertuples():
        assert -CYCLE_S < event.start_s < homes[event.source].kept["spans_s"][0][1]
    # Each file has its own windows, so flags are held against the events themselves.
    rows = parts["intervals"]
    first_s, last_s = rows.at_s.to_numpy()[:, None], (rows.at_s + rows.duration_s).to_numpy()[:, None]
    starts_s, ends_s = np.array([(each.start_s, each.start_s + each.duration_s) for each in changes]).T
    inside_s = (np.minimum(last_s, ends_s) - np.maximum(first_s, starts_s)).max(axis=1)
    assert rows.flagged[inside_s > CYCLE_S].all()
    assert not rows.flagged[inside_s < -1.5 * CYCLE_S].any()
    flagged = set(map(tuple, rows[rows.flagged][["source", "start_s"]].to_numpy()))
    for table in (parts["harmonics"], parts["power"]):
        assert table.flagged.tolist() == [
            each in flagged for each in zip(table.source, table.start_s, strict=True)
        ]


def minutes(changes, count, **options):
    samples = supply(changes, 60 * count, 400)
    return [
        Metered(each, interval="3s", **options) for each in cut(samples, 400, 24_000 * np.arange(1, count))
    ]


@pytest.mark.parametrize("nominal", [230, None])
@pytest.mark.parametrize("phases", [(0, 1, 2), (1,)])
def test_an_outage_that_fills_a_file_is_one_event(phases, nominal):
    change = Change(90, 120, 0, phases)
    inputs = minutes([change], 5, nominal_voltage=nominal)
    in_turn(inputs[::-1])
    (event,) = tables(inputs)["events"].itertuples()
    assert (event.kind, event.source, event.quality) == (change.kind, inputs[1].piece.key, "")
    assert (event.start_s, event.duration_s) == pytest.approx((30, 120), abs=CYCLE_S)
    assert tables(inputs[2:3])["intervals"].flagged.all()


@pytest.mark.parametrize("change", [Change(0, 70, 0.6), Change(0, 70, 0, (1,)), Change(0, 130, 0)])
def test_later_files_show_that_the_first_lies_in_an_event(change):
    inputs = minutes([change], 3)
    in_turn(inputs)
    (event,) = tables(inputs)["events"].itertuples()
    assert (event.kind, event.quality) == (change.kind, "truncated")
    assert (event.at_s, event.duration_s) == pytest.approx((0, change.duration_s), abs=CYCLE_S)


def test_when_a_file_goes_the_event_is_cut_again():
    inputs = minutes([Change(50, 100, 0.6)], 4, nominal_voltage=230)
    in_turn(inputs)
    gone = inputs.pop(1).piece
    arrive(inputs, gone.first_s, gone.last_s)
    events = tables(inputs)["events"]
    assert events.quality.tolist() == ["truncated", "truncated"]
    assert events[["at_s", "duration_s"]].to_numpy() == pytest.approx(
        np.array([[50, 10], [120, 30]]), abs=CYCLE_S
    )


def test_a_new_file_bears_on_a_few_others_however_long_the_event_has_lasted():
    inputs = minutes([Change(700, 9999, 0.5, (0,))], 24)
    assert max(in_turn(inputs)[13:]) == 3
    (event,) = tables(inputs)["events"].itertuples()
    assert (event.duration_s, event.quality) == (pytest.approx(740, abs=CYCLE_S), "truncated")


@pytest.mark.parametrize("other", ["gap", "channels"])
def test_files_that_do_not_follow_one_another_are_not_joined(other):
    first, second = cut(supply([Change(1, 2, 0.5)], 4, RATE_HZ), RATE_HZ, [2 * RATE_HZ])
    if other == "gap":
        second = replace(second, start_time=second.start_time.replace(second=3))
    else:
        second = replace(second, channels=tuple(replace(x, name=f"Bus {x.name}") for x in second.channels))
    inputs = [Metered(each, 230) for each in (first, second)]
    in_turn(inputs)
    assert tables(inputs)["events"].quality.tolist() == ["truncated", "truncated"]


def test_a_fluctuating_voltage_costs_few_rows():
    t = np.arange(30 * RATE_HZ) / RATE_HZ
    samples = supply([], 30, RATE_HZ) * (1 + 0.01 * np.sin(2 * np.pi * 8.8 * t))
    assert len(Metered(*cut(samples, RATE_HZ, [])).piece.levels()) <= 3 * 2 * 30


@pytest.mark.parametrize("overlap_s", [0.015, 0.3, 1.4])
def test_files_that_overlap_list_each_event_once_and_both_flag_it(overlap_s):
    changes = [Change(3.1, 0.1, 0.5, (0,)), Change(5, 8, 0)]
    samples = supply(changes, 15, RATE_HZ)
    inputs = []
    for number in range(5):
        first, stop = 3 * number * RATE_HZ, round((3 * number + 3 + overlap_s) * RATE_HZ)
        part = cut(samples[:, :stop], RATE_HZ, [first] if first else [])[-1]
        inputs.append(Metered(replace(part, source=f"/synthetic/{number}.cfg")))
    in_turn([inputs[k] for k in (2, 4, 0, 3, 1)])
    found = tables(inputs)
    assert found["events"][["kind", "quality"]].to_numpy().tolist() == [["dip", ""], ["interruption", ""]]
    assert found["events"][["at_s", "duration_s"]].to_numpy() == pytest.approx(
        np.array([[3.1, 0.1], [5, 8]]), abs=CYCLE_S
    )
    rows = found["intervals"]
    assert rows.flagged[rows.at_s.between(2.99, 3.01) | rows.at_s.between(5, 12.9)].all()
    assert not rows.flagged[rows.at_s.between(3.3, 4.7)].any()
