import pytest

from harmonix.formatting import duration_text, rate_text, rounded, with_sd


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
