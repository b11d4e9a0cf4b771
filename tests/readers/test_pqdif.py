"""PQDIF: synthetic files against the closed form, and real ones against facts read independently."""

import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import harmonix
from harmonix import InputError, ReadSettings
from harmonix.readers.pqdif import container
from harmonix.readers.pqdif.ids import Tag
from harmonix.readers.pqdif.model import read_observations
from harmonix.readers.storage import ByteFile
from tests.readers import pqdif_files as pq
from tests.readers.forms import samples, signal, times, worst_error

VALUES = signal(times())
STEPS = pq.increments((1280, 1 / 6400))


@pytest.fixture
def save(tmp_path):
    def write(*records, **options):
        (tmp_path / "a.pqd").write_bytes(pq.pqdif_bytes(records, **options))
        return tmp_path / "a.pqd"

    return write


def observations(path):
    return list(read_observations(ByteFile.open(path), ReadSettings(), pytest.fail))


def layout(recording):
    return [(round(each.start_s, 9), each.samples, each.sample_rate_hz) for each in recording.segments]


@pytest.mark.parametrize("compressed", [True, False])
def test_a_waveform_is_read_with_its_clock_and_codes(save, compressed):
    recording = harmonix.read(
        save(pq.VOLTS_AND_AMPERES, pq.monitor(), pq.event(VALUES), compressed=compressed)
    )
    assert np.array_equal(samples(recording), VALUES)
    assert layout(recording) == [(0, 1280, 6400)]
    assert (recording.station, recording.start_time) == ("Alder", pq.START.replace(tzinfo=UTC))
    assert (recording.timezone_assumed, recording.warnings) == (True, ())
    described = [(each.name, each.unit, each.quantity, each.phase) for each in recording.channels]
    assert described == [("Va", "V", "voltage", "A"), ("Ia", "A", "current", "A")]


@pytest.mark.parametrize(("use", "factors"), [(1, [200, 80]), (0, [1, 1])])
def test_ratios_apply_to_values_only_if_the_file_says_so(save, use, factors):
    settings = pq.monitor([(1, 400.0, 5.0), (0, 22000.0, 110.0), (9, 3.0, 1.0)], use=use)
    recording = harmonix.read(save(pq.VOLTS_AND_AMPERES, settings, pq.event(VALUES)))
    assert samples(recording) == pytest.approx(VALUES * np.array(factors)[:, None])
    assert layout(recording) == [(0, 1280, 6400)]


def test_a_ratio_leaves_a_percentage_alone(save):
    channel = pq.definition("THD", unit=19, kind="VALUELOG", of="TOTAL_THD")
    log = pq.observation(pq.instance(0, pq.increments((2, 600)), np.array([2.0, 3.0])))
    (found,) = observations(save(pq.source(channel), pq.monitor([(0, 400.0, 5.0)]), log))
    series = found.channels[0].find("AVG", "VAL")
    assert (series.values.tolist(), series.definition.unit) == ([2, 3], "%")
    assert found.channels[0].times_s.tolist() == [0, 600]


def test_increments_add_up_from_run_to_run(save):
    time = [(Tag.VALUES, pq.increments((2, 10), (3, 1), (2, 100), kind="<i4")), (Tag.OFFSET, 5.0)]
    log = pq.observation(pq.instance(0, time, np.zeros(7)))
    (found,) = observations(save(pq.source(pq.definition("U", kind="VALUELOG")), log))
    assert found.channels[0].times_s.tolist() == [5, 15, 25, 26, 27, 28, 128]


def test_runs_at_two_rates_are_two_segments(save):
    times_s = np.r_[times(640), 0.1 + times(640, 3200)]
    wave = pq.instance(0, pq.increments((640, 1 / 6400), (640, 1 / 3200)), signal(times_s)[0])
    recording = harmonix.read(save(pq.VOLTS_AND_AMPERES, pq.observation(wave)))
    assert [each.sample_rate_hz for each in recording.segments] == [6400, 3200]
    assert worst_error(recording) < 1e-6


@pytest.mark.parametrize(
    ("coding", "time"),
    [
        ((1, 1), pq.stamps(datetime(2024, 3, 30, 23, 59, 59, 950000), times(1280, 15360))),
        ((3, 4), pq.increments((1280, 50 / 15360))),
        ((2, 4), pq.increments((1280, 1 / 15360), kind="<f4")),
        ((2, 6), [(Tag.VALUES, pq.increments((1280, 1), kind="<i4")), (Tag.SCALE, np.float32(1 / 15360))]),
    ],
    ids=["absolute", "cycles", "float32", "scaled"],
)
def test_every_coding_of_time_gives_the_rate(save, coding, time):
    start = datetime(2024, 3, 30, 23, 59, 59, 950000)
    records = pq.source(pq.definition("Va", time=coding)), pq.monitor()
    recording = harmonix.read(save(*records, pq.observation(pq.instance(0, time, VALUES[0]), start=start)))
    assert layout(recording) == [(0, 1280, 15360)]
    assert recording.start_time == start.replace(tzinfo=UTC)


