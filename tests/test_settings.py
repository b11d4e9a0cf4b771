import ast
import math
import pickle
from datetime import UTC, date, datetime, timedelta, timezone
from pathlib import Path

import click
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harmonix
from harmonix import AnalyzeSettings, MeterSettings, ModesSettings, SettingsError, TrackSettings, errors
from harmonix.cli.app import COMMANDS, app
from harmonix.errors import ErrorCode, HarmonixError
from harmonix.settings import NAME_OF, Length, named_as_flags, parse_band, parse_period, parse_time

JANUARY_6_S = 1_736_121_600


@pytest.mark.parametrize("settings_type", [ModesSettings, TrackSettings])
@pytest.mark.parametrize("band", [(100, 400), [100.0, 400.0], np.array([100, 400])])
def test_a_band_may_be_a_pair(settings_type, band):
    assert {settings_type(band=band)} == {settings_type(band="100:400")}


@given(st.floats(0, 1e6), st.floats(1e-3, 1e6))
def test_a_pair_keeps_every_digit(low_hz, width_hz):
    band = (low_hz, low_hz + width_hz)
    assert parse_band(ModesSettings(band=band).band, "") == band


def test_an_edge_that_is_left_out_is_open():
    assert parse_band((None, 5), "") == parse_band(":5", "") == (0, 5)
    assert parse_band((5, None), "") == parse_band("5:", "") == (5, math.inf)


@pytest.mark.parametrize(
    "band", [(400, 100), (-1, 5), (1, 2, 3), (1,), 100, ("a", "b"), (math.nan, 5), "1-2"]
)
def test_a_wrong_band_is_refused(band):
    with pytest.raises(SettingsError, match=r"^`band`"):
        TrackSettings(band=band)


@pytest.mark.parametrize("settings_type", [AnalyzeSettings, ModesSettings, TrackSettings])
@pytest.mark.parametrize("window", [0.5, np.float32(0.5), timedelta(milliseconds=500)])
def test_a_length_may_be_seconds_or_a_timedelta(settings_type, window):
    assert {settings_type(window=window, hop=window)} == {settings_type(window="0.5s", hop="0.5s")}


@pytest.mark.parametrize(
    ("text", "length"),
    [("250ms", Length(0.25)), ("2min", Length(120)), ("10C", Length(10, True)), ("all", Length(math.inf))],
)
def test_a_length_may_have_a_unit(text, length):
    assert Length.parse(text, "window") == length


@pytest.mark.parametrize("window", [0, -1, True, math.nan, timedelta(0), "5", "1e999s"])
def test_a_wrong_length_is_refused(window):
    with pytest.raises(SettingsError, match=r"^`window`"):
        AnalyzeSettings(window=window)


@pytest.mark.parametrize(
    "time",
    [
        "2025-01-06",
        "2025-01-06T01:00+01:00",
        date(2025, 1, 6),
        datetime(2025, 1, 6),
        datetime(2025, 1, 5, 19, tzinfo=timezone(timedelta(hours=-5))),
        np.datetime64("2025-01-06T00:00:00"),
    ],
)
def test_a_time_is_in_utc_unless_it_names_a_zone(time):
    assert parse_time(time, "since") == datetime(2025, 1, 6, tzinfo=UTC)
    assert parse_period(time, None) == (JANUARY_6_S, math.inf)
    assert parse_period(None, time) == (-math.inf, JANUARY_6_S)


@pytest.mark.parametrize("settings_type", [AnalyzeSettings, MeterSettings, ModesSettings, TrackSettings])
def test_start_and_end_may_be_timedeltas(settings_type):
    given = settings_type(start=timedelta(milliseconds=500), end=timedelta(minutes=1))
    assert {given} == {settings_type(start=0.5, end=60)}
    with pytest.raises(SettingsError, match=r"^`start` '1'"):
        settings_type(start="1")


def test_a_period_must_have_a_length():
    with pytest.raises(SettingsError, match=r"`until`.*`since`"):
        parse_period("2025-01-06", date(2025, 1, 6))


def test_python_names_the_setting_and_the_command_line_names_the_flag(cli):
    said = cli("track", "absent.csv", "--hop", "soon").stderr
    assert ("--hop" in said, "`" in said) == (True, False)
    with pytest.raises(SettingsError, match="`hop`") as raised:
        TrackSettings(hop="soon")
    assert ("--" in str(raised.value), raised.value.code) == (False, "bad_setting")


@pytest.mark.parametrize(
    "error_type",
    [each for each in vars(errors).values() if isinstance(each, type) and issubclass(each, HarmonixError)],
)
@pytest.mark.parametrize("code", [None, ErrorCode.TOO_LARGE])
def test_a_code_survives_pickling(error_type, code):
    copy = pickle.loads(pickle.dumps(error_type("why", code=code)))
    assert (type(copy), str(copy), copy.code) == (error_type, "why", code or error_type.code)


def named_settings(node):
    match node:
        case ast.Attribute(value=ast.Name("NAME_OF"), attr=name):
            yield name
        case ast.Subscript(value=ast.Name("NAME_OF"), slice=ast.Constant(name)):
            yield name
        case ast.Call(func=ast.Name("check_positive" | "check_choice"), args=[ast.Constant(name), *_]):
            yield name


def test_every_setting_that_a_message_names_is_a_flag():
    commands = [app.get_command(click.Context(app), name) for name in COMMANDS]
    flags = {flag for command in commands for param in command.params for flag in param.opts}
    with named_as_flags():
        named = {
            NAME_OF[name]
            for path in Path(harmonix.__file__).parent.rglob("*.py")
            for node in ast.walk(ast.parse(path.read_bytes()))
            for name in named_settings(node)
        }
    # Arguments of `Recording.from_arrays`, which no user of the command line gives.
    named -= {"--sample-rate-hz", "--nominal-hz"}
    assert {"--rate", "--jobs"} <= named <= flags
