import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix.formatting import (
    cells_of,
    clock_text,
    counted,
    duration_text,
    listed,
    part_note,
    period_text,
    prefixed,
    printable,
    quoted,
    rate_text,
    rounded,
    short_names,
    shortened,
    with_sd,
)


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (49.98765, 0.03, "49.99 ± 0.03"),
        (49.98765, 0.012, "49.988 ± 0.012"),
        (462.4, 3.2, "462 ± 3"),
        (50.0, 1e-12, "50.0000 ± 0.0001"),
    ],
)
def test_digits_follow_the_uncertainty(value, sd, text):
    assert with_sd(value, sd) == text


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (230.6789, 0, "230.7"),
        (230.6789, 3, "231"),
        (132812.3, 0, "132812"),
        (0.0123, 0.5, "0.01"),
        (99.9999, 0, "100.0"),
        (1.2345e-9, 0, "1.23e-09"),
        (0, 1, "0"),
    ],
)
def test_rounding(value, sd, text):
    assert rounded(value, sd) == text


def test_units():
    assert [duration_text(each) for each in (0.2, 0.9999, 3.2, 1200, 86400)] == [
        "200 ms",
        "1 s",
        "3.2 s",
        "20 min",
        "24 h",
    ]
    assert [rate_text(each) for each in (30, 10240, 1e6)] == ["30 Hz", "10.24 kHz", "1 MHz"]


def test_counts_and_lists():
    assert [counted(each, "gap") for each in (0, 1, 1200)] == ["0 gaps", "1 gap", "1,200 gaps"]
    assert [listed(each, 2) for each in ("", "a", "aab", "abc", "abcde")] == [
        "",
        "a",
        "a and b",
        "a, b and c",
        "a, b and 3 more",
    ]
    assert [part_note("first", 60, each) for each in (60, 75)] == ["", "The first 60 of 75 are listed."]


def test_a_files_text_cannot_act():
    assert printable("\x1b[2J\u202eU\uffff 母线") == "\\x1b[2J\\u202eU\\uffff 母线"
    assert quoted(" ab\x1bcd ", 3) == "'ab\\x1b…'"


@given(st.text(), st.integers(3, 40))
def test_a_shortened_name_fits_and_is_printable(name, cells):
    label = shortened(name, cells)
    assert cells_of(label) <= cells
    assert printable(label) == label


def test_shortening_never_confuses_two_names():
    names = ["bay north feeder", "bay south feeder", "母线电压母线电压"]
    assert list(short_names(names, 7).values()) == [*names[:2], "母…压"]
    assert list(short_names(names, 7, numbered=True).values()) == ["bay…der [1]", "bay…der [2]", "母…压"]


def test_a_rows_powers_share_a_prefix():
    assert [prefixed(each, 12_000, "W") for each in (11_540, -250)] == ["11.5 kW", "−0.25 kW"]


def test_times():
    assert period_text(86_400, 86_700) == "1970-01-02 00:00:00 to 00:05:00 UTC"
    assert clock_text(-0.5) == "1969-12-31 23:59:59"
    assert duration_text(7 * 86_400, days=True) == "7 days"