def test_integers_are_scaled_and_a_borrower_may_have_its_own_scale(save):
    stored = [(Tag.VALUES, np.array([1, -2, 3], "<i2")), (Tag.SCALE, 0.5), (Tag.OFFSET, 10.0)]
    instances = [pq.instance(0, STEPS, each) for each in (stored, [*pq.shared(0, 1), (Tag.SCALE, 2.0)])]
    (found,) = observations(save(pq.source(pq.definition("Va", method=3)), pq.observation(*instances)))
    assert [each.find("VAL").values.tolist() for each in found.channels] == [[10.5, 9, 11.5], [12, 6, 16]]


@pytest.mark.parametrize(
    ("name", "of", "extra"),
    [
        ("U", "SPECTRA_HGROUP", [(Tag.GROUP_ID, np.int16(13))]),
        ("U", "SPECTRA", [(Tag.CHANNEL_FREQUENCY, 650.0)]),
        ("Harm 13 of Van", "SPECTRA_HGROUP", [(Tag.CHANNEL_FREQUENCY, 50.0)]),
    ],
)
def test_the_order_is_found_wherever_a_writer_puts_it(save, name, of, extra):
    log = pq.observation(pq.instance(0, STEPS, VALUES[0], extra))
    (found,) = observations(save(pq.source(pq.definition(name, kind="VALUELOG", of=of)), pq.monitor(), log))
    assert found.channels[0].order == 13


def test_observations_keep_their_own_starts_over_a_clock_change(save):
    later = pq.event(2 * VALUES, start=pq.START + timedelta(days=1))
    path = save(pq.VOLTS_AND_AMPERES, later, pq.event(VALUES))
    recording = harmonix.read(path, ReadSettings(timezone="Europe/Berlin"))
    assert layout(recording) == [(0, 1280, 6400), (23 * 3600, 1280, 6400)]
    assert recording.start_time == datetime(2024, 3, 30, 11, 0, 0, 250000, UTC)
    assert np.array_equal(samples(recording, 1), 2 * VALUES)


def test_a_file_that_states_its_zone_is_in_utc(save):
    channels = pq.source(pq.definition("Va"), pq.definition("Ia"), extra=[(pq.UTC_TO_LOCAL, 3600.0)])
    recording = harmonix.read(save(channels, pq.event(VALUES)), ReadSettings(timezone="Asia/Tokyo"))
    assert (recording.start_time, recording.timezone_assumed) == (pq.START.replace(tzinfo=UTC), False)


def test_the_time_that_observations_share_is_read_once(save):
    second = pq.event(signal(0.15 + times()), start=pq.START + timedelta(seconds=0.15))
    recording = harmonix.read(save(pq.VOLTS_AND_AMPERES, pq.event(VALUES), second, pq.event(VALUES)))
    assert layout(recording) == [(0, 1280, 6400), (0.2, 960, 6400)]
    assert worst_error(recording) < 1e-6


def test_slower_currents_are_brought_to_the_voltages_rate(save):
    current = pq.instance(1, pq.increments((640, 1 / 3200)), VALUES[1, ::2].copy())
    recording = harmonix.read(
        save(pq.VOLTS_AND_AMPERES, pq.observation(pq.instance(0, STEPS, VALUES[0]), current))
    )
    assert layout(recording) == [(0, 1280, 6400)]
    assert samples(recording)[:, 64:-64] == pytest.approx(VALUES[:, 64:-64], abs=2e-3)
    assert "1440 Hz were not recorded" in recording.warnings[0]


def test_a_brief_fast_capture_does_not_set_the_rate(save):
    capture = pq.instance(1, pq.increments((500, 1e-6)), VALUES[1, :500])
    recording = harmonix.read(
        save(pq.VOLTS_AND_AMPERES, pq.observation(pq.instance(0, STEPS, VALUES[0]), capture))
    )
    assert (layout(recording), "left out" in recording.warnings[0]) == ([(0, 1280, 6400)], True)


def test_two_instruments_keep_their_channels_apart(save):
    other = pq.source(pq.definition("Va"), pq.definition("Ia", measured=2, unit=7), name="Birch")
    ratio = pq.monitor([(0, 2.0, 1.0)])
    recording = harmonix.read(
        save(pq.VOLTS_AND_AMPERES, ratio, pq.event(VALUES), other, pq.event(3 * VALUES))
    )
    assert [each.name for each in recording.channels] == ["Alder Va", "Alder Ia", "Birch Va", "Birch Ia"]
    assert samples(recording) == pytest.approx(np.array([[2], [1], [3], [3]]) * np.vstack([VALUES, VALUES]))


