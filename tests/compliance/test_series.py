from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harmonix
from harmonix.compliance.judging import judge_weeks
from harmonix.compliance.metered import metered_inputs
from harmonix.compliance.percentiles import UpperTail
from harmonix.compliance.periods import plan_weeks
from harmonix.compliance.stored import TABLES, FindingsStore
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from tests.analyses.meter.signals import record, times, wave
from tests.compliance.aggregates import START, WEEK, judge, levels, over_in, pick, store

DAY_S = 86_400


@given(st.integers(1, 5000), st.sampled_from([95, 99, 100]), st.integers(1, 700))
def test_the_tail_gives_numpys_percentile(count, percent, batch):
    rng = np.random.default_rng(count)
    values, weights = rng.normal(size=(count, 3)), rng.uniform(0.1, 1, count)
    tail = UpperTail(3, 0.05 * count + 1)
    for first in range(0, count, batch):
        part = slice(first, first + batch)
        tail.add(values[part], weights[part], np.zeros(values[part].shape, bool))
    expected = np.percentile(values, percent, axis=0, method="inverted_cdf", weights=weights)
    assert np.array_equal(tail.percentile(percent), [expected, expected])


def test_flagged_intervals_are_left_out_and_counted(tmp_path):
    fifth = over_in(100, WEEK, 20, 5)
    (finding,) = pick(
        judge(store(tmp_path, {"10min": levels(WEEK, {5: fifth})}, flagged=np.flatnonzero(fifth > 6)))
    ).itertuples()
    assert (finding.verdict, finding.basis, finding.intervals, finding.flagged_intervals) == (
        "pass",
        "full",
        908,
        100,
    )


@pytest.mark.parametrize(("flagged", "summary"), [(600, "pass (indicative)"), (WEEK, "not assessed")])
def test_a_week_that_is_mostly_flagged(tmp_path, flagged, summary):
    result = judge(store(tmp_path, {"10min": levels()}, flagged=range(flagged)))
    assert result.summary[0] == f"harmonic voltage: {summary}"


@pytest.mark.parametrize(("unknown", "verdict"), [(50, "pass"), (51, "not_assessed")])
def test_values_that_are_unknown_count_against_a_pass(tmp_path, unknown, verdict):
    result = judge(store(tmp_path, {"10min": levels(WEEK, {25: over_in(unknown, WEEK, np.nan)})}))
    assert pick(result, 25).verdict.tolist() == [verdict]


def test_consecutive_files_make_a_week_and_the_rest_begins_the_next(tmp_path):
    for day in range(8):
        store(
            tmp_path,
            {"10min": levels(144, {5: 7 if day == 7 else 3})},
            name=f"{7 - day}",
            after_s=day * DAY_S,
        )
    store(tmp_path, {"10min": levels(1)}, name="early", after_s=-10 * DAY_S)
    store(tmp_path, {"10min": levels(WEEK - 20)}, name="other", station="South")
    findings = pick(judge(tmp_path))
    assert findings[["station", "verdict", "basis", "intervals"]].values.tolist() == [
        ["North", "pass", "indicative", 1],
        ["North", "pass", "full", WEEK],
        ["North", "fail", "indicative", 144],
        ["South", "pass", "indicative", WEEK - 20],
    ]
    assert (findings.period_start.iloc[1], findings.period_end.iloc[1]) == (START, START + timedelta(days=7))


def test_since_and_until(tmp_path):
    store(tmp_path, {"10min": levels(2 * WEEK, {5: np.where(np.arange(2 * WEEK) < 144, 9, 3)})})
    assert pick(judge(tmp_path)).verdict.tolist() == ["fail", "pass"]
    (finding,) = pick(judge(tmp_path, since="2025-01-09T11:20+01:00", until="2025-01-16T10:20")).itertuples()
    assert (finding.verdict, finding.basis, finding.intervals) == ("pass", "full", WEEK)
    assert judge(tmp_path, since="2030-01-01").verdict == "not_assessed"


def test_a_repeated_file_counts_once(tmp_path):
    store(tmp_path, {"10min": levels(WEEK, {5: np.where(np.arange(WEEK) < 40, 9, 3)})})
    store(tmp_path, {"10min": levels(40, {5: 9})}, name="copy")
    result = judge(tmp_path)
    assert pick(result)[["verdict", "intervals"]].values.tolist() == [["pass", WEEK]]
    assert "copy.cfg: left out" in result.warnings[0]


RATE_HZ = 640


