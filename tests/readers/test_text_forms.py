"""One signal saved as text in many forms must read as the same samples."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from harmonix import InputError, ReadSettings, read
from tests.readers.forms import RATE_HZ, samples, signal, times

COUNT = 400
TIMES = times(COUNT)
VALUES = signal(TIMES)
START = datetime(2024, 3, 14, 23, 59, 59, 970000)


def table(header, row="{t:.9f},{v:.5f},{i:.5f}", end="\n", footer=""):
    rows = [
        row.format(
            n=n, t=t, v=v, i=i, ms=1e3 * t, us=1e6 * t, early=t - 0.03, epoch=1710460799.97 + t,
            ns=1710460799970000000 + n * 156250, when=START + timedelta(seconds=t),
        )
        for n, (t, v, i) in enumerate(zip(TIMES, *VALUES, strict=True))
    ]  # fmt: skip
    return end.join([*header.split("\n")[: None if header else 0], *rows]) + end + footer


def commas(text):
    return text.replace(".", ",")


def tektronix_beside():
    settings = [
        "Record Length,400,Points",
        "Sample Interval,1.5625e-4,s",
        ",,",
        "Source,{},",
        "Vertical Units,{},",
    ]
    settings += [",,"] * (COUNT - len(settings))
    return "".join(
        f"{line.format(*(['CH1'] if 'Source' in line else ['V']))},{t:.12f},{v:.5f},,"
        f"{line.format(*(['CH2'] if 'Source' in line else ['A']))},{t:.12f},{i:.5f},\n"
        for line, t, v, i in zip(settings, TIMES, *VALUES, strict=True)
    )


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\nDate\t2024/03/14\n"
    "Time\t23:59:50.5\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t400\t400\t\n"
    "Date\t2024/03/14\t2024/03/14\t\nTime\t23:59:59.97\t23:59:59.97\t\nY_Unit_Label\tVolts\tAmps\t\n"
    "X_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.00015625\t0.00015625\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tVa\tIa\tComment"
)
PLAIN = table("time,Va,Ia")
VA_IA = "Va: Ia:"
UNITS = "Va:V Ia:A"
SCOPE = "CH1:V CH2:A"
FORMS = {
    "plain": (PLAIN, VA_IA),
    "no header": (table(""), "ch1: ch2:"),
    "CRLF": (table("time,Va,Ia", end="\r\n"), VA_IA),
    "CR": (table("time,Va,Ia", end="\r"), VA_IA),
    "CR CR LF": (table("time,Va,Ia", end="\r\r\n"), VA_IA),
    "LF CR": (table("time,Va,Ia", end="\n\r"), VA_IA),
    "no last line end": (PLAIN.rstrip(), VA_IA),
    "DOS end mark": (PLAIN + "\x1a", VA_IA),
    "NUL padding": (PLAIN + "\0" * 3000, VA_IA),
    "blank rows": (table("time,Va,Ia", end="\n\n", footer=",,\n,,\n"), VA_IA),
    "trailing separators": (table("time,Va,Ia,", "{t:.9f},{v:.5f},{i:.5f},,"), VA_IA),
    "leading separator": (table(",time,Va,Ia", ",{t:.9f},{v:.5f},{i:.5f}"), VA_IA),
    "tabs": (PLAIN.replace(",", "\t"), VA_IA),
    "bars": (PLAIN.replace(",", " | "), VA_IA),
    "aligned": (table("  Time (s)   Va (V)   Ia (A)", "{t:14.9f} {v:12.5f} {i:12.5f}"), UNITS),
    "numpy": (table("# time Va Ia", "{t:.18e} {v:.18e} {i:.18e}"), VA_IA),
    "semicolons": (commas(PLAIN.replace(",", ";")), VA_IA),
    "sep line": ("sep=;\n" + PLAIN.replace(",", ";"), VA_IA),
    "tabs and decimal commas": (commas(PLAIN.replace(",", "\t")), VA_IA),
    "blanks and decimal commas": (commas(PLAIN.replace(",", " ")), VA_IA),
    "quoted decimal commas": (commas(table('"time","Va","Ia"', '"{t:.9f}","{v:.5f}","{i:.5f}"')), VA_IA),
    "mixed decimal marks": (table("time;Va;Ia", "{t:.9f};{v:.5f};{i:.5f}").replace("0.0", "0,0"), VA_IA),
    "thousands": (table("Time (us);Va;Ia", "{us:,.2f};{v:.5f};{i:.5f}"), VA_IA),
    "European thousands": (
        table("Zeit [µs];Va;Ia", "{us:,.2f};{v:.5f};{i:.5f}").translate(str.maketrans(".,", ",.")), VA_IA
    ),
    "spaced thousands": (commas(table("t/us;Va;Ia", "{us:_.2f};{v:f};{i:f}")).replace("_", "\xa0"), VA_IA),
    "typographic minus": (PLAIN.replace("-", "−"), VA_IA),
    "Fortran exponents": (table("time,Va,Ia", "{t:.9E},{v:.8E},{i:.8E}").replace("E", "D"), VA_IA),
    "title": ("Feeder 7, 14 March 2024\n\n400\n2024-03-14,,\n" + PLAIN, VA_IA),
    "title just above": ("Time series,export,v2\n" + PLAIN, VA_IA),
    "comments": ("# made 2024\n# 1,2,3\n" + PLAIN.replace("\n0.01", "\n# note\n0.01", 1), VA_IA),
    "footer": (table("time,Va,Ia", footer="\nMean,0.1,0.2\nEnd of data\n"), VA_IA),
    "repeated header": (PLAIN.replace("\n0.02", "\ntime,Va,Ia\n0.02", 1), VA_IA),
    "unit row": (table("time,Va,Ia\nms,V,A", "{ms:.6f},{v:.5f},{i:.5f}"), UNITS),
    "units in names": (table("Time [ms],Va [V],Ia (A)", "{ms:.6f},{v:.5f},{i:.5f}"), UNITS),
    "unit after underscore": (table("time_us,Va_V,Ia_A", "{us:.2f},{v:.5f},{i:.5f}"), "Va_V:V Ia_A:A"),
    "units in cells": (table("time,Va,Ia", "{ms:.6f} ms,{v:.5f} V,{i:.5f}A"), UNITS),
    "dashes for units": (table("time,Va,Ia\n-,V,-"), "Va:V Ia:"),
    "underlined": (table("time Va Ia\n---- --- ---", "{t:.9f} {v:.5f} {i:.5f}"), VA_IA),
    "full-width digits": (PLAIN.replace("0", "０", 9), VA_IA),
    "symbols for names": (table("t,V,A"), "V: A:"),
    "duplicate names": (table("t,x1,x1"), "x1: x1 (2):"),
    "spanning header": (table(",Bus,Line\ntime,U,U"), "U Bus: U Line:"),
    "time last": (table("Va,Ia,time", "{v:.5f},{i:.5f},{t:.9f}"), VA_IA),
    "pandas index": (table(",time,Va,Ia", "{n},{t:.9f},{v:.5f},{i:.5f}"), VA_IA),
    "pandas numbered columns": (table("0,1,2"), "1: 2:"),
    "text column": (table("time,Va,state,Ia", "{t:.9f},{v:.5f},OK,{i:.5f}"), VA_IA),
    "rate in a comment": (table("# Sample rate: 6.4 kHz\nVa,Ia", "{v:.5f},{i:.5f}"), VA_IA),
    "counter and rate": (table("fs=6400\nsample,Va,Ia", "{n},{v:.5f},{i:.5f}"), VA_IA),
    "Tektronix TDS": (tektronix_beside(), SCOPE),
    "Tektronix MDO": (
        table("Model,MDO3014\n\nHorizontal Units,s,s\nSample Interval,0.00015625,0.00015625\n"
              "Vertical Units,V,A\n,,\nLabel,,\nTIME,CH1,CH2", "{early:.8e},{v:.5f},{i:.5f}"), SCOPE
    ),
    "Tektronix MSO": (
        table("Model,MSO54\nChannel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,A\n,\n"
              "TIME,CH1,CH2"), SCOPE
    ),
    "Keysight": (table("x-axis,1,2\nsecond,Volt,Ampere", "{early:+.8E},{v:+E},{i:+E}"), "1:Volt 2:Ampere"),
    "Rigol": (
        table("X,CH1,CH2,Start,Increment,\nSequence,V,A,-3.0e-02,1.562500e-04,", "{n},{v:e},{i:e},"), SCOPE
    ),
    "Rigol with times": (table("X,CH1,CH2,\nSecond,V,A,", "{early:.8e},{v:e},{i:e},"), SCOPE),
    "Rigol DHO": (table("CH1V,CH2A,t0 =-3.0e-02, tInc = 1.5625e-04,", "{v:e},{i:e},,"), "CH1V:V CH2A:A"),
    "Siglent": (
        table("Record Length,Analog:400\nSample Interval,CH1:0.00015625 CH2:0.00015625\n"
              "Vertical Units,CH1:V CH2:A\nHorizontal Units,us\nSource,CH1,CH2\nSecond,Value,Value"), SCOPE
    ),
    "PicoScope": (
        commas(table("Zeit;Kanal A;Kanal B\n(ms);(V);(A)\n", "{ms:.8f};{v:f};{i:f}")), "Kanal A:V Kanal B:A"
    ),
    "LeCroy": (
        table("LECROYWR,123,Waveform\nSegments,1,SegmentSize,400\nSegment,TrigTime,TimeSinceSegment1\n"
              "#1,14-Mar-2024 23:59:59,0\nTime,C1,C2"), "C1: C2:"
    ),
    "Yokogawa": (
        table('"Model","DL850"\n"TraceName","CH1","CH2"\n"BlockSize",400,400\n'
              '"Date","2024/03/14","2024/03/14"\n'
              '"Time","23:59:59.9","23:59:59.9"\n"VUnit","V  ","A  "\n"HResolution",1.5625E-04,1.5625E-04\n'
              '"HOffset",-0.03,-0.03\n"HUnit","s","s"', ",{v:.6E},{i:.6E}"), SCOPE
    ),
    "Hioki": (
        table('"File name","W1.CSV","V1.00"\n"CH","CH1","CH2",\n"Mode","DC","DC",\n'
              '"Ratio"," 1.0E+00"," 1.0E+00",\n'
              '"Offset"," 0.0E+00"," 0.0E+00",\n'
              '"Time","CH1[V]","CH2[A]",', "{t:.9E},{v: .6E},{i: .6E},"), SCOPE
    ),
    "LabVIEW with times": (table(LVM, "{t:.6f}\t{v:.5f}\t{i:.5f}"), "Va:Volts Ia:Amps"),
    "LabVIEW with a time for each": (
        table(LVM.replace("Va\t", "Va\tX_Value\t"), "{t:.6f}\t{v:.5f}\t{t:.6f}\t{i:.5f}"), "Va:Volts Ia:Amps"
    ),
    "LTspice": (table("time\tV(a)\tI(R1)", "{t:.15e}\t{v:e}\t{i:e}"), "V(a):V I(R1):A"),
    "LTspice with a step": (
        table("time\tV(a)\tI(R1)\nStep Information: R=1K", "{t}\t{v}\t{i}"), "V(a):V I(R1):A"
    ),
    "Rohde & Schwarz": (table("in ms,C1 in V,C2 in A", "{ms},{v},{i}"), "C1:V C2:A"),
    "OWON": (table("Channel:,CH1,CH2\nTime interval:,156.25uS,156.25uS\nindex,Va,Ia", "{n},{v},{i}"), VA_IA),
    "ticks": (table("time (x156.25us),Va,Ia", "{n},{v},{i}"), VA_IA),
    "pandas durations": (table(",Va,Ia", "0 days 00:00:{t:012.9f},{v},{i}"), VA_IA),
    "time of day": (table("time,Va,Ia", "{when:%H:%M:%S.%f},{v:.5f},{i:.5f}"), VA_IA),
    "minutes and seconds": (table("time,Va,Ia", "{when:%M:%S.%f},{v:.5f},{i:.5f}"), VA_IA),
}  # fmt: skip
CLOCKED = {
    "ISO": table("stamp,Va,Ia", "{when:%Y-%m-%dT%H:%M:%S.%f}Z,{v:.5f},{i:.5f}"),
    "ISO with blanks between cells": table("date time Va Ia", "{when:%Y-%m-%d %H:%M:%S.%f} {v:.5f} {i:.5f}"),
    "date and time": table("Date;Time;Va;Ia", "{when:%d.%m.%Y};{when:%H:%M:%S,%f};{v:.5f};{i:.5f}"),
    "American": table("Timestamp,Va,Ia", "{when:%m/%d/%Y %I:%M:%S.%f %p},{v:.5f},{i:.5f}"),
    "month's name": table("Timestamp,Va,Ia", "{when:%d-%b-%Y %H:%M:%S.%f},{v:.5f},{i:.5f}"),
    "microseconds apart": table("Date,Time,us,Va,Ia", "{when:%Y/%m/%d,%H:%M:%S,%f},{v:.5f},{i:.5f}"),
    "stamp and elapsed": table("Stamp,Time (s),Va,Ia", "{when:%Y-%m-%d %H:%M:%S.%f},{t},{v:.5f},{i:.5f}"),
    "elapsed in no unit": table("Stamp,Time,Va,Ia", "{when:%Y-%m-%d %H:%M:%S.%f},{ms},{v:.5f},{i:.5f}"),
    "epoch seconds": table("timestamp,Va,Ia", "{epoch:.6f},{v:.5f},{i:.5f}"),
    "epoch nanoseconds": table("ts,Va,Ia", "{ns},{v:.5f},{i:.5f}"),
    "LabVIEW": table(LVM, "\t{v:.5f}\t{i:.5f}"),
    "LabVIEW with decimal commas": commas(table(LVM, "\t{v:.5f}\t{i:.5f}")),
}


@pytest.fixture
def read_text(tmp_path):
    def read_it(text, encoding="utf-8", name="table.csv", **settings):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read(tmp_path / name, ReadSettings(**settings))

    return read_it


def assert_same(recording):
    assert [each.sample_rate_hz for each in recording.segments] == [pytest.approx(RATE_HZ, rel=1e-9)]
    np.testing.assert_allclose(samples(recording), VALUES, atol=1e-4, rtol=0)
    assert recording.nominal_hz == 50


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read_text, form):
    text, channels = FORMS[form]
    recording = read_text(text)
    assert_same(recording)
    assert " ".join(f"{each.name}:{each.unit}" for each in recording.channels) == channels
    assert bool(recording.warnings) == (form in ("comments", "footer", "repeated header", "text column"))


@pytest.mark.parametrize("form", CLOCKED)
def test_clocks_run_over_midnight(read_text, form):
    recording = read_text(CLOCKED[form])
    assert_same(recording)
    assert abs(recording.start_time - START.replace(tzinfo=UTC)) <= timedelta(microseconds=1)
    assert recording.timezone_assumed == (form not in ("ISO", "epoch seconds", "epoch nanoseconds"))
    assert recording.warnings == ()


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251", "cp866"]
)
def test_encodings(read_text, encoding):
    recording = read_text(table("Время (с),Напряжение (В),Ток (А)"), encoding)
    assert_same(recording)
    assert [(each.name, each.quantity) for each in recording.channels] == [
        ("Напряжение", "voltage"),
        ("Ток", "current"),
    ]


def test_gzip_and_standard_input(read_text, cli):
    packed = gzip.compress(PLAIN.encode())
    assert_same(read_text(packed, name="table.csv.gz"))
    assert f'"samples": {COUNT}' in cli("info", "-", "--format", "json", input=packed).stdout
    with pytest.raises(InputError, match="cut short"):
        read_text(packed[:-40], name="table.csv.gz")


@pytest.mark.parametrize("header", ["Va,Ia", ""])
def test_there_is_no_default_rate(read_text, header):
    text = table(header, "{v:.5f},{i:.5f}")
    with pytest.raises(InputError, match="`rate`"):
        read_text(text)
    assert_same(read_text(text, rate=RATE_HZ))


@pytest.mark.parametrize("header", ["n,Va,Ia", ""])
def test_a_count_of_rows_is_no_time(read_text, header):
    text = table(header, "{n},{v:.5f},{i:.5f}")
    with pytest.raises(InputError, match=r"count of rows.*`rate`"):
        read_text(text)
    assert_same(read_text(text, rate=RATE_HZ))


@pytest.mark.parametrize("header", ["Va", ""])
@pytest.mark.parametrize("mark", ".,")
def test_one_column(read_text, header, mark):
    text = table(header, "{v:.5f}").replace(".", mark)
    if mark == "," and not header:
        with pytest.raises(InputError, match="both separator and decimal"):
            read_text(text, rate=RATE_HZ)
    else:
        np.testing.assert_allclose(samples(read_text(text, rate=RATE_HZ)), VALUES[:1], atol=1e-4)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-∞", "9.9E+37", "inf", "---"])
def test_missing_cells(read_text, cell):
    values = samples(read_text(PLAIN.replace(f",{VALUES[0, 7]:.5f},", f",{cell},")))
    assert np.argwhere(np.isnan(values)).tolist() == [[0, 7]]


def test_an_empty_row_keeps_its_place_where_there_is_no_time(read_text):
    text = table("Va,Ia", "{v:.5f},{i:.5f}").replace("{:.5f},{:.5f}".format(*VALUES[:, 7]), ",")
    values = samples(read_text(text + ",\n,\n", rate=RATE_HZ))
    assert values.shape == VALUES.shape
    assert np.flatnonzero(np.isnan(values[0])).tolist() == [7]


def test_a_lost_cell_does_not_shift_its_neighbour(read_text):
    recording = read_text(PLAIN.replace(f",{VALUES[0, 7]:.5f},", ","))
    assert np.isnan(samples(recording)[:, 7]).all()
    assert "line 9" in recording.warnings[0]


@pytest.mark.parametrize("row", ["{t:.9f},{v:.5f},{i:.5f}", "{t:.8e},{v:.8e},{i:.8e}"])
@pytest.mark.parametrize("lost", [2, 4, 7, 12, 22, 27])
def test_a_last_line_cut_short_is_left_out(read_text, row, lost):
    recording = read_text(table("time,Va,Ia", row)[:-lost])
    np.testing.assert_allclose(samples(recording), VALUES[:, :-1], atol=1e-4, rtol=0)
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (commas(PLAIN), "line 2.*both separator and decimal"),
        (commas(table("")), "line 1.*both separator and decimal"),
        (PLAIN.replace(f"{VALUES[0, 7]:.5f}", "12x.5"), "line 9: '12x.5' in column 2"),
        (PLAIN.replace(f"{VALUES[0, 1]:.5f}", "oops"), "line 3: 'oops' in column 2"),
        (PLAIN.replace("\n0.01", ",0.01", 1), "run together"),
        (PLAIN.replace("\n0.0", "\nabout 0.0", 1), "line 2.*neither names nor samples"),
        (commas(table("", "{t:.6f},{t:.6f}")), "line 1.*both separator and decimal"),
        (PLAIN + table("time,Ia,Va"), "line 402.*another order"),
        ("t\tVa\n" + "".join(f"{n}.5\t{n + 1},{n % 7}25\n" for n in range(50)), "line 2.*thousands"),
        ("t;Va\n" + "".join(f"{n};{990 + n:,}\n" for n in range(50)), "line 12.*thousands"),
        ("time\n" + "".join(f"{t}\n" for t in TIMES), "no analog channel"),
        ("time,Va\n", "no table of numbers"),
        ("Dear reader,\nthis is a letter.\n", "no table of numbers"),
        (table("time,Va,Ia", "0.0,{v:.5f},{i:.5f}"), "all alike.*`rate`"),
        (table("time,Va,time,Ia", "{t},{v},{ms},{i}"), "different times"),
        (CLOCKED["ISO"].replace("03-15", "02-30", 1), "line 194.*no date or time"),
        ("1," * 30_000 + "1\n", "limit is 20000"),
        ("1" * (5 << 20), "line 1: longer than the limit"),
        ("", "empty"),
        (bytes(range(256)) * 9, "not text"),
        (b"PK\x03\x04....", "zip archive is cut short"),
        (bytes.fromhex("4014114a9fe4cf119900505144494600"), "PQDIF.*cut short"),
    ],
    ids=lambda each: each[:25] if isinstance(each, str) else "",
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(read_text, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read_text(text)
    assert "table.csv" in str(caught.value)


@pytest.mark.parametrize("header", ["", "R,S,T", "time,R,S,T"])
def test_a_signal_that_rises_at_first_is_no_time(read_text, header):
    fast_s = times(20_000, 5e5)
    columns = [fast_s] * header.startswith("time") + [np.sin(314 * fast_s - 0.2)] * 3
    rows = "".join(",".join(f"{each:.7f}" for each in row) + "\n" for row in zip(*columns, strict=True))
    assert len(read_text(f"{header}\n{rows}", rate=5e5).channels) == 3


def test_a_dead_start_does_not_hide_the_decimal_mark(read_text):
    rows = [f"{n};{'0' if n < 3000 else f'{n % 9},{n % 900 + 100}'}\n" for n in range(4000)]
    values = samples(read_text("ms;Va\n" + "".join(rows)))[0]
    assert values[3000:].tolist() == [float(f"{n % 9}.{n % 900 + 100}") for n in range(3000, 4000)]


@pytest.mark.parametrize("header", ["t1,Va,t2,Ia", "Time 1,Va,Time 2,Ia", "time,Va,time.1,Ia"])
def test_numbered_time_columns_must_agree(read_text, header):
    def text(lag_s):
        rows = (
            f"{t:.9f},{v:.5f},{t + lag_s:.9f},{i:.5f}"
            for t, v, i in zip(times(VALUES.shape[1]), *VALUES, strict=True)
        )
        return "\n".join([header, *rows, ""])

    assert_same(read_text(text(0)))
    with pytest.raises(InputError, match="different times"):
        read_text(text(0.005))


def test_ten_thousand_channels(read_text):
    header = "time," + ",".join(f"V{number}" for number in range(10_000))
    rows = [f"{row / 1000}," + ",".join([f"{row}.5"] * 10_000) for row in range(4)]
    recording = read_text("\n".join([header, *rows, ""]), channel=("V9999",))
    assert samples(recording).tolist() == [[0.5, 1.5, 2.5, 3.5]]


def test_a_stamp_column_that_most_rows_lack(read_text):
    assert_same(
        read_text(PLAIN.replace("Ia\n", "Ia,saved\n").replace("\n0.00015", ",2024-03-14 10:00:00\n0.00015"))
    )


def test_chunk_edges_change_nothing(read_text, monkeypatch):
    monkeypatch.setattr("harmonix.readers.lines.CHUNK_BYTES", 997)
    for text in (FORMS["CR"][0], FORMS["CRLF"][0], FORMS["NUL padding"][0], CLOCKED["date and time"]):
        assert_same(read_text(text))