def test_a_file_cut_short_gives_its_whole_observations(save):
    path = save(pq.VOLTS_AND_AMPERES, pq.event(VALUES), pq.event(VALUES, start=pq.START + timedelta(hours=1)))
    path.write_bytes(path.read_bytes()[:-100])
    recording = harmonix.read(path)
    assert (len(recording.segments), "cut short in record 4" in recording.warnings[0]) == (1, True)


def self_containing():
    """An observation whose list of channels is the observation itself, a thousand times over."""
    data = bytearray(
        pq.body(
            [(Tag.TIME_START, pq.START), (Tag.CHANNEL_INSTANCES, []), *[(Tag.CHANNEL_INSTANCE, [])] * 1000]
        )
    )
    for entry in range(1, 1002):
        struct.pack_into("<i", data, 4 + 28 * entry + 20, 0)
    return Tag.OBSERVATION, bytes(data)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (pq.observation(pq.instance(0, pq.increments((1e12, 1e-3)), VALUES[0])), "declares more"),
        (pq.observation(pq.instance(0, pq.shared(0, 0), VALUES[0])), "in a circle"),
        (pq.observation(pq.instance(0, pq.shared(5, 0), VALUES[0])), "not there"),
        (pq.observation(pq.instance(7, STEPS, VALUES[0])), "definition 7, of 2"),
        (pq.observation(pq.instance(0, STEPS, VALUES[0]), start="noon"), "time start"),
        (self_containing(), "declares more"),
        ((Tag.OBSERVATION, bytes(2 << 20)), "limit of 1 MB"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_record_that_cannot_be_is_refused(save, monkeypatch, record, message):
    monkeypatch.setattr(container, "MAX_RECORD_BYTES", 1 << 20)
    with pytest.raises(InputError, match=f"record 3: .*{message}"):
        harmonix.read(save(pq.VOLTS_AND_AMPERES, record))


def test_a_loop_of_records_and_whole_file_compression_are_refused(save):
    with pytest.raises(InputError, match="obsolete"):
        harmonix.read(save(pq.VOLTS_AND_AMPERES, style=1))
    path = save(pq.VOLTS_AND_AMPERES)
    data = bytearray(path.read_bytes())
    (second,) = struct.unpack_from("<i", data, 40)
    struct.pack_into("<i", data, second + 40, second)
    path.write_bytes(data)
    with pytest.raises(InputError, match="in a circle"):
        harmonix.read(path)


@pytest.fixture(scope="module")
def real_files(recordings):
    folder = recordings.parent / "field" / "pqdif"
    return {folder / name: facts for name, facts in json.loads((folder / "facts.json").read_text()).items()}


def test_real_waveforms_agree_with_their_facts(real_files):
    checked = 0
    for path, facts in real_files.items():
        for wave in facts["waveforms"]:
            recording = harmonix.read(path, ReadSettings(channel=wave["channel"]))
            start = datetime.fromisoformat(wave["start"]).replace(tzinfo=UTC)
            since_s = (start - recording.start_time).total_seconds()
            (segment,) = (each for each in recording.segments if abs(each.start_s - since_s) < 1e-6)
            (values,) = segment.read(0, segment.samples, [0])
            found = segment.sample_rate_hz, len(values), values[0], np.sqrt(np.mean(values**2))
            assert found == pytest.approx(
                [wave[key] for key in ("rate_hz", "samples", "first_value", "rms")], 1e-6
            )
            assert (recording.station, recording.nominal_hz) == (facts["station"], facts["nominal_hz"])
            assert (recording.channels[0].unit, recording.channels[0].phase) == (wave["unit"], "A")
            checked += 1
    assert checked == 6


def test_real_logs_agree_with_their_facts(real_files):
    for path, facts in real_files.items():
        found = observations(path)
        assert len(found) == facts["observations"]
        assert len(found[0].source.channels) == facts["channel_definitions"]
        assert sum(len(each.channels) for each in found) == facts["channel_instances"]
        for trend in facts["trends"]:
            observation = found[trend["observation"]]
            (channel,) = (each for each in observation.channels if each.order == trend["order"])
            series = channel.find(trend["value_type"])
            words = channel.definition.name, series.definition.characteristic, series.definition.unit
            assert words == (trend["channel"], trend["characteristic"], trend["unit"])
            assert (observation.start + timedelta(seconds=channel.times_s[0])).isoformat() == trend[
                "first_time"
            ]
            numbers = (
                np.median(np.diff(channel.times_s)),
                len(series.values),
                series.values[0],
                series.values.mean(),
            )
            assert numbers == pytest.approx(
                [trend[key] for key in ("step_s", "count", "first_value", "mean")], 1e-6
            )


def test_a_file_with_neither_waveform_nor_trend_says_what_it_holds(save):
    cycles = pq.observation(pq.instance(0, STEPS, VALUES[0]))
    with pytest.raises(InputError, match=r"no waveform.*'Va RMS'") as refusal:
        harmonix.read(save(pq.source(pq.definition("Va RMS", kind="PHASOR")), cycles))
    assert refusal.value.code == "unsuited"