def pieces(edges_s, fifth, offset_s=0):
    """Parts of one signal, as recordings that carry their own clocks."""
    for first_s, last_s in edges_s:
        t = first_s + times(last_s - first_s, RATE_HZ)
        start = START + timedelta(seconds=offset_s + first_s)
        yield record(wave(t, 49.93, orders={5: fifth(t)}), RATE_HZ, start_time=start, station="North")


@pytest.mark.parametrize("offset_s", [0, 130])
def test_one_file_and_ten_give_the_same_ten_minute_values(offset_s):
    def fifth(t):
        return 5.6 + np.sin(t / 170)

    one, ten = (
        pick(judge(pieces([(k * 1200 / n, (k + 1) * 1200 / n) for k in range(n)], fifth, offset_s))).iloc[0]
        for n in (1, 10)
    )
    expected = np.sqrt(np.mean(fifth(np.linspace(0, 600 - offset_s, 9999)) ** 2))
    assert [one.value, ten.value] == pytest.approx([expected] * 2, rel=1e-3)
    assert (one.verdict, one.interval, one.intervals) == (ten.verdict, ten.interval, ten.intervals)
    assert (one.verdict, one.interval, one.intervals) == ("fail", "10min", 3 if offset_s else 2)


def test_where_files_overlap_in_part_the_time_counts_once():
    parts = pieces([(0, 360), (240, 600)], lambda t: np.where((t > 250) & (t < 350), 9.0, 2.0))
    assert pick(judge(parts)).value.tolist() == pytest.approx([np.sqrt((81 + 5 * 4) / 6)], rel=2e-3)


def test_since_cuts_inside_a_ten_minute_interval():
    parts = pieces([(0, 900)], lambda t: np.where(t < 195, 20.0, 2.0))
    finding = pick(judge(parts, since=START + timedelta(seconds=200))).iloc[0]
    assert (finding.interval, finding.value) == ("10min", pytest.approx(2, rel=1e-3))


@pytest.mark.parametrize(
    ("edges_s", "interval", "count"),
    [([(0, 1.1)], "200ms", 5), ([(0, 59)], "3s", 20), ([(k, k + 1.01) for k in range(6)], "3s", 2)],
)
def test_a_short_record_is_judged_on_its_longest_interval(edges_s, interval, count):
    finding = pick(judge(pieces(edges_s, lambda t: 5.8))).iloc[0]
    assert (finding.verdict, finding.basis, finding.interval, finding.intervals) == (
        "pass",
        "indicative",
        interval,
        count,
    )


def test_files_with_no_clock_are_judged_singly():
    recordings = [record(wave(times(1, RATE_HZ), orders={5: pct}), RATE_HZ) for pct in (1, 7)]
    findings = pick(judge(recordings))
    assert findings[["source", "verdict"]].values.tolist() == [
        ["recording 1", "pass"],
        ["recording 2", "fail"],
    ]
    assert findings.period_start.isna().all()
    assert "need a clock" in judge(recordings, since="2025-01-01").warnings[-1]


def test_a_folder_is_judged_again_only_where_it_changed(tmp_path):
    def run(limits="en50160-2010-lv"):
        settings, failing = harmonix.CheckSettings(limits=limits), []
        with ResultsWriter(tmp_path, TABLES) as writer:
            findings = FindingsStore(writer, settings)
            weeks = plan_weeks(metered_inputs(ResultsFolder(tmp_path)), settings)
            for result in judge_weeks([each for each in weeks if not findings.holds(each)], settings):
                findings.put(result)
                failing.append(result.findings["order"][result.findings["verdict"] == "fail"].tolist())
        stored = sum(
            np.count_nonzero(rows["order"] == 5) for rows in ResultsFolder(tmp_path).rows("findings")
        )
        return failing, stored

    store(tmp_path, {"10min": levels(WEEK + 10, {5: 6.5})})
    assert run() == ([[5], [5]], 2)
    assert run() == ([], 2)
    store(tmp_path, {"10min": levels(10, {5: 6.5, 9: 2})}, name="later", after_s=600 * (WEEK + 10))
    assert run() == ([[5, 9]], 2)
    store(tmp_path, {"10min": levels(1)}, name="earlier", after_s=-600)
    assert run() == ([[5], [5, 9]], 2)
    assert run("iec61000-2-2") == ([[5], [5, 9]], 2)


def test_files_that_claim_the_same_time_with_other_values_both_count():
    result = judge([*pieces([(0, 1)], lambda t: 5.8), *pieces([(0, 1)], lambda t: 6.2)])
    assert result.verdict == "fail"
    assert "recording 2: another file of this station has other values" in result.warnings[-1]
